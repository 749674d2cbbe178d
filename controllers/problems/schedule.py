"""P0, equations (1) to (8): one schedule for the shared devices, good over several cases."""

from collections.abc import Collection

import cvxpy as cp

from twin.network import System

from .problem import Problem

_TIE_BREAK = 1e-3


class ExpectedCost(Problem):
    """The least cost, averaged over the cases by their odds."""

    def __init__(
        self, system: System, free: Collection[str], steps: int, cases: int, shared: Collection[str]
    ) -> None:
        super().__init__(system, free, steps, cases=cases, shared=shared)
        self.minimise(cp.sum(self.cost()))


class WorstCost(Problem):
    """The least cost when each step takes its dearest case, within limits in every case."""

    def __init__(
        self, system: System, free: Collection[str], steps: int, cases: int, shared: Collection[str]
    ) -> None:
        super().__init__(system, free, steps, cases=cases, shared=shared)
        cost = cp.reshape(self.cost(), (cases, steps), order="C")
        # Without a little weight, nothing would settle what the other devices do in cheap cases.
        self.minimise(cp.sum(cp.max(cost, axis=0)) + _TIE_BREAK * cp.sum(cost) / cases)
