"""Multi-start for the steps that are not convex.

At a negative price, losses earn money, and each way of causing them is a local optimum. With
storage and discrete devices held, the steps are independent, so each keeps the best of many starts.
"""

from dataclasses import replace

import numpy as np

from twin.model.forecast import random_stream
from twin.model.setpoint import Setpoint

from ..conic.solvers import SolveError
from ..problems.conditions import Conditions
from ..roles import is_scheduled
from ..state import SystemState
from .opf import OptimalPowerFlow

_STARTS = 16
_BEYOND_ANY_RATING_PU = 1e3
_ROUNDS = 15


def multistart(state: SystemState, opf: OptimalPowerFlow) -> OptimalPowerFlow:
    """`opf`, a solved `Dispatch` over the state's window, or a better one."""
    view = state.system.view
    nonconvex = [view.tariff(name, opf.conditions.series).nonconvex for name in view.networks]
    steps = np.flatnonzero(np.any(nonconvex, axis=0))
    if not len(steps) or not state.link_up:
        return opf
    part = slice(steps[0], steps[-1] + 1)
    start = opf.injections.copy()
    try:
        held = replace(opf.conditions, injections=opf.injections).over(part)
        trials = _from_random_starts(replace(state, window=held.window), held)
        best = solve_steps_apart(state, opf, trials, _ROUNDS)
        winners = best.step_costs().argmin(axis=0)
        start[0, part] = best.injections[winners, np.arange(len(winners))]
        other = OptimalPowerFlow(opf.problem, opf.conditions, opf.method, start).run()
    except SolveError:
        return opf
    return min(opf, other, key=OptimalPowerFlow.objective)


def solve_steps_apart(
    state: SystemState, like: OptimalPowerFlow, trials: Conditions, rounds: int
) -> OptimalPowerFlow:
    """Up to `rounds` rounds on a batch of trials, with storage and discrete devices held."""
    free = state.responsive(lambda device: not is_scheduled(device)) if rounds else ()
    problem = state.dispatch(free, trials.window)
    opf = OptimalPowerFlow(problem, trials, like.method)
    for count in range(rounds):  # one slow trial must not hold up the rest
        if not opf.settled:
            opf.advance(damp=count > 1)
    return opf


def _from_random_starts(state: SystemState, held: Conditions) -> Conditions:
    """A batch of `held`, and of copies with each device at half its rating, any way round."""
    system = state.system
    random = random_stream(system.view.seed, "starts", held.window.first.number)
    starts = held.injections.repeat(_STARTS, axis=0)
    for name in state.responsive(lambda d: not is_scheduled(d) and not d.followed_series):
        own = system.injections_of[name]
        shape = len(held.window), 2, len(system.view.terminals[name])
        size_mw = _BEYOND_ANY_RATING_PU * system.device_base_mw(name)
        for start in starts[1:]:
            powers = size_mw * random.normal(size=shape)
            asked = [Setpoint(p_mw, q_mvar) for p_mw, q_mvar in powers.tolist()]
            start[:, own] = state.injections(held.series, {name: asked})[0][:, own] / 2
    series = {name: values.repeat(_STARTS, axis=0) for name, values in held.series.items()}
    for flow in system.flows(series, starts).values():
        diverged = np.isnan(flow.import_mw).reshape(starts.shape[:2])
        starts = np.where(diverged[..., None], held.injections, starts)
    return replace(held, series=series, injections=starts)
