"""A device: vehicles that must be charged by the time they leave."""

from datetime import datetime, timedelta
from typing import Self

import cvxpy as cp
from pydantic import Field, model_validator

from twin import Block, Delivery, Horizon, Moment, Setpoint, State, StorageDevice


class Depot(StorageDevice):
    """Vehicles that arrive each day needing `capacity_mwh`. Left alone, they charge at once."""

    bus: str = Field(description="Where it is connected.")
    rated_mw: float = Field(gt=0, description="All its chargers together.")
    arrival_hour: int = Field(ge=0, le=23, description="On the local clock.")
    departure_hour: int = Field(ge=0, le=23, description="The deadline. It may be the next day.")
    efficiency: float = Field(0.92, gt=0, le=1, description="Stored over drawn.")

    @model_validator(mode="after")
    def _stays_long_enough(self) -> Self:
        needed = self.capacity_mwh / (self.rated_mw * self.efficiency)
        if needed > (self.departure_hour - self.arrival_hour) % 24:
            raise ValueError(f"charging takes {needed:.1f} hours, which is longer than the stay")
        return self

    @property
    def electricity_per_mwh(self) -> float:
        """Each MWh that is already in the vehicles saves this much charging later."""
        return 1 / self.efficiency

    def parked(self, time: datetime) -> bool:
        return (time.hour - self.arrival_hour) % 24 < (self.departure_hour - self.arrival_hour) % 24

    def hours_left(self, time: datetime) -> float:
        deadline = time.replace(hour=self.departure_hour, minute=0)
        deadline += timedelta(days=deadline <= time)
        return (deadline.timestamp() - time.timestamp()) / 3600  # true when the clocks change

    def initial_state(self) -> State:
        return {"soc": 0.0}  # the share of this stay's energy that has been delivered

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        if not self.parked(moment.time):
            return Delivery(state={"soc": 0.0})
        soc_per_mw = self.efficiency * moment.step_h / self.capacity_mwh
        asked = -setpoint.p(default=-self.rated_mw)  # power is positive into the grid
        drawn = max(min(asked, self.rated_mw, (1 - state["soc"]) / soc_per_mw), 0.0)
        return Delivery(-drawn, state={"soc": state["soc"] + drawn * soc_per_mw})

    def model(self, horizon: Horizon) -> list[Block]:
        drawn, soc, before = horizon.variable(), horizon.variable(), horizon.variable()
        parked = horizon.each_step(lambda now: self.parked(now.time))
        soc_per_mw = self.efficiency * horizon.step_h / self.capacity_mwh
        limits = [
            before == cp.hstack([horizon.at_start(lambda state: state["soc"]), soc])[:-1],
            soc == cp.multiply(parked, before) + drawn * soc_per_mw,
            drawn >= 0,
            drawn <= self.rated_mw * parked,
            soc <= 1,
        ]
        # A horizon may end before the deadline, so the goal is never to fall too far behind.
        behind = cp.pos(horizon.each_step(self._least_soc) - soc) * self.capacity_mwh
        return [Block(p_mw=-drawn, soc=soc, constraints=limits, shortfall_mwh=behind)]

    def _least_soc(self, now: Moment) -> float:
        """At the end of a step, the soc from which full power just meets the deadline."""
        later_mwh = self.rated_mw * self.efficiency * (self.hours_left(now.time) - now.step_h)
        return max(1 - later_mwh / self.capacity_mwh, 0.0) if self.parked(now.time) else 0.0
