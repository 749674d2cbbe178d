"""The steps that a controller decides together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Clock, Moment


class Span(NamedTuple):
    """What a compiled problem must know of a window besides its number of steps."""

    step_h: float | None
    """None if the steps differ in length."""
    days: int
    """How many days' budgets of moves it has. With 0, the moves are free."""


@dataclass(frozen=True)
class Window:
    """Consecutive steps: one step, a day, or whatever else a problem looks over."""

    moments: tuple[Moment, ...]

    @classmethod
    def joined(cls, clock: Clock, steps: range, minutes_at: Callable[[float], int]) -> Self:
        """`steps`, joined into longer ones, none of which crosses midnight.

        `minutes_at` gives their length from how many hours ahead they begin.
        """
        moments = []
        step = steps.start
        while step < steps.stop:
            day = clock.day_of(step)
            today = clock.steps_of(day)
            size = max(minutes_at((step - steps.start) * clock.step_h) // clock.step_minutes, 1)
            end = min(step + size - (step - today.start) % size, today.stop, steps.stop)
            hours = (end - step) * clock.step_h
            moments.append(Moment(step, day, clock.local(step), hours, end == today.stop))
            step = end
        return cls(tuple(moments))

    def open_ended(self) -> Self:
        """This window, with nothing due at its end even if that is a midnight."""
        return type(self)((*self.moments[:-1], self.moments[-1]._replace(ends_day=False)))

    def means(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean over each of its steps, of (batch, control step) `values` that span it."""
        if values.shape[-1] == len(self):
            return values
        starts = self.steps - self.first.number
        return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=values.shape[-1])

    @property
    def span(self) -> Span:
        """Its steps' one length, if they have one, and its days."""
        equal = (self.hours == self.first.step_h).all()
        return Span(self.first.step_h if equal else None, len(self.days))

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.moments[part])

    @property
    def first(self) -> Moment:
        """The step that is decided for real. The others are only planned."""
        return self.moments[0]

    @cached_property
    def steps(self) -> NDArray[np.int64]:
        """The number of each step in the run."""
        return np.array([moment.number for moment in self.moments])

    @cached_property
    def hours(self) -> NDArray[np.float64]:
        """The length of each step."""
        return np.array([moment.step_h for moment in self.moments])

    @cached_property
    def day_numbers(self) -> list[int]:
        """The day of each step, counted from the window's first."""
        return [moment.day - self.first.day for moment in self.moments]

    @property
    def days(self) -> range:
        """The days of the run that it touches."""
        return range(self.first.day, self.moments[-1].day + 1)
