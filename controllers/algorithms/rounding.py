"""From relaxed positions of taps and capacitors to whole ones, within their budgets of moves."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from twin.model.device import DiscreteDevice
from twin.model.setpoint import Setpoint

from ..conic.assembly import Array
from ..conic.solvers import SolveError
from ..state import SystemState
from .multistart import solve_steps_apart
from .opf import OptimalPowerFlow
from .paths import Budget, cheapest_paths, nearest_path

Paths = dict[str, Array]
"""By device: its position in each step."""

_LEANS = (0.45, -0.45, 0.95, -0.95)
_SHARE_OF_GAIN = 5e-3
"""A gap that is a smaller share of the gain over no control is not worth closing."""
_MOST_COMBINATIONS = 64
_MOST_STATES = 20_000
_ADAPTING_ROUNDS = 3


class Rounding:
    """Tries paths of whole positions on a solved `opf`, and keeps the best."""

    def __init__(self, opf: OptimalPowerFlow) -> None:
        problem = opf.problem
        window = opf.conditions.window
        self._opf = opf
        self._days = window.day_numbers
        self._budgets = {
            name: Budget.of(device, opf.conditions.states[name], window)
            for name in problem.free
            if isinstance(device := problem.system.view.devices[name], DiscreteDevice)
        }
        self._relaxed = {n: opf.values(n, 0, "step")[0, : problem.steps] for n in self._budgets}
        self._bound = opf.objective()
        self._scale = max(abs(self._bound), opf.bought_mwh() / 10)
        self.best: Paths = {name: self._nearest(name, 0.0) for name in self._budgets}
        self._latest = self.best
        self._tried = {_key(self.best)}
        whole = all(np.allclose(self.best[n], self._relaxed[n], 0, 1e-4) for n in self.best)
        self._least = self._bound if whole else self._cost(self.best)

    def by_distance(self, good_gap: float) -> float:
        """Round to the nearest positions, and return the relative gap to the relaxed bound.

        While the gap is above `good_gap`, each device in turn also tries rounding up and down.
        """
        for name, lean in itertools.product(self._budgets, _LEANS):
            if self._least - self._bound > good_gap * self._scale:
                self._try({**self.best, name: self._nearest(name, lean)})
        return self._finish()

    def by_effect(self, state: SystemState, earlier: Mapping[str, Sequence[float]]) -> float:
        """Choose positions by the objective itself, and return the relative gap.

        The AC flow prices every position in every step, and `cheapest_paths` finds the best within
        the budgets. `earlier` has the paths of the last plan. Without any, the other devices also
        adapt to each position, which takes longer.
        """
        if self._least <= self._bound:
            return 0.0
        idle = solve_steps_apart(state, self._opf, self._opf.conditions, rounds=0)
        gain = abs((idle.money() + idle.deviation_cost()).sum() - self._bound)
        good_gap = _SHARE_OF_GAIN * min(gain, self._scale / 2)
        carried = {
            name: nearest_path(np.array(earlier[name]), budget, self._days)
            for name, budget in self._budgets.items()
            if name in earlier
        }
        if self._least - self._bound > good_gap:
            self._try(self.best | carried)
        groups = list(self._groups())
        for group in groups * min(len(groups), 2):
            if self._least - self._bound > good_gap:
                with suppress(SolveError):
                    rounds = 0 if carried else _ADAPTING_ROUNDS
                    self._try(self.best | self._cheapest(state, group, rounds))
        return self._finish()

    def _groups(self) -> Iterator[dict[str, Budget]]:
        """The devices that are chosen together: as many of one network as is quick."""
        terminals = self._opf.problem.system.view.terminals
        for network in self._opf.networks:
            group: dict[str, Budget] = {}
            for name in (n for n in self._budgets if terminals[n][0].network == network):
                larger = group | {name: self._narrowed(name)}
                combinations = math.prod(len(budget.positions) for budget in larger.values())
                states = math.prod(budget.states for budget in larger.values())
                if group and (combinations > _MOST_COMBINATIONS or states > _MOST_STATES):
                    yield group
                    larger = {name: larger[name]}
                group = larger
            if group:
                yield group

    def _narrowed(self, name: str) -> Budget:
        """Its budget, over only the positions near its relaxed path and its present one."""
        budget = self._budgets[name]
        near = [
            *self._relaxed[name],
            *self.best[name],
            *([] if budget.start is None else [budget.start]),
        ]
        low = max(math.floor(min(near) + 1e-4) - 1, budget.positions[0])
        high = min(math.ceil(max(near) - 1e-4) + 1, budget.positions[-1])
        return budget._replace(positions=range(low, high + 1))

    def _cheapest(self, state: SystemState, group: dict[str, Budget], rounds: int) -> Paths:
        self._finish()
        opf = self._opf
        series = opf.conditions.series
        steps = len(state.window)
        options = []
        for name, budget in group.items():
            own = state.system.injections_of[name]
            options.append([(own, _standing_at(state, series, name, n)) for n in budget.positions])
        combinations = list(itertools.product(*options))
        injections = opf.injections.repeat(len(combinations), axis=0)
        for trial, combination in zip(injections, combinations, strict=True):
            for own, values in combination:
                trial[:, own] = values[:, own]
        repeated = {name: values.repeat(len(injections), 0) for name, values in series.items()}
        trials = replace(opf.conditions, series=repeated, injections=injections)
        costs = solve_steps_apart(state, opf, trials, rounds).step_costs()
        # Of equal costs, the path nearest to the best so far wins, so nothing moves for no gain.
        costs = np.minimum(costs.T, 1e30).reshape(steps, *map(len, options))
        grids = np.meshgrid(*(budget.positions for budget in group.values()), indexing="ij")
        for name, grid in zip(group, grids, strict=True):
            costs += 1e-10 * self._scale * abs(np.subtract.outer(self.best[name], grid))
        paths = cheapest_paths(costs, list(group.values()), self._days)
        return dict(zip(group, paths, strict=True))

    def _nearest(self, name: str, lean: float) -> Array:
        return nearest_path(self._relaxed[name] + lean, self._budgets[name], self._days)

    def _try(self, paths: Paths) -> None:
        if _key(paths) not in self._tried:
            self._tried.add(_key(paths))
            cost = self._cost(paths)
            if cost < self._least:
                self.best = paths
                self._least = cost

    def _cost(self, paths: Paths) -> float:
        """The objective with these positions, and every other device solved again."""
        self._latest = paths
        return self._opf.run({(name, 0, "step"): path for name, path in paths.items()}).objective()

    def _finish(self) -> float:
        """Leave the solve at the best paths."""
        if self._latest is not self.best:
            self._least = self._cost(self.best)
        return max(self._least - self._bound, 0.0) / self._scale


def _standing_at(
    state: SystemState, series: Mapping[str, Array], name: str, position: int
) -> Array:
    """(step, injection): what the devices give with one of them held at a position."""
    states = {**state.states, name: {**state.states[name], "step": position}}
    held = [Setpoint(step=position)] * len(state.window)
    return replace(state, states=states).injections(series, {name: held})[0]


def _key(paths: Paths) -> bytes:
    return (np.array(list(paths.values())) + 0.0).tobytes()
