"""From a scenario's keys to a `Scenario`, or to a list of all that is wrong with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.model.clock import Clock
from twin.model.grid import Network
from twin.model.settings import ControlSettings
from twin.plugins import Plugins, SchemeSpec
from twin.scenario import size
from twin.scenario.devices import place_devices
from twin.scenario.document import Document, ScenarioSource, plain_copy, read_document
from twin.scenario.event_checks import resolve_events
from twin.scenario.events import PlantSettings
from twin.scenario.mistakes import Mistakes, Model, keys_of
from twin.scenario.network_warnings import warn_of_networks
from twin.scenario.networks import network_of, own_profiles, read_grids
from twin.scenario.overrides import as_changes, override, override_all
from twin.scenario.plausibility import warn_if_implausible
from twin.scenario.resolved import Scenario, Series
from twin.scenario.series import (
    Use,
    as_table,
    check_columns,
    check_history,
    check_levels,
    kinds_of,
    name_constants,
    network_uses,
    read_levels,
)
from twin.scenario.settings import (
    NetworkSettings,
    SeriesSettings,
    Settings,
    SimulatorSettings,
    TimeSettings,
    TopSettings,
)
from twin.scenario.simulators import check_aliases, sample_series

Tables = dict[str, dict[str, Any] | None]


def load_scenario(
    source: ScenarioSource,
    *,
    set: Mapping[str, Any] | None = None,
    scheme: SchemeSpec | None = None,
    seed: int | None = None,
    plugins: Plugins | None = None,
    forecasts_only: bool = False,
) -> Scenario:
    """Read and check a TOML file, a folder with a scenario.toml, a built-in name or a dict.

    `set` maps dotted keys to values. `plugins` learns any class or file that is given in place of
    a name, so `plugins.controller(scenario.control.scheme)` works afterwards.

    `forecasts_only` is for planning days that have not happened yet. A series' intraday and actual
    values may then stop early, and are left out of the scenario.
    """
    document, plugins = read_document(source), plugins or Plugins()
    mistakes = Mistakes(document.origin)
    override_all(document, as_changes(set), mistakes)
    if seed is not None:
        with mistakes.at("--seed"):
            override(document, "seed", seed)
    if scheme is not None:
        with mistakes.at("--scheme"):
            override(document, "control.scheme", plugins.scheme_name(scheme))
    parts = _Parts.of(document.keys, plugins, mistakes)
    scenario = _resolved(document, parts, plugins, mistakes, forecasts_only)
    warn_if_implausible(scenario, document.origin)
    return scenario


def scenario_from_parts(
    name: str,
    settings: Mapping[str, Any],
    networks: Mapping[str, Network],
    series: Mapping[str, Series],
    draw: int = 0,
    plugins: Plugins | None = None,
) -> Scenario:
    """Rebuild a scenario from its `settings`, networks and series, reading no file.

    The settings are checked again, since they come from a run file that anyone may have written.
    """
    mistakes, plugins = Mistakes(name), plugins or Plugins()
    parts = _Parts.of(mistakes.table("settings", plain_copy(settings, name)), plugins, mistakes)
    nets = {name: network.net for name, network in networks.items()}
    clock = _clock(parts, sum(len(net.bus) for net in nets.values()), len(series), mistakes)
    placed = place_devices(parts.devices, nets, plugins, mistakes)
    kinds_of(series, placed.uses, mistakes)
    events = resolve_events(parts.events, _plant_clock(parts, clock), nets, parts.devices, mistakes)
    mistakes.raise_any()
    assert clock and parts.control and parts.plant and parts.top
    return Scenario(
        name,
        settings,
        clock,
        series,
        placed.fitted_into(networks),
        placed.devices,
        placed.terminals,
        parts.control,
        parts.plant,
        events,
        parts.top.seed,
        draw,
    )


@dataclass(frozen=True)
class _Parts:
    """A scenario's tables. Each is checked apart, so that a mistake in one hides none elsewhere."""

    top: TopSettings | None
    time: TimeSettings | None
    control: ControlSettings | None
    plant: PlantSettings | None
    series: Tables
    networks: Tables
    devices: Tables
    simulators: Tables
    events: Any

    @classmethod
    def of(cls, keys: dict[str, Any], plugins: Plugins, mistakes: Mistakes) -> "_Parts":
        keys = mistakes.respelled("", keys, keys_of(Settings))
        size.check_counts(keys, mistakes)

        def checked(model: type[Model], key: str) -> Model | None:
            return mistakes.validated(model, key, mistakes.table(key, keys.get(key, {})))

        def named(key: str) -> Tables:
            return mistakes.named_tables(key, keys.get(key, {}))

        if keys.get("networks", {}) == {}:
            mistakes.add("networks", "there are none. Add [networks.NAME] with `grid` and `price`.")
        if isinstance(keys.get("series"), dict):
            keys["series"] = {name: as_table(one) for name, one in keys["series"].items()}
        _name_scheme(keys.get("control"), plugins, mistakes)
        top = {key: keys[key] for key in TopSettings.model_fields if key in keys}
        return cls(
            mistakes.validated(TopSettings, "", top),
            checked(TimeSettings, "time"),
            checked(ControlSettings, "control"),
            checked(PlantSettings, "plant"),
            named("series"),
            named("networks"),
            named("devices"),
            named("simulators"),
            keys.get("events", []),
        )


def _name_scheme(control: Any, plugins: Plugins, mistakes: Mistakes) -> None:
    if not isinstance(control, dict) or "scheme" not in control:
        return
    spec = control.pop("scheme")
    with mistakes.at("control.scheme"):
        if isinstance(spec, str) and ".py" in spec:
            raise InputError(
                "a scenario cannot load code. Give the class's name here and its file with "
                "--plugin, or use --scheme FILE.py:CLASS."
            )
        control["scheme"] = plugins.scheme_name(spec)


def _clock(parts: _Parts, buses: int, series: int, mistakes: Mistakes) -> Clock | None:
    """The run's clock, if it is sound and the job is of a size that we accept."""
    time = parts.time if parts.time and size.run_fits(parts.time, buses, series, mistakes) else None
    if parts.control:
        days, step_minutes = (time.days, time.step_minutes) if time else (1, 60)
        size.check_plans(parts.control, days, step_minutes, buses, mistakes)
    return Clock(time.start, time.days, time.step_minutes, time.timezone) if time else None


def _plant_clock(parts: _Parts, clock: Clock | None) -> Clock | None:
    """The plant's steps, along which series and events run."""
    if clock is None or parts.time is None:
        return None
    return clock.divided(parts.time.plant_step_minutes or clock.step_minutes)


def _resolved(
    document: Document, parts: _Parts, plugins: Plugins, mistakes: Mistakes, forecasts_only: bool
) -> Scenario:
    network_keys = _validated(NetworkSettings, "networks", parts.networks, mistakes)
    grids = read_grids(parts.networks, document.folder, mistakes)
    nets = {name: grid.net if grid else None for name, grid in grids.items()}
    read = [grid for grid in grids.values() if grid]
    count = len(parts.series) + sum(len(grid.followers) for grid in read)
    clock = _clock(parts, sum(len(grid.net.bus) for grid in read), count, mistakes)
    steps = _plant_clock(parts, clock)
    placed = place_devices(parts.devices, nets, plugins, mistakes)
    series_keys = _validated(SeriesSettings, "series", parts.series, mistakes)
    series = _series(
        series_keys, parts, placed.uses, steps, document.folder, mistakes, forecasts_only
    )
    networks = {}
    for name, keys in network_keys.items():
        if grid := grids[name]:
            named, constants = name_constants(name, keys, steps, mistakes)
            series |= constants
            networks[name] = network_of(name, named, grid, mistakes)
            with mistakes.at(f"networks.{name}.start"):
                series |= own_profiles(name, keys, grid, networks[name], steps) if steps else {}
    events = resolve_events(parts.events, steps, nets, parts.devices, mistakes)
    simulators = _validated(SimulatorSettings, "simulators", parts.simulators, mistakes)
    check_aliases(parts.simulators, series_keys, plugins, mistakes)
    mistakes.raise_any()
    assert clock and steps and parts.time and parts.control and parts.plant and parts.top
    for name, one in simulators.items():
        with mistakes.at(f"simulators.{name}"):
            series |= sample_series(name, one, series_keys, series, steps, document.folder, plugins)
    mistakes.raise_any()
    settings = Settings(
        **parts.top.model_dump(),
        time=parts.time,
        series=series_keys,
        networks=network_keys,
        devices=placed.settings,
        simulators=simulators,
        control=parts.control,
        plant=parts.plant,
        events=events,
    )
    scenario = Scenario(
        document.name,
        settings.model_dump(mode="json"),
        clock,
        series,
        placed.fitted_into(networks),
        placed.devices,
        placed.terminals,
        parts.control,
        parts.plant,
        events,
        settings.seed,
    )
    warn_of_networks(scenario, network_keys, document.origin)
    return scenario


def _validated(
    model: type[Model], key: str, tables: Tables, mistakes: Mistakes
) -> dict[str, Model]:
    """The sound ones among `tables`, whose misspelled keys are put right for the later checks."""
    sound = {}
    for name, table in tables.items():
        if table is not None:
            tables[name] = table = mistakes.respelled(f"{key}.{name}", table, keys_of(model))
            if (checked := mistakes.validated(model, f"{key}.{name}", table)) is not None:
                sound[name] = checked
    return sound


def _series(
    sound: Mapping[str, SeriesSettings],
    parts: _Parts,
    device_uses: list[Use],
    clock: Clock | None,
    folder: Path,
    mistakes: Mistakes,
    forecasts_only: bool,
) -> dict[str, Series]:
    uses = [use for name, keys in parts.networks.items() for use in network_uses(name, keys or {})]
    kinds, series = kinds_of(parts.series, uses + device_uses, mistakes), {}
    for name, table in parts.series.items():
        with mistakes.at(f"series.{name}"):
            if name in sound and check_levels(name, sound[name], mistakes) and clock:
                series[name] = read_levels(
                    name, sound[name], kinds[name], clock, folder, forecasts_only
                )
            else:
                check_columns(table or {}, folder)
    check_history(series, mistakes)
    return series
