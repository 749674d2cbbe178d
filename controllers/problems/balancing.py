"""P1 and P2: what links and storage would do in one scenario, known in full.

Beside the paper's terms, each pays a penalty where a device misses a goal of its own, such as a
battery's final state of charge.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np

from twin.network import Flow, System

from .conditions import Conditions
from .problem import Problem


class SpatialBalancing(Problem):
    """P1, equations (9) to (18): minimise Σ_networks Σ_t P_import · Δt, over the links."""

    def __init__(self, system: System, free: Collection[str], steps: int) -> None:
        super().__init__(system, free, steps)
        self.minimise(
            sum(self.energy_bought(network) for network in self.networks),
            self.missed_goals(),
            subject_to=[
                self.power_flow(),
                self.network_limits(),
                self.device_models(),
                self.converter_balance(),
            ],
        )


class TemporalBalancing(Problem):
    """P2, equations (20) to (24): flatten each network's import with its storage.

        minimise  Σ_networks ( Σ_t P_import,t · Δt + Σ_k w_k · |P_peak,k − P_valley,k| )

    Pair k is the step with the k-th highest import before storage acts, and the one with the k-th
    lowest. Its weight w_k, equation (21), is its share of all pairs' gaps before storage acts.
    """

    def __init__(self, system: System, free: Collection[str], steps: int) -> None:
        super().__init__(system, free, steps)
        self._weights = {name: cp.Parameter(steps // 2, nonneg=True) for name in self.networks}
        self.minimise(
            sum(self.energy_bought(network) for network in self.networks),
            sum(self.peak_valley_gaps(network) for network in self.networks),
            self.missed_goals(),
            subject_to=[
                self.power_flow(),
                self.network_limits(),
                self.device_models(),
                self.converter_balance(),
            ],
        )

    def peak_valley_gaps(self, network: str) -> cp.Expression:
        """Σ_k w_k · |peak k − valley k|. `paired` puts the imports in rising order."""
        pairs = self.steps // 2
        valleys = self.imports[network][:pairs]
        peaks = self.imports[network][: -pairs - 1 : -1]
        return self._weights[network] @ cp.abs(peaks - valleys)

    def paired(self, conditions: Conditions, before: Mapping[str, Flow]) -> Conditions:
        """`conditions`, with the order and the weights of the flows before storage acts."""
        order = {}
        weights = {}
        for name, flow in before.items():
            bought = flow.import_mw.reshape(-1, self.steps)
            order[name] = bought.argsort(axis=1, kind="stable")
            rising = np.sort(bought, axis=1)
            gaps = np.nan_to_num(rising[:, ::-1] - rising)[:, : self.steps // 2]
            total = np.maximum(gaps.sum(axis=1, keepdims=True), 1e-9 * self.system.base_mw[name])
            weights[self._weights[name].id] = gaps / total
        return replace(conditions, order=order, parameters=weights)
