"""The contract of a device: its parameters, its physics and its convex model.

Power is positive into the grid. A device says where it stands with a field named `bus`, `buses` or
`trafo`, and follows a series with a field named `series`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from twin.model.clock import Moment
from twin.model.setpoint import Delivery, Setpoint, State

if TYPE_CHECKING:
    from twin.model.horizon import Block, Horizon

SeriesKind = Literal["any", "load", "wind", "pv"]
"""What a series may be: any number, 0 or more, 0 to 1, or 0 to 1 and 0 where its forecast is."""


class Device(BaseModel):
    """Subclass this, declare the parameters as fields, and write `simulate` and `model`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    series_kind: ClassVar[SeriesKind] = "any"

    @property
    def terminals(self) -> tuple[str, ...]:
        """Its buses, or its transformer. With several, it links them through a common DC bus."""
        fields = vars(self)
        if fields.get("buses"):
            return tuple(fields["buses"])
        place = fields.get("bus") or fields["trafo"]
        # Of transformers that move together, the first stands for all.
        return (place if isinstance(place, str) else place[0],)

    @property
    def followed_series(self) -> str | None:
        return vars(self).get("series")

    def fitted_to(self, element: Mapping[str, Any]) -> Self:
        """This device, completed from the grid's row for its first terminal.

        Raise `ValueError` if it cannot stand there.
        """
        return self

    def initial_state(self) -> State:
        return {}

    @abstractmethod
    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """Do as much of `setpoint` as physics allows, whatever it asks. Change no argument."""

    @abstractmethod
    def model(self, horizon: Horizon) -> Sequence[Block]:
        """The same physics as cvxpy constraints over `horizon`: one block for each terminal."""


class StorageDevice(Device):
    """A device whose state and block have `soc`, the share of `capacity_mwh` that it holds."""

    capacity_mwh: float = Field(gt=0, description="The energy held at a state of charge of 1.")

    @property
    def electricity_per_mwh(self) -> float | None:
        """The MWh of electricity that one MWh of its content stands for, as 1 / COP for heat.

        Adjusted cost values a change in its content by this. None has it measured from `simulate`.
        """
        return None


class DiscreteDevice(Device):
    """A device whose block has `step`, a whole number that may move only so far in a day."""

    @property
    @abstractmethod
    def positions(self) -> range:
        """The values that `step` can take."""

    @property
    @abstractmethod
    def daily_moves(self) -> int:
        """The budget for a day. Going from 0 to 3 costs three."""

    @property
    def initial_step(self) -> int:
        return self.positions[0]

    def initial_state(self) -> State:
        return {"step": self.initial_step, "moves": 0, "day": 0}

    def moves_left(self, state: State, day: int) -> int:
        return self.daily_moves - (round(state["moves"]) if state["day"] == day else 0)

    def moved(self, setpoint: Setpoint, state: State, moment: Moment) -> State:
        """The state after going as far towards `setpoint.step` as the budget allows."""
        here, left = round(state["step"]), self.moves_left(state, moment.day)
        asked = here if setpoint.step is None else round(setpoint.step)
        there = min(max(asked, self.positions[0]), self.positions[-1])
        if moment.number > 0:  # a run's first position is free
            there = min(max(there, here - left), here + left)
            left -= abs(there - here)
        return {**state, "step": there, "moves": self.daily_moves - left, "day": moment.day}


class GeneratorDevice(Device):
    """A plant that gives `rated_mw` times its series. A set-point is a cap on that."""

    bus: str = Field(description="Where it feeds in.")
    rated_mw: float = Field(ge=0, description="Its output when the series is 1.")
    series: str = Field(description="The series of available power, from 0 to 1.")
    curtailable: bool = Field(False, description="Whether a controller may cap it.")

    def available_mw(self, series: Any) -> Any:
        """What it gives uncapped, for one value of its series or an array of them."""
        return self.rated_mw * np.minimum(np.maximum(series, 0.0), 1.0)

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        available = float(self.available_mw(moment.series))
        if not self.curtailable:
            return Delivery(available)
        p_mw = min(max(setpoint.p(default=available), 0.0), available)
        return Delivery(p_mw, curtailed_mw=available - p_mw)

    def model(self, horizon: Horizon) -> Sequence[Block]:
        from twin.model.horizon import Block

        available = horizon.each_step(lambda now: self.available_mw(now.series))
        if not self.curtailable:
            return [Block(p_mw=available)]
        p_mw = horizon.variable()
        return [Block(p_mw=p_mw, constraints=[p_mw >= 0, p_mw <= available])]
