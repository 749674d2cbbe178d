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
    """A transformer's on-load tap changer, moved within a daily budget."""

    trafo: str = Field(description='The transformer, as "NETWORK:trafo:ID".')
    moves_per_day: int = Field(ge=0, description="How many taps it may move in a day.")
    tap_min: int | None = Field(None, ge=-50, description="By default the grid file's.")
    tap_max: int | None = Field(None, le=50, description="By default the grid file's.")
    tap_initial: int | None = Field(
        None, description="Where it stays without control. By default the grid file's."
    )

    def fitted_to(self, element: Mapping[str, Any]) -> Self:
        taps = {}
        for key, column in [("tap_min",) * 2, ("tap_max",) * 2, ("tap_initial", "tap_pos")]:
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
        return range(self.tap_min or 0, (self.tap_max or 0) + 1)

    @property
    def daily_moves(self) -> int:
        return self.moves_per_day

    @property
    def initial_step(self) -> int:
        return self.tap_initial or 0

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        state = self.moved(setpoint, state, moment)
        return Delivery(tap=state["step"], state=state)

    def model(self, horizon: Horizon) -> list[Block]:
        step = horizon.variable()
        return [Block(step=step, tap=step)]
