"""The cheapest paths of whole positions within daily budgets of moves, by dynamic programming.

With V_t(n, m) the least cost up to step t of standing at n with at least m moves left:

    V_t(n, m) = cost_t(n) + min over n' of V_t−1(n', m + |n − n'|)

Each device has its own n and m. At midnight the moves are renewed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from twin.model.device import DiscreteDevice
from twin.model.setpoint import State
from twin.model.window import Window

from ..conic.assembly import Array


class Budget(NamedTuple):
    """Where one device may go over a window."""

    positions: Sequence[int]
    start: int | None
    """None if its first position is free."""
    today: int
    """The moves that it has left on the window's first day."""
    daily: int

    @classmethod
    def of(cls, device: DiscreteDevice, state: State, window: Window) -> Self:
        """The budget of a device in `state`, just before `window`."""
        first = window.first
        most = len(window) * len(device.positions)
        start = round(state["step"]) if first.number > 0 else None
        today = min(device.moves_left(state, first.day), most)
        daily = min(device.daily_moves, most) if len(window.days) > 1 else today
        return cls(device.positions, start, today, daily)

    @property
    def states(self) -> int:
        """How many pairs of n and m there are."""
        return len(self.positions) * (self.daily + 1)

    def allows(self, path: Array, days: Sequence[int]) -> bool:
        """Whether `path` keeps the budget. `days` has each step's day, counted from 0."""
        moves = abs(np.diff(path, prepend=path[0] if self.start is None else self.start))
        each_day = np.bincount(days, moves)
        return bool(each_day[0] <= self.today and (each_day[1:] <= self.daily).all())


def nearest_path(target: Array, budget: Budget, days: Sequence[int]) -> Array:
    """The whole positions nearest to `target` in least squares."""
    plain = np.clip(np.round(target), budget.positions[0], budget.positions[-1])
    if budget.allows(plain, days):
        return plain
    squares = (np.array(budget.positions) - target[:, None]) ** 2
    return cheapest_paths(squares, [budget], days)[0]


def cheapest_paths(costs: Array, budgets: Sequence[Budget], days: Sequence[int]) -> Array:
    """(device, step): the best positions, for `costs` as (step, first's position, second's, …)."""
    count = len(budgets)
    levels = [np.array(budget.positions) for budget in budgets]
    value = np.zeros([*costs.shape[1:], *(budget.daily + 1 for budget in budgets)])
    for k, budget in enumerate(budgets):
        own = np.moveaxis(value, (k, count + k), (0, 1))
        own[:, budget.today + 1 :] = np.inf
        if budget.start is not None:
            own[levels[k] != budget.start] = np.inf
    none_left: tuple[Any, ...] = (..., *[slice(1)] * count)
    renews = np.diff(days, prepend=0) > 0
    before = []
    for cost, is_midnight in zip(costs, renews, strict=True):
        if is_midnight:
            value = np.broadcast_to(value[none_left], value.shape)
        before.append(value)
        for k in range(count):
            value = _moved(value, levels[k], (k, count + k))
        value = value + cost[(..., *[None] * count)]

    every = np.indices(costs.shape[1:]).reshape(count, -1)
    positions = np.array([own[places] for own, places in zip(levels, every, strict=True)])
    most = np.array([[budget.daily] for budget in budgets])
    here = int(value[none_left].argmin())
    left = np.zeros((count, 1), dtype=int)
    path = []
    for value, is_midnight in zip(before[::-1], renews[::-1], strict=True):
        path.append(positions[:, here])
        needed = left + abs(positions - positions[:, [here]])
        options = value[(*every, *np.minimum(needed, most))]
        here = int(np.where((needed <= most).all(axis=0), options, np.inf).argmin())
        left = needed[:, [here]] * (not is_midnight)
    return np.array(path[::-1], dtype=float).T


def _moved(value: Array, levels: np.ndarray, axes: tuple[int, int]) -> Array:
    """min over n' of V(n', m + |n − n'|), for the device whose n and m are on `axes`."""
    own = np.moveaxis(value, axes, (0, 1))
    overdrawn = own.shape[1]
    own = np.concatenate([own, np.full_like(own[:, :1], np.inf)], axis=1)
    needed = np.arange(overdrawn) + abs(levels[:, None] - levels)[..., None]
    options = own[np.arange(len(levels))[:, None, None], np.minimum(needed, overdrawn)]
    return np.moveaxis(options.min(axis=0), (0, 1), axes)
