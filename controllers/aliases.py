"""The names under which earlier releases offered these parts, which go on working.

docs/upgrading.md has the same table for users.
"""

from collections.abc import Mapping, Sequence
from typing import Self

from twin.model.controller import Decision, Observation
from twin.model.setpoint import Setpoint

from .algorithms.opf import OptimalPowerFlow
from .conic.assembly import Array
from .stages.dispatcher import Dispatcher
from .state import ModelCache, SystemState

Workbench = ModelCache
Search = OptimalPowerFlow


class Situation(SystemState):
    """`SystemState`, with the earlier name of its argument."""

    @classmethod
    def observed(cls, bench: ModelCache, observation: Observation, steps: int | None) -> Self:
        """As `SystemState.observed`."""
        return super().observed(bench, observation, steps)


class Sender(Dispatcher):
    """`Dispatcher`, with the earlier names of its arguments."""

    def __init__(
        self, situation: SystemState, series: Mapping[str, Array], fixed: Mapping[str, Setpoint]
    ) -> None:
        super().__init__(situation, series, fixed)

    def checked(self, searches: Sequence[OptimalPowerFlow]) -> Decision:
        """As `Dispatcher.checked`."""
        return super().checked(searches)
