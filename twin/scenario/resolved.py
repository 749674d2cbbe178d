"""A scenario with everything read and checked: all that a run needs, and no paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Clock, PlantClock
from twin.model.device import Device
from twin.model.forecast import Forecast
from twin.model.grid import Network, Terminal
from twin.model.plant_errors import PlantErrors
from twin.model.settings import ControlSettings
from twin.scenario.events import Event, PlantSettings


@dataclass(frozen=True)
class Series:
    """A forecast, and what the file recorded beside it, for each plant step of the run."""

    forecast: Forecast
    intraday: NDArray[np.float64] | None = None
    actual: NDArray[np.float64] | None = None
    """A series known exactly has its forecast here."""
    hidden_swing: float = 0.0
    """How far a load or generator's file strays from its means over the plant steps."""


@dataclass(frozen=True)
class Scenario:
    """All that decides a run, but for the code of its controller and devices."""

    name: str
    settings: Mapping[str, Any]
    """The keys as resolved, JSON-safe. Each device's table has its `type` and every parameter."""
    clock: Clock
    """The control steps."""
    series: Mapping[str, Series]
    networks: Mapping[str, Network]
    devices: Mapping[str, Device]
    terminals: Mapping[str, tuple[Terminal, ...]]
    control: ControlSettings
    plant: PlantSettings
    events: tuple[Event, ...]
    """With their times zone-aware, and branches named by id."""
    seed: int
    draw: int = 0
    """0 uses the recorded values. From 1, they are replaced by that draw of the error models."""

    @property
    def plant_errors(self) -> PlantErrors:
        """How the real grids differ from their files."""
        plant = self.plant
        spreads = plant.impedance_factor, plant.impedance_spread, plant.load_spread
        return PlantErrors(*spreads, self.seed, self.draw)

    @cached_property
    def plant_clock(self) -> PlantClock:
        """The plant steps, along which the series and events run."""
        minutes = self.settings["time"].get("plant_step_minutes")
        return self.clock.divided(minutes or self.clock.step_minutes)
