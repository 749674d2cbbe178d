"""`twin check`: what a scenario was understood to say."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from twin.errors import InputError, InputWarning, RunError
from twin.model.clock import hidden_swings
from twin.model.grid import Network
from twin.model.horizon import Horizon
from twin.model.model_checks import blocks_of
from twin.model.view import View
from twin.network import verify
from twin.plugins import Plugins, PluginSource, SchemeSpec, SimulatorSpec
from twin.readers.grids.elements import EQUIVALENTS, GENERATORS, LOADS, running, total_mw
from twin.scenario import Scenario, ScenarioSource, Series
from twin.simulation.running import resolve


def check(
    scenario: ScenarioSource,
    *,
    scheme: SchemeSpec | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    simulator: Mapping[str, SimulatorSpec] | None = None,
) -> dict[str, Any]:
    """Read a scenario as a run would, and describe it in JSON-safe values.

    Raises `InputError` with every mistake, or where the controller's model of a grid differs from
    pandapower's.
    """
    plugins = Plugins(plugin, simulator)
    loaded = resolve(scenario, set=set, scheme=scheme, seed=seed, plugins=plugins)
    plugins.controller(loaded.control.scheme)
    try:
        differences = verify(View.of(loaded), strict=True)
    except InputError as error:
        origin = loaded.name if isinstance(scenario, Mapping) else scenario
        raise InputError(*(f"{origin}: {problem}" for problem in error.problems)) from None
    _try_models(loaded)
    plant_clock = loaded.plant_clock
    swings = {name: series.hidden_swing for name, series in loaded.series.items()}
    for sentence in hidden_swings(swings, plant_clock.step_minutes):
        warnings.warn(sentence, InputWarning, stacklevel=2)
    return {
        "name": loaded.name,
        "time": {
            **loaded.settings["time"],
            "steps": loaded.clock.steps,
            "plant_step_minutes": plant_clock.step_minutes,
            "plant_steps": plant_clock.steps,
        },
        "scheme": loaded.control.scheme,
        "seed": loaded.seed,
        "networks": {n: _network(one, differences[n]) for n, one in loaded.networks.items()},
        "series": {name: _series(one) for name, one in loaded.series.items()},
        "devices": {name: _device(loaded, name) for name in loaded.devices},
        "events": loaded.settings["events"],
        "settings": loaded.settings,
    }


def _try_models(scenario: Scenario) -> None:
    """Only a warning, since a scheme with no optimiser never asks for a device's model."""
    for name, device in scenario.devices.items():
        try:
            blocks_of(name, device, Horizon(2, scenario.clock.step_h))
        except RunError as error:
            warnings.warn(f"{error} Schemes that optimise will fail.", InputWarning, stacklevel=3)


def _network(network: Network, difference: float) -> dict[str, Any]:
    loads = _elements(network, LOADS)
    generators = _elements(network, GENERATORS)
    others = {table: _elements(network, (table,)) for table in ("storage", *EQUIVALENTS)}
    return {
        "buses": len(network.net.bus),
        "load_mw": loads.power_mw,
        "loads": loads.units,
        "constant_loads": loads.constant,
        "generation_mw": generators.power_mw,
        "generators": generators.units,
        "constant_generators": generators.constant,
        "other_elements": [
            {"table": table, **found._asdict()} for table, found in others.items() if found.units
        ],
        "price": network.price,
        "export_price": network.export_price,
        "v_min_pu": network.v_min_pu,
        "v_max_pu": network.v_max_pu,
        "voltage_bands": _voltage_bands(network) if network.voltage_limits else [],
        "model_difference_pu": float(difference),
    }


class _Elements(NamedTuple):
    """A grid's own elements of one kind that are in service."""

    power_mw: float
    units: int
    constant: int
    """How many of them follow no series."""


def _elements(network: Network, tables: tuple[str, ...]) -> _Elements:
    units = 0
    constant = 0
    for table in tables:
        ids = running(network.net, table).index
        units += len(ids)
        constant += len(ids.difference(list(network.series_of(table))))
    return _Elements(total_mw(network.net, tables), units, constant)


def _voltage_bands(network: Network) -> list[dict[str, Any]]:
    """Each pair of limits and how many buses have it, the commonest first."""
    bands = Counter(zip(*network.voltage_band(), strict=True))
    return [
        {"v_min_pu": float(low_pu), "v_max_pu": float(high_pu), "buses": buses}
        for (low_pu, high_pu), buses in bands.most_common()
    ]


def _series(series: Series) -> dict[str, Any]:
    forecast = series.forecast
    if series.actual is None:
        actual = "drawn"
    elif series.intraday is None and forecast.exact_intraday:
        actual = "as forecast"
    else:
        actual = "as intraday" if forecast.exact_intraday else "recorded"
    return {
        "kind": forecast.kind,
        "min": float(forecast.day_ahead.min()),
        "mean": float(forecast.day_ahead.mean()),
        "max": float(forecast.day_ahead.max()),
        "actual": actual,
        "error": forecast.error.model if forecast.error else None,
    }


def _device(scenario: Scenario, name: str) -> dict[str, Any]:
    return {
        "type": scenario.settings["devices"][name]["type"],
        "terminals": [*map(str, scenario.terminals[name])],
        "series": scenario.devices[name].followed_series,
    }
