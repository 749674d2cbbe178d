"""Where a network model meets a problem."""

from dataclasses import dataclass

import numpy as np

from twin.network import Flow, PowerFlow

from ..convex.assembly import Array, Index
from .limits import Limits

# Objectives are scaled so that a MWh costs at most 1. Then what gives way does so in this order.
RANGE_PENALTY = 10.0
"""For each MWh outside an operating range."""
GOAL_PENALTY = 30.0
"""For each MWh by which a device misses a goal of its own."""
LOADING_PENALTY = 2e3
"""For an hour at twice a branch's rating."""
VOLTAGE_PENALTY = 1e4
"""For an hour with V² 1 pu past its limit."""


@dataclass(frozen=True)
class Attachment:
    """One network in one solve. The first axis of each array is the operating point."""

    model: PowerFlow
    series: Array
    free: Index
    """Which of the network's inlets are ports, whose values the problem decides."""
    ports: Index
    """(point, port): their columns."""
    imports: Index
    """The columns of the import."""
    limits: Limits
    keeps_limits: bool
    scale: Array
    """The hours that a point counts for."""
    deviation: Array
    """(point, node): the weight of |V² − 1|."""

    def deviation_cost(self, flow: Flow) -> Array:
        return (self.deviation * abs(flow.squared - 1)).sum(axis=1)

    def limit_cost(self, flow: Flow) -> Array:
        """The penalty for passing limits, beyond the accuracy to which they are kept."""
        excess, nodes = np.maximum(self.limits.excess(flow) - 5e-5, 0), flow.squared.shape[1]
        voltage, loading = excess[:, : 2 * nodes].sum(axis=1), excess[:, 2 * nodes :].sum(axis=1)
        return self.scale * (VOLTAGE_PENALTY * voltage + LOADING_PENALTY * loading)
