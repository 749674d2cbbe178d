"""A scenario with everything read and checked: all that a run needs, and no paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Clock
from twin.model.device import Device
from twin.model.forecast import Forecast
from twin.model.grid import Network, Terminal
from twin.model.settings import ControlSettings
from twin.scenario.events import Event, PlantSettings


@dataclass(frozen=True)
class Series:
    """A forecast, and what the file recorded beside it, for each step of the run."""

    forecast: Forecast
    intraday: NDArray[np.float64] | None = None
    actual: NDArray[np.float64] | None = None
    """A series known exactly has its forecast here."""


@dataclass(frozen=True)
class Scenario:
    name: str
    settings: Mapping[str, Any]
    """The keys as resolved, JSON-safe. Each device's table has its `type` and every parameter."""
    clock: Clock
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
