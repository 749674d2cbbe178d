"""A scenario's networks: their grids, and which series each load and generator follows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from pandapower import pandapowerNet

from twin.errors import InputError, choices
from twin.limits import MAX_BUSES
from twin.model.clock import Clock
from twin.model.forecast import Forecast
from twin.model.grid import Follower, Network
from twin.readers.grids import Grid, find_element, profiles_on, read_grid
from twin.scenario.mistakes import Mistakes
from twin.scenario.resolved import Series
from twin.scenario.settings import NetworkSettings

Nets = Mapping[str, pandapowerNet | None]
"""Every network that the scenario names, with None for a grid that could not be read."""

_SCALED = {"load": ("p_mw", "q_mvar"), "sgen": ("p_mw", "q_mvar"), "gen": ("p_mw",)}
_GENERATORS = ("sgen", "gen")


def read_grids(
    tables: Mapping[str, Mapping[str, Any] | None], folder: Path, mistakes: Mistakes
) -> dict[str, Grid | None]:
    grids: dict[str, Grid | None] = dict.fromkeys(tables)
    buses = 0
    for name, table in tables.items():
        if table is not None and "grid" in table:
            with mistakes.at(f"networks.{name}.grid"):
                grids[name] = grid = read_grid(table["grid"], folder)
                buses += len(grid.net.bus)
        if buses > MAX_BUSES:
            mistakes.add(
                "networks",
                f"those up to {name} have {buses:,} buses, and the limit is {MAX_BUSES:,} in all. "
                "Study fewer at a time.",
            )
            break
    return grids


def network_of(name: str, keys: NetworkSettings, grid: Grid, mistakes: Mistakes) -> Network:
    series_of = {
        (follower.table, follower.column, int(index)): _profile_name(name, follower.profile)
        for follower in grid.followers
        for index in follower.index
    }
    for (table, index), series in _claims(name, keys, grid.net, mistakes).items():
        series_of.update({(table, column, index): series for column in _SCALED[table]})
    groups = defaultdict(list)
    for (table, column, index), series in series_of.items():
        groups[table, column, series].append(index)
    followers = tuple(
        Follower(table, column, np.array(sorted(index), dtype=np.int64), series)
        for (table, column, series), index in groups.items()
    )
    export_price = keys.export_price or keys.price
    return Network(grid.net, followers, keys.price, export_price, keys.v_min_pu, keys.v_max_pu)


def own_profiles(
    name: str, keys: NetworkSettings, grid: Grid, network: Network, clock: Clock
) -> dict[str, Series]:
    """Those of the grid's own profiles that are still followed, as series known exactly."""
    if grid.profiles is None and keys.start is not None:
        raise InputError("this grid has no profiles of its own. Remove it, or move it to a series.")
    followed = {follower.profile for follower in network.followers}
    used = tuple(f for f in grid.followers if _profile_name(name, f.profile) in followed)
    if not used:
        return {}
    try:
        profiles = profiles_on(Grid(grid.net, grid.profiles, used), clock, keys.start)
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


def _claims(
    name: str, keys: NetworkSettings, net: pandapowerNet, mistakes: Mistakes
) -> dict[tuple[str, int], str]:
    """The series that the scenario gives each element."""
    single: dict[tuple[str, int], str] = {}
    for group, text, series in _singles(keys):
        with mistakes.at(f"networks.{name}.{group}.{text}"):
            element = _generator(net, text) if group == "generators" else _load(net, text)
            if element in single:
                raise InputError("{} {} is given a series twice. Keep one.".format(*element))
            single[element] = series
    every = {("load", int(index)): keys.load for index in net.load.index if keys.load}
    return every | single


def _singles(keys: NetworkSettings) -> Iterator[tuple[str, str, str]]:
    yield from (("loads", *pair) for pair in keys.loads.items())
    yield from (("generators", *pair) for pair in keys.generators.items())


def _load(net: pandapowerNet, text: str) -> tuple[str, int]:
    return "load", find_element(net, "load", text.removeprefix("load:"))


def _generator(net: pandapowerNet, text: str) -> tuple[str, int]:
    table, _, rest = text.partition(":")
    if table in _GENERATORS:
        return table, find_element(net, table, rest)
    found = []
    problems: list[str] = []
    for table in [table for table in _GENERATORS if len(net[table])] or ["sgen"]:
        try:
            found.append((table, find_element(net, table, text)))
        except InputError as error:
            problems += error.problems
    if len(found) > 1:
        raise InputError(f'is both an sgen and a gen. Write "sgen:{text}" or "gen:{text}".')
    if not found:
        raise InputError(" ".join(problems))
    return found[0]
