"""What a controller may know of a scenario."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

from twin.model.clock import Clock
from twin.model.device import Device
from twin.model.forecast import Forecast
from twin.model.grid import Network, Terminal
from twin.model.plant_errors import PlantErrors
from twin.model.settings import ControlSettings
from twin.model.tariff import Tariff


@dataclass(frozen=True, eq=False)
class View:
    """Grids, devices and forecasts, but no real values, no events and nothing of the plant's."""

    clock: Clock
    """The control steps, along which the forecasts run too."""
    networks: Mapping[str, Network]
    devices: Mapping[str, Device]
    terminals: Mapping[str, tuple[Terminal, ...]]
    forecasts: Mapping[str, Forecast]
    control: ControlSettings
    seed: int
    plant_step_minutes: int
    """The plant's step, which divides the clock's. A set-point holds for a whole control step."""
    true_plant: PlantErrors | None = None
    """How the plant differs from `networks`, only if the controller needs foresight."""

    @classmethod
    def of(cls, scenario: Any, foresight: bool = False) -> Self:
        """The view of a resolved scenario, which shares nothing changeable with it."""
        forecasts = {
            name: series.forecast.by_control_step(scenario.plant_clock)
            for name, series in scenario.series.items()
        }
        return cls(
            scenario.clock,
            MappingProxyType(copy.deepcopy(dict(scenario.networks))),
            MappingProxyType(copy.deepcopy(dict(scenario.devices))),
            MappingProxyType(dict(scenario.terminals)),
            MappingProxyType(forecasts),
            copy.deepcopy(scenario.control),
            scenario.seed,
            scenario.plant_clock.step_minutes,
            scenario.plant_errors if foresight else None,
        )

    def tariff(self, network: str, series: Mapping[str, Any]) -> Tariff:
        """A network's prices and limits when the series take these values."""
        return Tariff.of(self.networks[network], series, self.control.carbon_price)
