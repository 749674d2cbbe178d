"""Warnings about what a scenario leaves unused of a grid, or gives it to no effect."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from pandapower.topology import unsupplied_buses

from twin.model.grid import Network, own_voltage_limits
from twin.readers.grids.elements import (
    EQUIVALENTS,
    LOADS,
    POWER_COLUMNS,
    active_power_mw,
    running,
)
from twin.readers.grids.validation import listed, warn
from twin.scenario.networks import element_named, single_series
from twin.scenario.resolved import Scenario
from twin.scenario.settings import NetworkSettings

_LIMIT_KEYS = {"v_min_pu", "v_max_pu"}


def warn_of_networks(
    scenario: Scenario, all_keys: Mapping[str, NetworkSettings], origin: str
) -> None:
    """Warn of unused voltage limits, of series that change nothing, and of endless storage."""
    for name, keys in all_keys.items():
        network = scenario.networks[name]
        problems = [
            *_unused_voltage_limits(keys, network),
            *_idle_load_series(keys, network),
            *_idle_single_series(keys, network),
            *_own_storage(scenario, name),
            *_own_regulators(scenario, name),
        ]
        warn(origin, *(f"networks.{name}.{problem}" for problem in problems))


def _unused_voltage_limits(keys: NetworkSettings, network: Network) -> Iterator[str]:
    if keys.voltage_limits or _LIMIT_KEYS & keys.model_fields_set:
        return
    if isinstance(keys.grid, str) and keys.grid == "ieee33":  # it is no file of the user's
        return
    own = own_voltage_limits(network.net.bus[network.net.bus.in_service])
    differs = np.abs(own - [keys.v_min_pu, keys.v_max_pu]) > 1e-9
    if differs.any():
        yield (
            f"voltage_limits: the grid gives {differs.any(axis=1).sum()} of its buses voltage "
            f"limits of their own, but all are held to {keys.v_min_pu:g} to {keys.v_max_pu:g} pu. "
            'Set `voltage_limits = "grid"` to use them, or set `v_min_pu` and `v_max_pu`.'
        )


def _idle_load_series(keys: NetworkSettings, network: Network) -> Iterator[str]:
    if not keys.load:
        return
    net = network.net
    if all(running(net, table).empty for table in LOADS):
        yield (
            f"load: the grid has no load in service, so the series {keys.load!r} changes nothing. "
            "Add loads to the grid, or remove this key."
        )
    for table in EQUIVALENTS:
        rows = running(net, table)
        powered = rows.index[rows[list(POWER_COLUMNS[table])].any(axis=1)]
        constant = powered.difference(list(network.series_of(table)))
        if len(constant):
            yield (
                f"load: {table} {listed(constant)} stands for another grid, and stays constant. To "
                f'vary its power, add "{table}:{constant[0]}" to `loads` with a series.'
            )


def _idle_single_series(keys: NetworkSettings, network: Network) -> Iterator[str]:
    entries = list(single_series(keys))
    net = network.net
    cut_off = unsupplied_buses(net) if entries else set()
    for group, text, series in entries:
        table, index = element_named(net, group, text)
        row = net[table].loc[index]
        columns = POWER_COLUMNS[table]
        if not (row.in_service and net.bus.in_service[row.bus]):
            reason = "is out of service, or its bus is. Put it in service"
        elif row.bus in cut_off:
            reason = f"is on bus {row.bus}, which has no supply. Connect that bus"
        elif row.get("scaling") == 0:
            reason = "has a `scaling` of 0, which the series multiplies. Set that to 1"
        elif not row[list(columns)].any():
            reason = (
                f"has a `{columns[0]}` of 0, which the series multiplies. Write its rated power"
            )
        else:
            continue
        yield (
            f"{group}.{text}: the series {series!r} moves no power, since {table} {index} "
            f"{reason} in the grid."
        )


def _own_storage(scenario: Scenario, name: str) -> Iterator[str]:
    """The grid's storage has a power but no state, so nothing stops it when it is empty or full."""
    network = scenario.networks[name]
    followed = network.series_of("storage")
    charging_mw = active_power_mw(network.net, "storage")
    replacement = (
        "To have its energy counted and a scheme dispatch it, take it out of service and add an "
        "`ess` device at its bus, with `capacity_mwh` and `rated_mw`."
    )
    constant = [index for index in charging_mw.index if index not in followed]
    if constant:
        yield (
            f"grid: storage {_named(network.net.storage.loc[constant])} keeps its saved power in "
            f"every step, and never runs empty or full. {replacement}"
        )
    overrun = []
    for index in charging_mw.index.intersection(list(followed)):
        if followed[index] not in scenario.settings["series"]:
            continue  # SimBench worked out its own profiles within each unit's capacity
        series = scenario.series[followed[index]]
        factors = series.forecast.day_ahead if series.actual is None else series.actual
        charged_mwh = np.cumsum(charging_mw[index] * factors) * scenario.clock.step_h
        if not _holds(network.net.storage.loc[index], charged_mwh):
            overrun.append(index)
    if overrun:
        yield (
            f"grid: storage {_named(network.net.storage.loc[overrun])} follows its series beyond "
            f"the energy that it can hold. {replacement}"
        )


def _own_regulators(scenario: Scenario, name: str) -> Iterator[str]:
    """A regulator undoes what a device does to its voltage, and the two can work
    against each other."""
    network = scenario.networks[name]
    own = [one for one in network.own_controls() if one.startswith("trafo")]
    if own and any(at.network == name for ats in scenario.terminals.values() for at in ats):
        names = network.net.trafo["name"][[int(one.partition(":")[2]) for one in own]]
        yield (
            f"grid: regulator {listed(names)} moves by its own control. The optimisers read its "
            "tap but do not foresee its next move, so they can work against it. To have a scheme "
            "move it, add an `oltc` device on it."
        )


def _holds(unit: pd.Series, charged_mwh: np.ndarray) -> bool:
    """Whether min_e <= E0 + charged <= max_e throughout, with the best E0 if none is saved."""
    least, most, soc_percent = unit.reindex(["min_e_mwh", "max_e_mwh", "soc_percent"]).astype(float)
    least = np.nan_to_num(least)
    change = np.r_[0.0, charged_mwh]
    initial = least - change.min() if np.isnan(soc_percent) else most * soc_percent / 100
    energy = initial + change
    return bool(energy.min() >= least - 1e-9 and energy.max() <= most + 1e-9)


def _named(rows: pd.DataFrame) -> str:
    names = rows["name"].items()
    return listed(f"{index} ({name})" if name else index for index, name in names)
