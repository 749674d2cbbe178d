"""Better starts for the steps that are not convex.

At a negative price, losses pay, and each way of causing them is a local optimum. With storage and
discrete devices held, the steps are independent, so each can keep the best of many starts.
"""

from dataclasses import replace

import numpy as np

from twin.model.forecast import random_stream
from twin.model.setpoint import Setpoint

from .convex.assembly import Array
from .convex.solvers import SolveError
from .problems.dispatch import Dispatch
from .problems.search import Search
from .roles import is_scheduled
from .situation import Situation

_STARTS = 16
_BEYOND_ANY_RATING = 1e3
_ROUNDS = 15


def explored(situation: Situation, search: Search) -> Search:
    """`search`, a solved `Dispatch` over the situation's steps, or a better one."""
    series, networks = search.conditions.series, situation.system.view.networks.values()
    tariffs = [(series[network.price][0], series[network.export_price][0]) for network in networks]
    (steps,) = np.any([(sell < 0) | (sell > buy) for buy, sell in tariffs], axis=0).nonzero()
    if not len(steps) or not situation.link_up:
        return search
    start, window = search.inlets.copy(), slice(steps[0], steps[-1] + 1)
    try:
        start[0, window] = _best_starts(situation, search, window)
        other = Search(search.problem, search.conditions, search.method, start).run()
    except SolveError:
        return search
    return min(search, other, key=Search.objective)


def _best_starts(situation: Situation, search: Search, window: slice) -> Array:
    """(step, inlet), for the steps in `window`."""
    part, system = replace(situation, moments=situation.moments[window]), situation.system
    free = part.responsive(lambda device: not is_scheduled(device))
    series = {name: values[:, window] for name, values in search.conditions.series.items()}
    held = search.inlets[:, window].repeat(_STARTS, axis=0)
    random = random_stream(system.view.seed, "starts", part.moments[0].number)
    starts = held.copy()
    for name in (name for name in free if not system.view.devices[name].followed_series):
        shape = len(part.moments), 2, len(system.view.terminals[name])
        for start in starts[1:]:
            asked = [
                Setpoint(*s) for s in (_BEYOND_ANY_RATING * random.normal(size=shape)).tolist()
            ]
            own = system.inlets_of[name]
            start[:, own] = part.inlets(series, {name: asked})[0][:, own] / 2
    series = {name: values.repeat(_STARTS, axis=0) for name, values in series.items()}
    for flow in system.flows(series, starts).values():
        lost = np.isnan(flow.import_mw).reshape(starts.shape[:2])
        starts[lost] = held[lost]
    first = search.conditions.first + window.start
    conditions = replace(
        search.conditions, moments=part.moments, series=series, inlets=held, first=first
    )
    problem = part.bench.problem(Dispatch, system, free, len(part.moments))
    trials = Search(problem, conditions, search.method, starts)
    for count in range(_ROUNDS):  # one slow start must not hold up the rest
        trials.advance(damp=count > 1)
    best = (trials.money() + trials.deviation_cost() + trials.limit_cost()).argmin(axis=0)
    return trials.inlets[best, np.arange(len(best))]
