"""How forecasts err: the error models, and draws from them."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from twin.model.clock import Clock, PlantClock, minutes_after_midnight
from twin.model.device import SeriesKind

Array = NDArray[np.float64]

_TAIL = 0.01


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class UniformError(_Model):
    """A relative error, uniform and independent each hour."""

    model: Literal["uniform"]
    range: float = Field(ge=0, le=10, description="The greatest error, such as 0.2.")


class NormalError(_Model):
    """A relative error that is a stationary AR(1) process."""

    model: Literal["normal"]
    sigma: float = Field(ge=0, le=10, description="Its standard deviation.")
    autocorrelation: float = Field(0.0, ge=0, le=1, description="From one hour to the next.")


class HistoryError(_Model):
    """The errors of a whole day from before the run, the same day for every series."""

    model: Literal["history"]


ErrorModel = Annotated[UniformError | NormalError | HistoryError, Field(discriminator="model")]


def random_stream(*key: int | str) -> np.random.Generator:
    """The generator that belongs to `key`, whatever was drawn before."""
    return np.random.default_rng([zlib.crc32(k.encode()) if isinstance(k, str) else k for k in key])


def read_only(values: ArrayLike) -> Array:
    """A copy of `values` that cannot be changed."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Forecast:
    """What is known of a series ahead of time."""

    day_ahead: Array
    """One value for each step of the run."""
    kind: SeriesKind = "any"
    error: ErrorModel | None = None
    persistence: float = 0.8
    past_errors: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(day, step) for the days just before the run, with a row of NaN for a day with gaps."""
    exact_intraday: bool = True
    """Whether the forecast for the coming step is what then happens."""
    plant_day_ahead: Array = field(default_factory=lambda: np.empty(0))
    """In a `View`: `day_ahead` for each plant step."""
    plant_past_errors: Array = field(default_factory=lambda: np.empty((0, 0)))
    """In a `View`: `past_errors` as (day, plant step), with the swings inside control steps."""
    published: str | None = None
    """The clock time at which tomorrow's values become known. None if they always are."""

    def known_at(self, clock: Clock, step: int) -> Self:
        """The forecast as it is known at the start of `step`. Use it to look past midnight.

        Today is known, and from the time `published` tomorrow is too. Each later day repeats the
        last known day's values at the same clock times.
        """
        if self.published is None:
            return self
        day = clock.day_of(step)
        today_so_far = clock.slots[clock.steps_of(day).start : step + 1]
        if today_so_far.max() * clock.step_minutes >= minutes_after_midnight(self.published):
            day += 1
        if day >= clock.days - 1:
            return self
        known = clock.steps_of(day)
        # The running maximum keeps the slots in order where an hour repeats.
        known_slots = np.maximum.accumulate(clock.slots[known.start : known.stop])
        same_time = np.searchsorted(known_slots, clock.slots[known.stop :]).clip(max=len(known) - 1)
        source = np.concatenate([np.arange(known.stop), known.start + same_time])
        by_plant_step = self.plant_day_ahead.reshape(clock.steps, -1)[source]
        return replace(
            self,
            day_ahead=read_only(self.day_ahead[source]),
            plant_day_ahead=read_only(by_plant_step.ravel()),
        )

    def by_control_step(self, clock: PlantClock) -> Self:
        """A forecast by plant step as a controller is given it: read-only, and as means."""
        return replace(
            self,
            day_ahead=read_only(clock.means(self.day_ahead)),
            past_errors=read_only(clock.means(self.past_errors)),
            plant_day_ahead=read_only(self.day_ahead),
            plant_past_errors=read_only(self.past_errors),
        )

    def clipped(self, values: Array, steps: range) -> Array:
        """`values`, whose last axis is `steps`, kept to what this kind of series can be."""
        if self.kind == "any":
            return values
        values = np.clip(values, 0.0, np.inf if self.kind == "load" else 1.0)
        return np.where(self.over(steps) > 0, values, 0.0) if self.kind == "pv" else values

    def over(self, steps: range) -> Array:
        """The day-ahead values of some steps."""
        return self.day_ahead[steps.start : steps.stop]

    def corrected(self, steps: range, error: float, step_h: float) -> Array:
        """The forecast for `steps`, given the error in the step before them."""
        fading = self.persistence ** (step_h * np.arange(1, len(steps) + 1))
        return self.clipped(self.over(steps) + error * fading, steps) if error else self.over(steps)

    def span(self, clock: Clock, day: int) -> Array:
        """(2, step): the least and greatest values that the plans allow for."""
        steps = clock.steps_of(day)
        forecast = self.over(steps)
        if self.error is None:
            return np.stack([forecast, forecast])
        if isinstance(self.error, HistoryError):
            errors = np.quantile(self._whole_days, [_TAIL, 1 - _TAIL], axis=0)
            return self.clipped(forecast + errors[:, clock.slots_of(day)], steps)
        if isinstance(self.error, UniformError):
            width = self.error.range * np.abs(forecast)
        else:
            width = NormalDist().inv_cdf(1 - _TAIL) * self.error.sigma * np.abs(forecast)
        return self.clipped(np.stack([forecast - width, forecast + width]), steps)

    def surprise(self, clock: Clock, day: int) -> Array:
        """For each step, the standard deviation of what happens about the intraday forecast."""
        forecast, kept = self.over(clock.steps_of(day)), self.persistence**clock.step_h
        if self.error is None or self.exact_intraday:
            return np.zeros(len(forecast))
        if isinstance(self.error, HistoryError):
            errors = self._whole_days
            misses = errors - kept * np.roll(errors.ravel(), 1).reshape(errors.shape)
            return np.sqrt(np.mean(misses**2, axis=0))[clock.slots_of(day)]
        if isinstance(self.error, UniformError):
            sigma, correlation = self.error.range / np.sqrt(3), 0.0
        else:
            sigma, correlation = self.error.sigma, self.error.autocorrelation**clock.step_h
        return np.abs(forecast) * sigma * np.sqrt(1 + kept**2 - 2 * kept * correlation)

    @cached_property
    def _whole_days(self) -> Array:
        return self.past_errors[np.isfinite(self.past_errors).all(axis=1)]


def shared_past_days(forecasts: Mapping[str, Forecast]) -> NDArray[np.int64]:
    """The rows of `past_errors`, counted back from -1, that every `history` series has whole."""
    pasts = [f.past_errors for f in forecasts.values() if isinstance(f.error, HistoryError)]
    rows = np.arange(-min(map(len, pasts), default=0), 0)
    for past in pasts:
        rows = rows[np.isfinite(past[rows]).all(axis=1)]
    return rows


def draw_days(
    forecasts: Mapping[str, Forecast], clock: Clock, day: int, count: int, *key: int | str
) -> dict[str, Array]:
    """`count` possible courses of one day, as (count, step) for each series."""
    steps, drawn = clock.steps_of(day), {}
    for name, forecast in forecasts.items():
        values, error = np.tile(forecast.over(steps), (count, 1)), forecast.error
        random = random_stream(*key, name, day)
        if isinstance(error, UniformError):
            hours = np.arange(len(steps)) * clock.step_minutes // 60
            values *= (
                1 + random.uniform(-error.range, error.range, (count, hours[-1] + 1))[:, hours]
            )
        elif isinstance(error, NormalError):
            kept = error.autocorrelation**clock.step_h
            values *= 1 + error.sigma * autoregressive(random.normal(size=values.shape), kept)
        elif isinstance(error, HistoryError):
            rows = random_stream(*key, day).choice(shared_past_days(forecasts), count)
            values += forecast.past_errors[rows][:, clock.slots_of(day)]
        drawn[name] = values if error is None else forecast.clipped(values, steps)
    return drawn


def autoregressive(noise: Array, kept: float) -> Array:
    """Turn rows of white noise into a stationary AR(1) process of the same deviation."""
    for step in range(1, noise.shape[1]):
        noise[:, step] = kept * noise[:, step - 1] + np.sqrt(1 - kept**2) * noise[:, step]
    return noise
