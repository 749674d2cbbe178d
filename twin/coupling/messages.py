"""A controller's view as JSON-safe values, for a controller in another process."""

from datetime import date
from types import MappingProxyType
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from twin.clock import Clock
from twin.grids import Follower, grid_from_json, grid_to_json
from twin.plugins import Plugins
from twin.scenario.resolved import Network, Terminal
from twin.scenario.settings import ControlSettings
from twin.uncertainty import Array, ErrorModel, Forecast
from twin.view import View

Json = dict[str, Any]

_ERROR: TypeAdapter[ErrorModel | None] = TypeAdapter(ErrorModel | None)


def view_to_json(view: View, plugins: Plugins) -> Json:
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
    }


def view_from_json(sent: Json, plugins: Plugins) -> View:
    """Devices are looked up by name, so a message never causes a file to be loaded."""
    start, *clock = sent["clock"]
    devices = {
        name: plugins.device(one["type"]).model_validate(one["keys"])
        for name, one in sent["devices"].items()
    }
    terminals = {
        name: tuple(Terminal(*at) for at in own) for name, own in sent["terminals"].items()
    }
    return View(
        Clock(date.fromisoformat(start), *clock),
        MappingProxyType({name: _network(name, one) for name, one in sent["networks"].items()}),
        MappingProxyType(devices),
        MappingProxyType(terminals),
        MappingProxyType({name: _forecast(one) for name, one in sent["forecasts"].items()}),
        ControlSettings.model_validate(sent["control"]),
        sent["seed"],
    )


def _network_to_json(network: Network) -> Json:
    followers = [vars(one) | {"index": one.index.tolist()} for one in network.followers]
    return vars(network) | {"net": grid_to_json(network.net), "followers": followers}


def _network(name: str, sent: Json) -> Network:
    net = grid_from_json(sent["net"], f"the grid of {name!r}")
    followers = (one | {"index": np.array(one["index"], np.int64)} for one in sent["followers"])
    read: Json = {"net": net, "followers": tuple(Follower(**one) for one in followers)}
    return Network(**sent | read)


def _forecast_to_json(forecast: Forecast) -> Json:
    return {
        "day_ahead": forecast.day_ahead.tolist(),
        "kind": forecast.kind,
        "error": _ERROR.dump_python(forecast.error, mode="json"),
        "persistence": forecast.persistence,
        "past_errors": forecast.past_errors.tolist(),
        "exact_intraday": bool(forecast.exact_intraday),
    }


def _forecast(sent: Json) -> Forecast:
    past_errors = sent["past_errors"] or np.empty((0, 0))
    read: Json = {
        "day_ahead": _frozen(sent["day_ahead"]),
        "past_errors": _frozen(past_errors),
        "error": _ERROR.validate_python(sent["error"]),
    }
    return Forecast(**sent | read)


def _frozen(values: Any) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
