"""P1 and P2: what links and storage would do in one scenario, known in full."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np

from twin.network import Flow, System

from .problem import Conditions, Problem


class SpatialBalancing(Problem):
    """P1, equations (9) to (18): the least energy bought by all networks together."""

    def __init__(self, system: System, free: Collection[str], steps: int) -> None:
        super().__init__(system, free, steps)
        self.minimise(system.view.clock.step_h * cp.sum(sum(self.imports.values())))


class TemporalBalancing(Problem):
    """P2, equations (20) to (24): each network's energy, plus weighted gaps from peak to valley.

    `imports` are taken in rising order of their size beforehand, so that head pairs with tail.
    """

    def __init__(self, system: System, free: Collection[str], steps: int) -> None:
        super().__init__(system, free, steps)
        pairs, objective = steps // 2, cp.Constant(0.0)
        self._weights = {name: cp.Parameter(pairs, nonneg=True) for name in self.networks}
        for name, bought in self.imports.items():
            gaps = cp.abs(bought[: -pairs - 1 : -1] - bought[:pairs])
            objective += system.view.clock.step_h * cp.sum(bought) + self._weights[name] @ gaps
        self.minimise(objective)

    def paired(self, conditions: Conditions, before: Mapping[str, Flow]) -> Conditions:
        """`conditions`, with the order and the weights (21) of the flows before storage acts."""
        order, weights, pairs = {}, {}, self.steps // 2
        for name, flow in before.items():
            bought = flow.import_mw.reshape(-1, self.steps)
            order[name], rising = bought.argsort(axis=1, kind="stable"), np.sort(bought, axis=1)
            gaps = np.nan_to_num(rising[:, ::-1] - rising)[:, :pairs]
            weights[self._weights[name].id] = gaps / np.maximum(gaps.sum(1, keepdims=True), 1e-9)
        return replace(conditions, order=order, parameters=weights)
