"""What a formulation is given, and what it must do.

A problem has a column for each *control* u, which is a terminal's P, Q, shunt or tap, and for each
network's import. An *operating point* is one step of one scenario. For each operating point, a
formulation adds the rows that tie the import to the controls, and these terms of the objective:

    Σ_i  w_i · |V_i² − 1|                                     voltage deviation
    Σ_i  voltage_penalty · max(0, low_i − V_i², V_i² − high_i)    voltage limits
    Σ_l  loading_penalty · max(0, |I_l| / rating_l − most_l)      branch limits
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from twin.network import Flow, Linearisation, PowerFlow

from ..conic.assembly import Array, Assembly, Index
from ..conic.solvers import Answer
from ..penalties import LOADING_PENALTY, VOLTAGE_PENALTY
from .limits import Limits

_LARGE_NODES = 1000
_ACCURACY = 5e-5
"""How closely a solve keeps a limit on V², or on loading as a share of the rating."""


@dataclass(frozen=True)
class NetworkData:
    """One network in one solve. The first axis of each array is the operating point."""

    power_flow: PowerFlow
    series: Array
    """(point, series): the values that the grid's own elements follow."""
    controlled: Index
    """Which of the network's injections are controls, whose values the problem decides."""
    control_columns: Index
    """(point, control)."""
    import_columns: Index
    limits: Limits
    keeps_limits: bool
    hours: Array
    """The step's length times the probability of its scenario."""
    deviation_weight: Array
    """(point, node): w, the weight of |V² − 1|."""
    marginal_cost: Array
    """A first guess of what a MW of import adds to the objective."""
    base_mw: float

    @cached_property
    def control_units(self) -> Array:
        """The size of each control: the base power, or one position for a tap."""
        injections = self.power_flow.injections
        return np.array(
            [1.0 if injections[k].quantity == "tap" else self.base_mw for k in self.controlled]
        )

    @property
    def is_large(self) -> bool:
        """Whether a round takes seconds, so that fewer rounds are worth the last digits."""
        return self.power_flow.tables.nodes > _LARGE_NODES

    @property
    def voltage_penalty(self) -> Array:
        """The cost of V² lying 1 pu past a limit."""
        return VOLTAGE_PENALTY * self.base_mw * self.hours

    @property
    def loading_penalty(self) -> Array:
        """The cost of a branch carrying one rating too much."""
        return LOADING_PENALTY * self.base_mw * self.hours

    def deviation_cost(self, flow: Flow) -> Array:
        """The weighted voltage deviation of an AC flow."""
        return (self.deviation_weight * abs(flow.squared - 1)).sum(axis=1)

    def limit_cost(self, flow: Flow) -> Array:
        """The penalty for the limits that an AC flow passes."""
        excess = np.maximum(self.limits.excess(flow) - _ACCURACY, 0)
        voltage, loading = np.split(excess, [2 * flow.squared.shape[1]], axis=1)
        return self.voltage_penalty * voltage.sum(axis=1) + self.loading_penalty * loading.sum(
            axis=1
        )


class Agreement(NamedTuple):
    """How a formulation's answer compares with the AC flow at the same controls."""

    gain: float
    """About how much the round improved the objective. Rounds go on while this is large."""
    missed: bool = False
    """Whether the AC flow shows something that the formulation lacked, such as a broken limit."""
    gives_up: bool = False
    """Whether more rounds would not help, so that another formulation should take over."""


class Formulation(Protocol):
    """A convex model of one network. It is made from a `NetworkData` and a first AC flow."""

    def add_to(self, assembly: Assembly, point: Linearisation, injections: Array) -> None:
        """Add this round's rows and costs.

        `point` is the AC flow at `injections`, with its slopes.
        """

    def update(self, answer: Answer, step: Array, point: Linearisation, damp: bool) -> Agreement:
        """Compare the answer, which moved the controls by `step`, with the AC flow after it.

        With `damp`, a step that undoes the last is a fault of the model, and should be curbed.
        """
