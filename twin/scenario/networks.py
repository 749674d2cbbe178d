"""A scenario's networks: their grids, and which series each load and generator follows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from pandapower import pandapowerNet

from twin.errors import InputError, choices
from twin.limits import MAX_BUSES
from twin.model.clock import Clock
from twin.model.forecast import Forecast
from twin.model.grid import Follower, Network, own_voltage_limits
from twin.readers.grids import Grid, find_element, profiles_on, read_grid, refuse_converters
from twin.readers.grids.elements import EQUIVALENTS, GENERATORS, LOADS, POWER_COLUMNS
from twin.readers.grids.opendss.engine import INSTALL, is_installed
from twin.readers.grids.opendss.from_pandapower import by_phase, obstacles, unbalanced_elements
from twin.readers.grids.validation import listed, warn
from twin.scenario.mistakes import Mistakes
from twin.scenario.resolved import Series
from twin.scenario.settings import NetworkSettings

Nets = Mapping[str, pandapowerNet | None]
"""Every network that the scenario names, with None for a grid that could not be read."""

_Element = tuple[str, int]
"""A pandapower table, and an id in it."""
_TABLES = {"loads": LOADS, "generators": GENERATORS}
"""Where each key looks for an element that is named without its table."""


def read_grids(
    tables: Mapping[str, Mapping[str, Any] | None], folder: Path, mistakes: Mistakes
) -> dict[str, Grid | None]:
    """Each network's grid, or None where it could not be read."""
    grids: dict[str, Grid | None] = dict.fromkeys(tables)
    buses = 0
    for name, table in tables.items():
        if table is not None and "grid" in table:
            with mistakes.at(f"networks.{name}.grid"):
                grid = read_grid(table["grid"], folder, table.get("enforce_q_limits") is True)
                grids[name] = grid = _with_phases(name, grid, table)
                buses += len(grid.net.bus)
                refuse_converters(grid.net)
        if buses > MAX_BUSES:
            mistakes.add(
                "networks",
                f"those up to {name} have {buses:,} buses, and the limit is {MAX_BUSES:,} in all. "
                "Study fewer at a time.",
            )
            break
    return grids


def _with_phases(name: str, grid: Grid, table: Mapping[str, Any]) -> Grid:
    """The grid as it is to be solved: by phase if it is asked for, or is unbalanced and can be."""
    phases = table.get("phases")
    if grid.opendss_script:
        if phases == 1:
            raise InputError("an OpenDSS feeder is always solved phase by phase. Remove `phases`.")
        return grid
    if phases == 3:
        return by_phase(grid)
    unbalanced = ", ".join(unbalanced_elements(grid.net))
    if phases is not None or not unbalanced:
        return grid
    lacking = [*obstacles(grid.net), *[f"OpenDSS is missing ({INSTALL})"] * (not is_installed())]
    if not lacking:
        return by_phase(grid)
    warn(
        f"networks.{name}.grid",
        f"{unbalanced}: its phases are added up, so one phase's voltage and current can be worse "
        f"than those reported. It is not solved phase by phase, since {'; '.join(lacking)}. Mend "
        "that, or set `phases = 1`.",
    )
    return grid


def network_of(name: str, keys: NetworkSettings, grid: Grid, mistakes: Mistakes) -> Network:
    """The network that `keys` describe. A series that they give replaces the grid's own profile."""
    series_of = {
        (follower.table, follower.column, int(index)): _profile_name(name, follower.profile)
        for follower in grid.followers
        for index in follower.index
    }
    for (table, index), series in _claims(name, keys, grid.net, mistakes).items():
        series_of.update({(table, column, index): series for column in POWER_COLUMNS[table]})
    groups = defaultdict(list)
    for (table, column, index), series in series_of.items():
        groups[table, column, series].append(index)
    followers = tuple(
        Follower(table, column, np.array(sorted(index), dtype=np.int64), series)
        for (table, column, series), index in groups.items()
    )
    price = str(keys.price)  # by now, a number has been replaced by its series' name
    export_price = str(keys.export_price or price)
    network = Network(
        grid.net,
        followers,
        price,
        export_price,
        keys.v_min_pu,
        keys.v_max_pu,
        voltage_limits=keys.voltage_limits,
        enforce_q_limits=keys.enforce_q_limits,
        demand_charge=keys.demand_charge,
        import_limit_mw=_series_name(keys.import_limit_mw),
        export_limit_mw=_series_name(keys.export_limit_mw),
        carbon=_series_name(keys.carbon),
        metered_buses=_metered(name, keys, grid.net, mistakes),
        phases=3 if grid.opendss_script else 1,
        unbalance_max_percent=keys.unbalance_max_percent,
        opendss_script=grid.opendss_script,
    )
    if keys.unbalance_max_percent is not None and not grid.opendss_script:
        mistakes.add(
            f"networks.{name}.unbalance_max_percent",
            "this network is solved as balanced. Set `phases = 3`, or remove this key.",
        )
    with mistakes.at(f"networks.{name}.voltage_limits"):
        _check_voltage_limits(network)
    return network


def _series_name(given: str | float | None) -> str | None:
    return None if given is None else str(given)


def _metered(
    name: str, keys: NetworkSettings, net: pandapowerNet, mistakes: Mistakes
) -> list[int] | None:
    if keys.metered_buses is None:
        return None
    buses = []
    for text in keys.metered_buses:
        with mistakes.at(f"networks.{name}.metered_buses"):
            buses.append(find_element(net, "bus", str(text).removeprefix(f"{name}:")))
    return buses


def own_profiles(
    name: str, keys: NetworkSettings, grid: Grid, network: Network, clock: Clock
) -> dict[str, Series]:
    """Those of the grid's own profiles that are still followed, as series known exactly."""
    if grid.profiles is None and not grid.shapes and keys.start is not None:
        raise InputError("this grid has no profiles of its own. Remove it, or move it to a series.")
    followed = {follower.profile for follower in network.followers}
    used = tuple(f for f in grid.followers if _profile_name(name, f.profile) in followed)
    if not used:
        return {}
    try:
        profiles = profiles_on(replace(grid, followers=used), clock, keys.start)
    except InputError as error:
        raise InputError(*(p.replace(".NAME.", f".{name}.") for p in error.problems)) from None
    return {
        _profile_name(name, profile): Series(Forecast(values), actual=values)
        for profile, values in profiles.items()
    }


def split_place(text: str, nets: Nets, form: str) -> tuple[str, str]:
    """The network in "NETWORK:REST", and the rest."""
    network, colon, rest = (part.strip() for part in text.partition(":"))
    if not colon:
        raise InputError(f'is {text!r}. Write "{form.replace("NETWORK", next(iter(nets), "N"))}".')
    if network not in nets:
        raise InputError(f"there is no network {network!r}. {choices(network, nets)}")
    return network, rest


def _profile_name(network: str, profile: str) -> str:
    """Users' own series have no dot in their names, and a slash would split an HDF5 path."""
    return f"{network}.{quote(profile, safe=' ')}"


def _check_voltage_limits(network: Network) -> None:
    buses = network.net.bus
    if network.voltage_limits == "grid":
        if np.isnan(own_voltage_limits(buses)).all():
            raise InputError(
                'is "grid", but no bus of this grid has a `min_vm_pu` or `max_vm_pu`. Add them, '
                "or give bands by nominal kV."
            )
    elif network.voltage_limits:
        levels = np.unique(buses.vn_kv)
        absent = [kv for kv in network.voltage_limits if not np.isclose(levels, float(kv)).any()]
        if absent:
            raise InputError(
                f"no bus has a nominal voltage of {listed(absent)} kV. Choose from "
                f"{listed((f'{level:g}' for level in levels), most=12)}."
            )
    low_pu, high_pu = network.voltage_band()
    inverted = buses.index[low_pu > high_pu]
    if len(inverted):
        raise InputError(
            f"bus {listed(inverted)} would have its lowest voltage above its highest. Correct its "
            "`min_vm_pu` and `max_vm_pu` in the grid."
        )


def _claims(
    name: str, keys: NetworkSettings, net: pandapowerNet, mistakes: Mistakes
) -> dict[_Element, str]:
    """The series that the scenario gives each element."""
    single: dict[_Element, str] = {}
    for group, text, series in single_series(keys):
        with mistakes.at(f"networks.{name}.{group}.{text}"):
            element = element_named(net, group, text)
            if element in single:
                raise InputError("{} {} is given a series twice. Keep one.".format(*element))
            single[element] = series
    if not keys.load:
        return single
    every = {(table, int(index)): str(keys.load) for table in LOADS for index in net[table].index}
    fixed = net.load.get("opendss_fixed", {})  # as OpenDSS's own multiplier does, it skips these
    every = {key: one for key, one in every.items() if key[0] != "load" or not fixed.get(key[1])}
    return every | single


def single_series(keys: NetworkSettings) -> Iterator[tuple[str, str, str]]:
    """Each entry of `loads` and `generators`: that key, the element as written, and its series."""
    yield from (("loads", *pair) for pair in keys.loads.items())
    yield from (("generators", *pair) for pair in keys.generators.items())


def element_named(net: pandapowerNet, group: str, text: str) -> _Element:
    """The element that an entry of `loads` or `generators` names, by "TABLE:ID", id or name."""
    table, colon, rest = text.partition(":")
    if colon and table in POWER_COLUMNS:
        searches = [(table, rest)]
    else:
        present = [table for table in _TABLES[group] if len(net[table])]
        searches = [(table, text) for table in present or _TABLES[group][:1]]
    found = []
    problems: list[str] = []
    for table, wanted in searches:
        try:
            found.append((table, find_element(net, table, wanted)))
        except InputError as error:
            problems += error.problems
    if not found:
        raise InputError(" ".join([*problems, *_hints(net, group, text)]))
    if [table for table, _ in found[:2]] == ["sgen", "gen"]:
        raise InputError(f'is both an sgen and a gen. Write "sgen:{text}" or "gen:{text}".')
    return found[0]


def _hints(net: pandapowerNet, group: str, text: str) -> Iterator[str]:
    """What to say of a name that belongs to an element of another kind."""
    table, colon, rest = text.partition(":")
    if colon and table in net and table not in POWER_COLUMNS:
        yield f"Only these can follow a series: {', '.join(POWER_COLUMNS)}."
    for other in ("storage", *EQUIVALENTS):
        if (net[other]["name"] == text).any():
            yield f'For the {other} of that name, write "{other}:{text}".'
    if group == "generators" and len(net.ext_grid):
        slacks = {*map(str, net.ext_grid.index), *net.ext_grid["name"]}
        if (rest or text) in slacks:
            yield "The slack supplies the balance, so it cannot follow a series."
