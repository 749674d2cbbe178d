"""A controller's view as JSON-safe values, for a controller in another process."""

from datetime import date
from types import MappingProxyType
from typing import Any

from twin.model.clock import Clock, PlantClock
from twin.model.forecast import Forecast, read_only
from twin.model.grid import Network, Terminal
from twin.model.plant_errors import PlantErrors
from twin.model.settings import ControlSettings
from twin.model.view import View
from twin.plugins import Plugins
from twin.readers.grids import grid_from_json, grid_to_json
from twin.scenario.saving import forecast_from, forecast_keys, network_from, network_keys

Json = dict[str, Any]


def view_to_json(view: View, plugins: Plugins) -> Json:
    """All of a view, with each device's type under its name in `plugins`."""
    clock = view.clock
    return {
        "clock": [clock.start.isoformat(), clock.days, clock.step_minutes, clock.timezone],
        "networks": {name: _network_to_json(network) for name, network in view.networks.items()},
        "devices": {
            name: {
                "type": plugins.device_name(type(device)),
                "keys": device.model_dump(mode="json", by_alias=True, round_trip=True),
            }
            for name, device in view.devices.items()
        },
        "terminals": {
            name: [[at.network, at.table, int(at.index)] for at in terminals]
            for name, terminals in view.terminals.items()
        },
        "forecasts": {name: _forecast_to_json(one) for name, one in view.forecasts.items()},
        "control": view.control.model_dump(mode="json"),
        "seed": view.seed,
        "plant_step_minutes": view.plant_step_minutes,
        "true_plant": view.true_plant and vars(view.true_plant),
    }


def view_from_json(sent: Json, plugins: Plugins) -> View:
    """Devices are looked up by name, so a message never causes a file to be loaded."""
    start, *rest = sent["clock"]
    clock = Clock(date.fromisoformat(start), *rest)
    plant_clock = clock.divided(sent["plant_step_minutes"])
    forecasts = {name: _forecast(one, plant_clock) for name, one in sent["forecasts"].items()}
    devices = {
        name: plugins.device(one["type"]).model_validate(one["keys"])
        for name, one in sent["devices"].items()
    }
    terminals = {
        name: tuple(Terminal(*at) for at in own) for name, own in sent["terminals"].items()
    }
    return View(
        clock,
        MappingProxyType({name: _network(name, one) for name, one in sent["networks"].items()}),
        MappingProxyType(devices),
        MappingProxyType(terminals),
        MappingProxyType(forecasts),
        ControlSettings.model_validate(sent["control"]),
        sent["seed"],
        plant_clock.step_minutes,
        sent["true_plant"] and PlantErrors(**sent["true_plant"]),
    )


def _network_to_json(network: Network) -> Json:
    return {"keys": network_keys(network), "net": grid_to_json(network.net)}


def _network(name: str, sent: Json) -> Network:
    return network_from(sent["keys"], grid_from_json(sent["net"], f"the grid of {name!r}"))


def _forecast_to_json(forecast: Forecast) -> Json:
    return {
        "keys": forecast_keys(forecast),
        "day_ahead": forecast.plant_day_ahead.tolist(),
        "past_errors": forecast.plant_past_errors.tolist(),
    }


def _forecast(sent: Json, clock: PlantClock) -> Forecast:
    past_errors = read_only(sent["past_errors"]) if sent["past_errors"] else None
    forecast = forecast_from(sent["keys"], read_only(sent["day_ahead"]), past_errors)
    return forecast.by_control_step(clock)
