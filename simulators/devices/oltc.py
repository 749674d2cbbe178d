"""An on-load tap changer."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field

from twin.model.clock import Moment
from twin.model.device import DiscreteDevice
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class TapChanger(DiscreteDevice):
    """A transformer's on-load tap changer, moved within a daily budget.

    With the whole position n, which sets the ratio of each of its transformers:

        tap_min ≤ n ≤ tap_max
        Σ |n(t) − n(t − 1)| ≤ moves_per_day, over each day
    """

    trafo: str | tuple[str, ...] = Field(
        min_length=1,
        description='As "NETWORK:trafo:ID" or "NETWORK:trafo3w:ID", or a list to move together.',
    )
    moves_per_day: int = Field(ge=0, description="How many taps it may move in a day.")
    tap_min: int | None = Field(None, ge=-50, description="By default the grid file's.")
    tap_max: int | None = Field(None, le=50, description="By default the grid file's.")
    tap_initial: int | None = Field(
        None, description="Where it stays without control. By default the grid file's."
    )

    def fitted_to(self, element: Mapping[str, Any]) -> Self:
        """Take what is left out from the grid's row for the first transformer."""
        taps = {}
        columns = {"tap_min": "tap_min", "tap_max": "tap_max", "tap_initial": "tap_pos"}
        for key, column in columns.items():
            value = element[column] if getattr(self, key) is None else getattr(self, key)
            if not math.isfinite(value):
                raise ValueError(f"the grid gives this transformer no {column}; set `{key}`")
            taps[key] = round(value)
        if not taps["tap_min"] <= taps["tap_initial"] <= taps["tap_max"]:
            raise ValueError(
                "tap_initial ({tap_initial}) must lie from tap_min ({tap_min}) "
                "to tap_max ({tap_max})".format(**taps)
            )
        return self.model_copy(update=taps)

    @property
    def positions(self) -> range:
        """From `tap_min` to `tap_max`."""
        return range(self.tap_min or 0, (self.tap_max or 0) + 1)

    @property
    def daily_moves(self) -> int:
        """How many taps it may move in a day."""
        return self.moves_per_day

    @property
    def initial_step(self) -> int:
        """Where it stays without control."""
        return self.tap_initial or 0

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """Move towards the position asked for, as far as the day's budget allows."""
        state = self.moved(setpoint, state, moment)
        return Delivery(tap=state["step"], state=state)

    def model(self, horizon: Horizon) -> list[Block]:
        """The tap is n. The optimiser adds the range, the budget and the rounding."""
        step = horizon.variable()
        return [Block(step=step, tap=step)]
