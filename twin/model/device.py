"""The contract of a device: its parameters, its physics and its convex model.

Power is positive into the grid. A device says where it stands with a field named `bus`, `buses` or
`trafo`, and follows a series with a field named `series`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from twin.model import inverter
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
    scheduled_ahead: ClassVar[bool] = False
    """If true, Schemes 1 to 4 fix it a day ahead. Set it where one step alone would
    choose badly."""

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
    def has_dc_link(self) -> bool:
        """Whether it moves active power between its terminals, which any with
        several is taken to."""
        return len(self.terminals) > 1

    @property
    def has_local_law(self) -> bool:
        """Whether it follows a law of its own, which any that defines `local_law` is taken to."""
        return type(self).local_law is not Device.local_law

    @property
    def followed_series(self) -> str | None:
        """The name of the series that it follows, if any."""
        return vars(self).get("series")

    def fitted_to(self, element: Mapping[str, Any]) -> Self:
        """This device, completed from the grid's row for its first terminal.

        Raise `ValueError` if it cannot stand there.
        """
        return self

    def initial_state(self) -> State:
        """What it remembers at the start of a run."""
        return {}

    def local_law(self, p_mw: Any, q_mvar: Any, vm_pu: Any) -> tuple[Any, Any]:
        """The P and Q that a terminal turns to by itself at the voltage `vm_pu`.

        `p_mw` and `q_mvar` are what it would give with no law. All are numpy arrays of one shape.
        """
        return p_mw, q_mvar

    def _obey_law(self, wanted: Setpoint, state: State, moment: Moment) -> Delivery:
        """The step in which it gives what its own law asks."""
        return self.simulate(wanted, state, moment)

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
        """Where it stands at the start of a run."""
        return self.positions[0]

    def initial_state(self) -> State:
        """Its position, and the moves that it has made on a day."""
        return {"step": self.initial_step, "moves": 0, "day": 0}

    def moves_left(self, state: State, day: int) -> int:
        """How many positions it may still move on `day`."""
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
    """A plant that has `rated_mw` times its series available. A set-point's P is a cap on that.

    P = available, or 0 ≤ P ≤ available if it is curtailable
    P² + Q² ≤ rated_mva², or Q = 0 with no such rating
    cost = curtailment_cost · (available − P)
    """

    bus: str = Field(description="Where it feeds in.")
    rated_mw: float = Field(ge=0, description="Its output when the series is 1.")
    series: str = Field(description="The series of available power, from 0 to 1.")
    curtailable: bool = Field(False, description="Whether a controller may cap it.")
    curtailment_cost: float = Field(0.0, ge=0, description="Paid for each MWh curtailed.")
    rated_mva: inverter.RatedMva = None
    priority: inverter.Priority = "p"
    volt_var: inverter.VoltVar = None
    volt_watt: inverter.VoltWatt = None

    @model_validator(mode="after")
    def _has_a_rating_for_its_curve(self) -> Self:
        inverter.needs_rating(self)
        return self

    @property
    def has_local_law(self) -> bool:
        """Whether it has a volt-var or a volt-watt curve."""
        return bool(self.volt_var or self.volt_watt)

    def available_mw(self, series: Any) -> Any:
        """What it gives uncapped, for one value of its series or an array of them."""
        most_mw = min(self.rated_mw, self.rated_mva or self.rated_mw)
        if isinstance(series, float):  # numpy is slow on one number
            return min(self.rated_mw * max(series, 0.0), most_mw)
        return np.minimum(self.rated_mw * np.maximum(series, 0.0), most_mw)

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """All that is available, or up to the cap, and the Q asked for within the rating."""
        cap_mw = setpoint.p(default=np.inf) if self.curtailable else np.inf
        return self._capped(cap_mw, setpoint.q(), moment)

    def local_law(self, p_mw: Any, q_mvar: Any, vm_pu: Any) -> tuple[Any, Any]:
        """P capped by the volt-watt curve, and Q moved by the volt-var curve."""
        if self.volt_watt:
            p_mw = np.minimum(p_mw, self.rated_mw * inverter.volt_watt_share(self.volt_watt, vm_pu))
        if self.rated_mva is None:
            return p_mw, q_mvar
        if self.volt_var:
            q_mvar = q_mvar + self.rated_mva * inverter.volt_var_share(self.volt_var, vm_pu)
        return inverter.within_circle(p_mw, q_mvar, self.rated_mva, self.priority)

    def _obey_law(self, wanted: Setpoint, state: State, moment: Moment) -> Delivery:
        """Its own curve caps it even if no controller may."""
        return self._capped(wanted.p(), wanted.q(), moment)

    def _capped(self, cap_mw: float, asked_mvar: float, moment: Moment) -> Delivery:
        available = float(self.available_mw(moment.series))
        p_mw = min(max(cap_mw, 0.0), available)
        q_mvar = 0.0
        if self.rated_mva is not None:
            p_mw, q_mvar = inverter.within_circle(p_mw, asked_mvar, self.rated_mva, self.priority)
        curtailed = available - p_mw
        cost = self.curtailment_cost * curtailed
        return Delivery(p_mw, q_mvar, curtailed_mw=curtailed, cost_per_h=cost)

    def model(self, horizon: Horizon) -> Sequence[Block]:
        """The equations above. Under a volt-var curve, Q is left to the curve."""
        import cvxpy as cp

        from twin.model.horizon import Block

        available = horizon.each_step(lambda now: self.available_mw(now.series))
        block = Block(p_mw=available)
        if self.curtailable:
            block.p_mw = horizon.variable()
            block.constraints += [block.p_mw >= 0, block.p_mw <= available]
            if self.curtailment_cost:
                block.cost_per_h = self.curtailment_cost * (available - block.p_mw)
        if self.rated_mva is None or self.volt_var:
            return [block]
        rated_mva = self.rated_mva
        block.q_mvar = horizon.variable()
        if self.curtailable:
            block.constraints.append(horizon.within_circle(block.p_mw, block.q_mvar, rated_mva))
        else:
            room = horizon.each_step(
                lambda now: (rated_mva**2 - self.available_mw(now.series) ** 2) ** 0.5
            )
            block.constraints.append(cp.abs(block.q_mvar) <= room)
        return [block]
