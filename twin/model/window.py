"""The steps that a controller decides together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Moment


@dataclass(frozen=True)
class Window:
    """Consecutive steps: one step, a day, or whatever else a problem looks over."""

    moments: tuple[Moment, ...]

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
