"""A load that needs a set energy within a window of each day."""

from datetime import datetime, timedelta
from typing import Annotated, ClassVar, NamedTuple, Self

import cvxpy as cp
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from twin.model.clock import Moment, clock_time, minutes_after_midnight
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State

_ClockTime = Annotated[str, BeforeValidator(clock_time)]


class _Overlap(NamedTuple):
    """How one step lies among the windows."""

    closing_h: float
    """Its hours in a window that opened before it."""
    opens: bool
    """Whether a window opens in it."""
    opening_h: float
    """Its hours in that new window."""
    later_h: float
    """The hours of the newest window that remain after it."""


class FlexibleLoad(Device):
    """A load, such as a charging station, that needs its energy by a deadline.
    Alone, it draws at once.

    When its window opens, it is owed `energy_mwh`. With D = −P the power that it draws:

        owed(t) = owed(t − 1) − D · Δt
        0 ≤ D ≤ rated_mw inside the window, and D = 0 outside it
        0 ≤ owed(t) ≤ rated_mw · (hours left in the window)

    The last line makes it draw at full power when no time is left, whatever it is asked.
    """

    model_config = ConfigDict(populate_by_name=True)

    scheduled_ahead: ClassVar[bool] = True

    bus: str = Field(description="Where it is connected.")
    rated_mw: float = Field(gt=0, description="The most that it draws.")
    energy_mwh: float = Field(ge=0, description="What it needs each day.")
    opens: _ClockTime = Field(alias="from", description='When its window opens, as "18:00".')
    until: _ClockTime = Field(description="When it closes, which may be on the next day.")

    @model_validator(mode="after")
    def _window_is_long_enough(self) -> Self:
        hours = self._window_minutes / 60
        if self.energy_mwh > self.rated_mw * hours * (1 + 1e-12):
            raise ValueError(
                f"{self.energy_mwh:g} MWh at {self.rated_mw:g} MW takes "
                f"{self.energy_mwh / self.rated_mw:.3g} hours, and the window from {self.opens} "
                f"until {self.until} has {hours:.3g}. Widen it, or raise rated_mw"
            )
        return self

    def initial_state(self) -> State:
        """Nothing is owed from a window that opened before the run."""
        return {"owed_mwh": 0.0}

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The power asked for, but never so little that the deadline would be missed."""
        step = self._overlap(moment)
        owed = self._still_owed(state, moment)
        finishing = owed if step.opens else 0.0
        open_h = step.opening_h if step.opens else step.closing_h
        owed = self.energy_mwh if step.opens else owed
        asked = -setpoint.p(default=-self.rated_mw) * moment.step_h - finishing
        least = max(owed - self.rated_mw * step.later_h, 0.0)
        drawn = min(max(asked, least), self.rated_mw * open_h, owed)
        return Delivery(-(drawn + finishing) / moment.step_h, state={"owed_mwh": owed - drawn})

    def model(self, horizon: Horizon) -> list[Block]:
        """The equations above.

        A window may close after the horizon, so it must never fall behind.
        """
        drawn = horizon.variable()
        owed = horizon.variable()
        before = horizon.variable()

        def open_share(now: Moment) -> float:
            step = self._overlap(now)
            return (step.closing_h + step.opening_h) / now.step_h

        def arriving_mwh(now: Moment) -> float:
            step = self._overlap(now)  # a clock change can make a window too short
            return (
                min(self.energy_mwh, self.rated_mw * (step.opening_h + step.later_h)) * step.opens
            )

        arriving = horizon.each_step(arriving_mwh)
        later = horizon.each_step(lambda now: self.rated_mw * self._overlap(now).later_h)
        limits = [
            before == cp.hstack([horizon.at_first_step(self._still_owed), owed])[:-1],
            owed == before + arriving - horizon.energy(drawn),
            drawn >= 0,
            drawn <= self.rated_mw * horizon.each_step(open_share),
            owed >= 0,
            owed <= later,
            owed <= self.energy_mwh,
        ]
        return [Block(p_mw=-drawn, constraints=limits)]

    def _still_owed(self, state: State, moment: Moment) -> float:
        """What an outage kept it from drawing is lost when no time is left for it."""
        return min(state["owed_mwh"], self.rated_mw * self._hours_left(moment.time))

    @property
    def _window_minutes(self) -> int:
        """A window that ends when it begins lasts the whole day."""
        minutes = minutes_after_midnight(self.until) - minutes_after_midnight(self.opens)
        return minutes % 1440 or 1440

    def _window(self, time: datetime, days_later: int) -> tuple[float, float]:
        """When the window of a day opens and closes, in hours after `time`."""
        midnight = time.replace(hour=0, minute=0, second=0, fold=0)
        opens = midnight + timedelta(days_later, minutes=minutes_after_midnight(self.opens))
        closes = opens + timedelta(minutes=self._window_minutes)
        now = time.timestamp()  # real hours, also when the clocks change
        return (opens.timestamp() - now) / 3600, (closes.timestamp() - now) / 3600

    def _hours_left(self, time: datetime) -> float:
        """In a window that opened before `time`."""
        windows = (self._window(time, days) for days in (-1, 0))
        return max([0.0, *(closes for opens, closes in windows if opens < 0)])

    def _overlap(self, moment: Moment) -> _Overlap:
        left_h = self._hours_left(moment.time)
        closing_h = min(left_h, moment.step_h)
        for days in (0, 1):
            opens, closes = self._window(moment.time, days)
            if 0 <= opens < moment.step_h - 1e-9:
                inside_h = min(closes, moment.step_h) - opens
                return _Overlap(closing_h, True, inside_h, max(closes - moment.step_h, 0.0))
        return _Overlap(closing_h, False, 0.0, left_h - closing_h)
