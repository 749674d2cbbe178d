"""Operating ranges, equations (19) and (25).

P1 and P2 are solved for each Monte Carlo scenario. The scenarios of each step are sorted into bins
by their error of total net injection. In a bin, a converter's range runs from the least to the
greatest power that it had in those scenarios, and storage's likewise for its state of charge.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from twin.model.controller import OperatingRange
from twin.model.setpoint import Setpoint
from twin.network import System
from twin.process.cores import available_cores

from ..algorithms.opf import OptimalPowerFlow
from ..conic.assembly import Array, Index
from ..formulations.method import Method
from ..problems.balancing import SpatialBalancing, TemporalBalancing
from ..problems.conditions import Conditions
from ..problems.dispatch import ranged_quantity
from ..roles import is_curtailable, links, stores
from ..state import SystemState
from .scenarios import Days, uncertain_series

Solved = tuple[OptimalPowerFlow, OptimalPowerFlow]
"""P1 and P2."""

_TOLERANCE = 1e-3
"""A scenario starts from the mean day's answer, so one round leaves about a hundredth of this."""
_CHUNK_VALUES = 40_000
"""Scenarios are solved in chunks of about this many voltages, whatever the number of threads."""


class Balancer:
    """Solves P1 and then P2 for any number of scenarios of one day."""

    def __init__(
        self, state: SystemState, schedules: Mapping[str, Sequence[Setpoint]], method: Method
    ) -> None:
        self._state = state
        self._schedules = schedules
        self._method = method
        self.links = tuple(name for name in state.responsive(links) if name not in schedules)
        self.storage = tuple(name for name in state.responsive(stores) if name not in schedules)
        curtailable = state.responsive(is_curtailable)
        problem = state.cache.problem
        steps = len(state.window)
        self._p1 = problem(SpatialBalancing, state.system, self.links + curtailable, steps)
        self._p2 = problem(TemporalBalancing, state.system, self.storage + curtailable, steps)

    def solve(self, conditions: Conditions, like: Solved | None = None) -> Solved:
        """P1 and P2. Given `like`, a similar day's answers, each starts with the same moves."""
        method = replace(self._method, tolerance=_TOLERANCE) if like else self._method
        moves = [opf.injections - opf.conditions.injections for opf in like] if like else [0.0, 0.0]
        p1 = OptimalPowerFlow(self._p1, conditions, method, conditions.injections + moves[0]).run()
        conditions = self._p2.paired(replace(conditions, injections=p1.injections), p1.flows)
        p2 = OptimalPowerFlow(self._p2, conditions, method, conditions.injections + moves[1]).run()
        return p1, p2

    def conditions(self, scenarios: Days) -> Conditions:
        """The conditions of `scenarios`, with the scheduled devices on their schedules."""
        return self._state.conditions(scenarios, self._schedules)

    def samples(self, scenarios: Days) -> tuple[Array, dict[str, Array]]:
        """The net injection as (scenario, step), and what each range bounds, also by terminal."""
        system = self._state.system
        count = len(next(iter(scenarios.values())))
        mean = {name: values.mean(axis=0, keepdims=True) for name, values in scenarios.items()}
        like = self.solve(self.conditions(mean))
        nodes = sum(network.tables.nodes for network in system.networks.values())
        size = max(_CHUNK_VALUES // (nodes * len(self._state.window)), 1)

        def chunk(first: int) -> tuple[Array, dict[str, Array]]:
            conditions = self.conditions({n: v[first : first + size] for n, v in scenarios.items()})
            solved = self.solve(conditions, like)
            net_mw = net_injection(system, conditions.series, conditions.injections)
            return net_mw, self._ranged_values(solved)

        with ThreadPoolExecutor(system.view.control.threads or available_cores()) as pool:
            parts = list(pool.map(chunk, range(0, count, size)))
        values = {name: np.concatenate([part[1][name] for part in parts]) for name in parts[0][1]}
        return np.concatenate([part[0] for part in parts]), values

    def _ranged_values(self, solved: Solved) -> dict[str, Array]:
        values = {}
        for opf, names in zip(solved, [self.links, self.storage], strict=True):
            for name in (name for name in names if name in opf.problem.free):
                quantity = ranged_quantity(self._state.system.view.devices[name])[0]
                keys = [key for key in opf.problem.columns if key[::2] == (name, quantity)]
                values[name] = np.stack([opf.values(*key) for key in keys], axis=-1)
        return values


def net_injection(system: System, series: Days, injections: Array) -> Array:
    """(batch, point): the part of total injection that follows a series, in MW."""
    followers = {name for name, device in system.view.devices.items() if device.followed_series}
    taken = [i.device in followers and i.quantity == "p_mw" for i in system.injections]
    total = injections[..., np.array(taken, dtype=bool)].sum(axis=-1)
    for name, network in system.networks.items():
        per_series = network.tables.injection[:, 1:].real.sum(axis=(0, 2))
        total += (system.drivers(name, series) @ per_series).reshape(total.shape)
    return total


def error_span(state: SystemState) -> tuple[Array, Array]:
    """The forecast's net injection (step,), and its least and greatest errors (step, 2)."""
    system = state.system
    view = system.view
    uncertain = uncertain_series(view)
    days = {n: v.repeat(1 + 2 * len(uncertain), 0) for n, v in system.forecast(state.day).items()}
    for k, name in enumerate(uncertain):
        days[name][1 + 2 * k : 3 + 2 * k] = view.forecasts[name].span(view.clock, state.day)
    net_mw = net_injection(system, days, state.injections(days, {}))
    errors = (net_mw[1:] - net_mw[0]).reshape(-1, 2, net_mw.shape[1])
    return net_mw[0], np.stack([errors.min(1).sum(0), errors.max(1).sum(0)], axis=1)


def bin_of(errors: Array, span: Array, bins: int) -> Index:
    """The bin of each error. The last axis of `span` is its ends; beyond lies the edge bin."""
    share = (errors - span[..., 0]) / np.maximum(span[..., 1] - span[..., 0], 1e-12)
    return np.clip(share * bins, 0, bins - 1).astype(np.intp)


def binned(values: Array, bins_of: Index, bins: int) -> OperatingRange:
    """The least and greatest of (scenario, step, terminal) `values` in each step and bin.

    An empty bin borrows from the nearest that is not.
    """
    steps = np.arange(values.shape[1])
    low = np.full((len(steps), bins, values.shape[2]), np.inf)
    high = -low
    np.minimum.at(low, (steps, bins_of), values)
    np.maximum.at(high, (steps, bins_of), values)
    for step in steps:
        filled = np.unique(bins_of[:, step])
        nearest = filled[np.searchsorted((filled[1:] + filled[:-1]) / 2, np.arange(bins))]
        low[step] = low[step, nearest]
        high[step] = high[step, nearest]
    return OperatingRange(low, high)
