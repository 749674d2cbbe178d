"""A soft open point: equation (3) of the paper, for any number of terminals."""

import math

from pydantic import Field

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State

_HALVINGS = 50


class SoftOpenPoint(Device):
    """Back-to-back converters on one DC bus. The last terminal balances the others.

    With the loss coefficient a, and each terminal's apparent power |Sₖ| = √(Pₖ² + Qₖ²):

        Σₖ (Pₖ + a · |Sₖ|) = 0
        |Sₖ| ≤ rated_mva
    """

    buses: tuple[str, ...] = Field(min_length=2, description="One bus for each terminal.")
    rated_mva: float = Field(ge=0, description="Each terminal's rating.")
    loss_coefficient: float = Field(
        0.02, ge=0, lt=0.5, description="Each terminal loses this share of its apparent power."
    )

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The powers asked for, all scaled down together if the last terminal cannot carry them."""
        asked = [complex(setpoint.p(k), setpoint.q(k)) for k in range(len(self.buses))]
        asked[-1] = complex(0, asked[-1].imag)
        asked = [s * self.rated_mva / abs(s) if abs(s) > self.rated_mva else s for s in asked]
        powers = self._balanced(asked, 1.0)
        if abs(powers[-1]) > self.rated_mva:
            low = 0.0
            high = 1.0
            for _ in range(_HALVINGS):
                share = (low + high) / 2
                if abs(self._balanced(asked, share)[-1]) <= self.rated_mva:
                    low = share
                else:
                    high = share
            powers = self._balanced(asked, low)
        return Delivery([s.real for s in powers], [s.imag for s in powers])

    def _balanced(self, asked: list[complex], share: float) -> list[complex]:
        """A share of what was asked, with the last P solving P + a·|S| = what the others leave."""
        a = self.loss_coefficient
        others = [share * s for s in asked[:-1]]
        q = asked[-1].imag * share
        left = -sum(s.real + a * abs(s) for s in others)
        p = (left - a * math.sqrt(left**2 + (1 - a**2) * q**2)) / (1 - a**2)
        return [*others, complex(p, q)]

    def model(self, horizon: Horizon) -> list[Block]:
        """Each terminal, with |Sₖ| relaxed to a cone. The optimiser sums `dc_mw` to zero."""
        return [self._terminal(horizon) for _ in self.buses]

    def _terminal(self, horizon: Horizon) -> Block:
        p_mw = horizon.variable()
        q_mvar = horizon.variable()
        size = horizon.magnitude(p_mw, q_mvar)
        dc_mw = p_mw + self.loss_coefficient * size
        return Block(p_mw, q_mvar, dc_mw=dc_mw, constraints=[size <= self.rated_mva])
