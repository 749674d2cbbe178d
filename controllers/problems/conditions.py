"""The numbers that a compiled problem is solved for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from twin.model.setpoint import State
from twin.model.window import Window

from ..conic.assembly import Array, Index
from ..formulations.limits import Limits


@dataclass(frozen=True)
class Conditions:
    """The numbers for one solve.

    Arrays are (batch, point). The members of a batch are independent problems that are solved side
    by side. A member's operating points are the window's steps, for each of its scenarios in turn.
    """

    window: Window
    series: Mapping[str, Array]
    states: Mapping[str, State]
    """Each device's state before the first step."""
    injections: Array
    """(batch, point, injection): what the fixed devices give, and where the free
    ones start from."""
    limits: Mapping[str, Limits]
    """Each network's limits in each step of the window, or at each operating point."""
    cost_weights: Mapping[str, float] = field(default_factory=dict)
    deviation_weights: Mapping[str, float] = field(default_factory=dict)
    probabilities: Sequence[float] = (1.0,)
    """The weight of each scenario."""
    parameters: Mapping[int, Array] = field(default_factory=dict)
    """The problem's own cvxpy parameters, by id."""
    order: Mapping[str, Index] = field(default_factory=dict)
    """For each entry of a network's `imports`, its point. By default they are in order."""
    keeps_limits: bool = True
    peaks_mw: Mapping[str, float] = field(default_factory=dict)
    """By network: the import up to which a demand charge is paid anyway."""
    voltage_offsets: Mapping[str, Array] = field(default_factory=dict)
    """By network and node: what is added to the V² of the model's flow."""

    @property
    def hours(self) -> Array:
        """(batch × point,): each step's length times the probability of its scenario."""
        return np.tile(
            np.outer(self.probabilities, self.window.hours).ravel(), len(self.injections)
        )

    def over(self, steps: slice) -> Self:
        """These conditions, of one scenario, for some of their steps."""
        return replace(
            self,
            window=self.window[steps],
            series={name: values[:, steps] for name, values in self.series.items()},
            injections=self.injections[:, steps],
            limits={name: limits.at(steps) for name, limits in self.limits.items()},
        )
