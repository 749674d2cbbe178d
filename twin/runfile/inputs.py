"""A resolved scenario inside a run file, and the fingerprint of one."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from twin.model.grid import Network
from twin.plugins import Plugins
from twin.readers.grids import grid_from_json, grid_to_json
from twin.runfile.datasets import constant, coordinate, named_group, ordered_group
from twin.runfile.names import group_name
from twin.runfile.reader import RunFile, as_damage
from twin.scenario import Scenario, Series, scenario_from_parts
from twin.scenario.document import Document
from twin.scenario.mistakes import Mistakes
from twin.scenario.overrides import override_all
from twin.scenario.saving import forecast_from, forecast_keys, network_from, network_keys

_ALREADY_READ = ("time", "series", "networks", "simulators")


def fingerprint(scenario: Scenario, plugins: Plugins) -> str:
    """A hash of all that decides a run's numbers, the scheme and plugin files included."""
    values = _described(scenario)
    settings = values["settings"]
    # Neither where the inputs were read from nor the number of threads changes a result.
    del settings["series"], settings["networks"], settings["control"]["threads"]
    if settings.get("currency") is None:  # as in files from before the key
        settings.pop("currency", None)
    head = [version("sop-twin"), values, sorted(file["sha256"] for file in plugins.files)]
    digest = hashlib.sha256(json.dumps(head).encode())
    for network in scenario.networks.values():
        digest.update(grid_to_json(network.net).encode())
    for series in scenario.series.values():
        for key, array in [("day_ahead", series.forecast.day_ahead), *_recorded(series)]:
            digest.update(f"{key}{array.shape}".encode() + array.astype(float).tobytes())
    return digest.hexdigest()


def write_inputs(file: h5py.File, scenario: Scenario, plugins: Plugins) -> None:
    """Write /inputs, from which the scenario can be rebuilt with no other file."""
    group = file.create_group("inputs")
    constant(group, "scenario", json.dumps(_described(scenario)))
    constant(group, "plugins", json.dumps(plugins.files))
    grids, all_series = ordered_group(group, "grids"), ordered_group(group, "series")
    for name, network in scenario.networks.items():
        constant(named_group(grids, name), "net", grid_to_json(network.net))
    for name, series in scenario.series.items():
        own = named_group(all_series, name)
        for key, array in _recorded(series):
            dims = [file["time"]]
            if key == "past_errors":
                days, slots = np.arange(-len(array), 0), np.arange(array.shape[1])
                dims = [coordinate(own, "past_day", days), coordinate(own, "slot", slots)]
            constant(own, key, array, dims)


def read_plugin_files(file: RunFile) -> dict[str, str]:
    """The name of each plugin file that the run was given, by its hash."""
    with as_damage(file.path):
        return {one["sha256"]: one["name"] for one in json.loads(file.h5["inputs/plugins"][()])}


def read_scenario(
    file: RunFile, plugins: Plugins, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario as it was run, but for `changes` to its dotted keys."""
    with as_damage(file.path):
        saved = json.loads(file.h5["inputs/scenario"][()])
        scenario = scenario_from_parts(
            str(file.path),
            _changed(saved["settings"], changes or {}, file.path),
            {name: _network(file, name, keys) for name, keys in saved["networks"].items()},
            {name: _series(file, name, keys) for name, keys in saved["series"].items()},
            int(saved["draw"]),
            plugins,
        )
        if scenario.plant_clock.steps != len(file.h5["time"]):
            raise ValueError("its clock does not fit its rows")
        return replace(scenario, name=str(saved["name"]))


def _changed(settings: dict[str, Any], changes: Mapping[str, Any], path: Path) -> dict[str, Any]:
    document, mistakes = Document(settings, path.stem, str(path), path.parent), Mistakes(str(path))
    fixed = [key for key in changes if str(key).split(".")[0].strip(' "') in _ALREADY_READ]
    for key in fixed:
        mistakes.add(
            f"--set {key}",
            "a run file holds its period, series and grids as they were read. "
            "To change those, run the scenario file.",
        )
    override_all(document, {k: v for k, v in changes.items() if k not in fixed}, mistakes)
    mistakes.raise_any()
    return document.keys


def _described(scenario: Scenario) -> dict[str, Any]:
    """All but the grids and the series' values, JSON-safe."""
    # A study may have replaced these since the settings were read.
    current = {
        "seed": scenario.seed,
        "control": scenario.control.model_dump(mode="json"),
        "plant": scenario.plant.model_dump(mode="json"),
        "events": [event.model_dump(mode="json") for event in scenario.events],
    }
    return {
        "name": scenario.name,
        "settings": {**scenario.settings, **current},
        "series": {name: forecast_keys(one.forecast) for name, one in scenario.series.items()},
        "networks": {name: network_keys(network) for name, network in scenario.networks.items()},
        "draw": scenario.draw,
    }


def _network(file: RunFile, name: str, keys: dict[str, Any]) -> Network:
    text = file.h5[f"inputs/grids/{group_name(name)}/net"][()].decode()
    return network_from(keys, grid_from_json(text, f"{file.path}: the grid of {name!r}"))


def _recorded(series: Series) -> Iterator[tuple[str, Any]]:
    arrays = {
        "intraday": series.intraday,
        "actual": series.actual,
        "past_errors": series.forecast.past_errors,
    }
    return ((key, array) for key, array in arrays.items() if array is not None and array.size)


def _series(file: RunFile, name: str, keys: dict[str, Any]) -> Series:
    recorded = {key: data[()] for key, data in file.h5[f"inputs/series/{group_name(name)}"].items()}
    played = file.h5[f"series/{group_name(name)}"]
    forecast = forecast_from(keys, played["day_ahead"][()], recorded.get("past_errors"))
    hidden_swing = float(played.attrs.get("hidden_swing", 0.0))
    return Series(forecast, recorded.get("intraday"), recorded.get("actual"), hidden_swing)
