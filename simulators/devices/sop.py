"""A soft open point: equation (3) of the paper, for any number of terminals."""

import math
from typing import Any

from pydantic import Field

from twin.model import inverter
from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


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
    volt_var: inverter.VoltVar = None
    per_phase: inverter.PerPhase = False

    @property
    def terminals(self) -> tuple[str, ...]:
        """Its buses, or each phase of each."""
        return inverter.by_phase(self.buses, self.per_phase)

    @property
    def has_local_law(self) -> bool:
        """Whether it has a volt-var curve."""
        return bool(self.volt_var)

    @property
    def _terminal_mva(self) -> float:
        return self.rated_mva / 3 if self.per_phase else self.rated_mva

    def local_law(self, p_mw: Any, q_mvar: Any, vm_pu: Any) -> tuple[Any, Any]:
        """Q moved by the volt-var curve, within what P leaves of the rating."""
        assert self.volt_var
        q_mvar = q_mvar + self._terminal_mva * inverter.volt_var_share(self.volt_var, vm_pu)
        return inverter.within_circle(p_mw, q_mvar, self._terminal_mva, "p")

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The powers asked for, all scaled down together if the last terminal cannot carry them."""
        most = self._terminal_mva
        asked = [complex(setpoint.p(k), setpoint.q(k)) for k in range(len(self.terminals))]
        asked[-1] = complex(0, asked[-1].imag)
        asked = [s * most / abs(s) if abs(s) > most else s for s in asked]
        powers = self._balanced(asked)
        if abs(powers[-1]) > most:
            powers = [s * most / abs(powers[-1]) for s in powers]
        return Delivery([s.real for s in powers], [s.imag for s in powers])

    def _balanced(self, asked: list[complex]) -> list[complex]:
        """What was asked, with the last P solving P + a·|S| = what the others leave."""
        a = self.loss_coefficient
        others = asked[:-1]
        q = asked[-1].imag
        left = -sum(s.real + a * abs(s) for s in others)
        p = (left - a * math.sqrt(left**2 + (1 - a**2) * q**2)) / (1 - a**2)
        return [*others, complex(p, q)]

    def model(self, horizon: Horizon) -> list[Block]:
        """Each terminal, with |Sₖ| relaxed to a cone. The optimiser sums `dc_mw` to zero."""
        return [self._terminal(horizon) for _ in self.terminals]

    def _terminal(self, horizon: Horizon) -> Block:
        p_mw = horizon.variable()
        q_mvar = horizon.variable()
        size = horizon.magnitude(p_mw, q_mvar)
        dc_mw = p_mw + self.loss_coefficient * size
        limits = [size <= self._terminal_mva]
        if self.volt_var:  # Q is left to the curve
            limits.append(q_mvar == 0)
        return Block(p_mw, q_mvar, dc_mw=dc_mw, constraints=limits)
