"""A battery: equation (4) of the paper."""

from typing import Self

import cvxpy as cp
from pydantic import Field, model_validator

from twin.model.clock import Moment
from twin.model.device import StorageDevice
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class Battery(StorageDevice):
    """A battery that is planned to end each day where the run began.

    With P = discharge − charge into the grid, over a step of Δt hours:

        soc(t) = soc(t − 1) − (discharge / η_discharge − charge · η_charge) · Δt / capacity_mwh
        |P| ≤ rated_mw
        soc_min ≤ soc ≤ soc_max
    """

    bus: str = Field(description="Where it is connected.")
    rated_mw: float = Field(ge=0, description="The most that it charges or discharges.")
    charge_efficiency: float = Field(
        0.95, gt=0, le=1, description="The share of the energy drawn that is stored."
    )
    discharge_efficiency: float = Field(
        0.95,
        gt=0,
        le=1,
        description="The share of the energy taken from store that reaches the grid.",
    )
    soc_min: float = Field(0.1, ge=0, le=1, description="It discharges no further than this.")
    soc_max: float = Field(0.9, ge=0, le=1, description="It charges no further than this.")
    soc_initial: float = Field(0.5, description="At the start, and the target for each midnight.")

    @model_validator(mode="after")
    def _starts_within_limits(self) -> Self:
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError(
                f"soc_initial ({self.soc_initial}) must lie from soc_min ({self.soc_min}) "
                f"to soc_max ({self.soc_max})"
            )
        return self

    @property
    def electricity_per_mwh(self) -> float:
        """Its content counts in full, which lies between what charging takes and it gives back."""
        return 1.0

    def initial_state(self) -> State:
        """The state of charge."""
        return {"soc": self.soc_initial}

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The power asked for, as far as the rating and the stored energy allow."""
        soc = state["soc"]
        full_mw = self.capacity_mwh / moment.step_h  # would move the whole capacity in this step
        most_out = max(soc - self.soc_min, 0.0) * full_mw * self.discharge_efficiency
        most_in = max(self.soc_max - soc, 0.0) * full_mw / self.charge_efficiency
        p_mw = min(max(setpoint.p(), -self.rated_mw, -most_in), self.rated_mw, most_out)
        released = p_mw / self.discharge_efficiency if p_mw > 0 else p_mw * self.charge_efficiency
        return Delivery(p_mw, state={"soc": soc - released / full_mw})

    def model(self, horizon: Horizon) -> list[Block]:
        """The equations above, with discharge + charge ≥ |P|, and the target for midnight."""
        p_mw = horizon.variable()
        soc = horizon.variable()
        size = horizon.magnitude(p_mw)
        discharge = (size + p_mw) / 2
        charge = (size - p_mw) / 2
        released = discharge / self.discharge_efficiency - charge * self.charge_efficiency
        before = cp.hstack([horizon.at_start(lambda state: state["soc"]), soc])[:-1]
        limits = [
            (before - soc) * self.capacity_mwh == released * horizon.step_h,
            size <= self.rated_mw,
            # A battery that a fault left outside its limits may stay there, but go no further.
            soc >= horizon.at_start(lambda state: min(state["soc"], self.soc_min)),
            soc <= horizon.at_start(lambda state: max(state["soc"], self.soc_max)),
        ]
        midnight = horizon.each_step(lambda now: now.ends_day)[-1]
        missed = cp.abs(midnight * (soc[-1] - self.soc_initial)) * self.capacity_mwh
        return [Block(p_mw=p_mw, soc=soc, constraints=limits, shortfall_mwh=missed)]
