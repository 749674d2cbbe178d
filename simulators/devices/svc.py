"""A static var compensator: equation (5) of the paper."""

from typing import Any

import numpy as np
from pydantic import Field

from twin.model import inverter
from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class VarCompensator(Device):
    """A static var compensator: any reactive power within its rating.

    P = 0, and −rated_mvar ≤ Q ≤ rated_mvar.
    """

    bus: str = Field(description="Where it is connected.")
    rated_mvar: float = Field(ge=0, description="The most that it gives or absorbs.")
    volt_var: inverter.VoltVar = None
    per_phase: inverter.PerPhase = False

    @property
    def terminals(self) -> tuple[str, ...]:
        """Its bus, or each phase of it."""
        return inverter.by_phase((self.bus,), self.per_phase)

    @property
    def has_dc_link(self) -> bool:
        """Its phases are independent."""
        return False

    @property
    def has_local_law(self) -> bool:
        """Whether it has a volt-var curve."""
        return bool(self.volt_var)

    @property
    def _terminal_mvar(self) -> float:
        return self.rated_mvar / 3 if self.per_phase else self.rated_mvar

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The reactive power asked for, within the rating."""
        most = self._terminal_mvar
        q_mvar = [min(max(setpoint.q(k), -most), most) for k in range(len(self.terminals))]
        return Delivery(q_mvar=q_mvar if self.per_phase else q_mvar[0])

    def local_law(self, p_mw: Any, q_mvar: Any, vm_pu: Any) -> tuple[Any, Any]:
        """Q moved by the volt-var curve."""
        assert self.volt_var
        most = self._terminal_mvar
        q_mvar = q_mvar + most * inverter.volt_var_share(self.volt_var, vm_pu)
        return p_mw, np.clip(q_mvar, -most, most)

    def model(self, horizon: Horizon) -> list[Block]:
        """Q is free within the rating, unless it is left to a curve."""
        return [Block() if self.volt_var else self._terminal(horizon) for _ in self.terminals]

    def _terminal(self, horizon: Horizon) -> Block:
        q_mvar = horizon.variable()
        limits = [q_mvar >= -self._terminal_mvar, q_mvar <= self._terminal_mvar]
        return Block(q_mvar=q_mvar, constraints=limits)
