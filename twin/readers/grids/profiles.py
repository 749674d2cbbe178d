"""SimBench's per-element profiles: who follows which, and their values on a run's steps."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.model.clock import Clock
from twin.model.grid import Follower
from twin.readers.grids.model import Grid
from twin.readers.grids.tables import as_input_error
from twin.readers.grids.validation import listed, warn

_ZONE = "Europe/Berlin"
_STEP_MINUTES = 15
_FOLLOWED = (
    ("load", "p_mw", "_pload", "load"),
    ("load", "q_mvar", "_qload", "load"),
    ("sgen", "p_mw", "", "generation"),
    ("gen", "p_mw", "", "generation"),
    ("storage", "p_mw", "", "storage"),
)
"""An element table, its column, what follows `profile` in the profile's name, and its kind."""
_KINDS = {
    "load": "load",
    "powerplants": "generation",
    "renewables": "generation",
    "sgen": "generation",
    "gen": "generation",
    "storage": "storage",
}
"""The kind of profile in each of SimBench's tables. Two kinds may use one name for two profiles."""


def with_profiles(net: pandapowerNet, tables: Mapping[str, pd.DataFrame], origin: str) -> Grid:
    """The grid, with those profiles in SimBench's `tables` that its elements name."""
    named = list(_named_profiles(net))
    if not named:
        return Grid(net)
    with as_input_error(origin, "its profiles are not in SimBench's form"):
        filled = {name: table for name, table in tables.items() if len(table)}
    if not filled:
        warn(
            origin,
            "its elements name a `profile`, but it holds no profiles. Save it with `net.profiles`, "
            "or give them series with `load`, `loads` and `generators`.",
        )
        return Grid(net)
    with as_input_error(origin, "its profiles are not in SimBench's form"):
        labels = _labels((kind, follower.profile) for kind, follower in named)
        found = {label: _profile(filled, *key, origin) for key, label in labels.items()}
        if missing := [label for label, values in found.items() if values is None]:
            raise InputError(
                f"{origin}: its elements follow profiles that it lacks: {listed(missing)}. "
                "Add them, or empty those elements' `profile`."
            )
        profiles = pd.DataFrame(found, index=_shared_times(filled, origin))
    if len(gaps := profiles.columns[~np.isfinite(profiles).all()]):
        raise InputError(f"{origin}: the profiles {listed(gaps)} have gaps. Fill them.")
    followers = (replace(one, profile=labels[kind, one.profile]) for kind, one in named)
    return Grid(net, profiles, tuple(followers))


def profiles_on(grid: Grid, clock: Clock, start: date | None) -> dict[str, NDArray[np.float64]]:
    """The followed profiles on a run's steps, with the profiles' day `start` as its first day.

    They go by the wall clock: 08:00 in the run plays the profiles' 08:00, in any zone or season.
    """
    if grid.profiles is None:
        return _shapes_on(grid, clock, start or clock.start)
    index = grid.profiles.index
    first = index[0].date()
    last = index[-1].date()
    start = start or clock.start
    if start < first or (last - start).days < clock.days - 1:
        latest = last - timedelta(min(clock.days - 1, (last - first).days))
        fix = f"set `networks.NAME.start` to the day that plays the first, {first} to {latest}"
        if (last - first).days < clock.days - 1:
            fix = "lower `time.days`, whatever `networks.NAME.start` is"
        raise InputError(
            f"the grid's profiles cover {first} to {last}, and the run needs {clock.days} day(s) "
            f"from {start}: {fix}."
        )
    rows = index.get_indexer(_instants(clock, start), method="pad").reshape(clock.steps, -1)
    used = dict.fromkeys(follower.profile for follower in grid.followers)
    return {name: grid.profiles[name].to_numpy()[rows].mean(axis=1) for name in used}


def _shapes_on(grid: Grid, clock: Clock, start: date) -> dict[str, NDArray[np.float64]]:
    """Each followed shape's mean in each step, from its values in the middle of each minute."""
    utc = pd.to_datetime(clock.times, unit="s", utc=True)
    wall = utc.tz_convert(clock.timezone).tz_localize(None) + (start - clock.start)
    first_hours = (wall - pd.Timestamp(start.year, 1, 1)).total_seconds().to_numpy() / 3600
    hours = first_hours[:, None] + (np.arange(clock.step_minutes) + 0.5) / 60
    used = dict.fromkeys(follower.profile for follower in grid.followers)
    return {name: grid.shapes[name].at(hours).mean(axis=1) for name in used}


def _named_profiles(net: pandapowerNet) -> Iterator[tuple[str, Follower]]:
    """Each group of elements that names a profile, and the kind of that profile."""
    for table, column, suffix, kind in _FOLLOWED:
        if "profile" not in net[table]:
            continue
        for name, index in net[table].groupby("profile").groups.items():
            if not pd.isna(name):
                yield kind, Follower(table, column, index.to_numpy(np.int64), f"{name}{suffix}")


def _labels(profiles: Iterable[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A name of its own for each (kind, name): a name that is taken gets the kind added."""
    labels: dict[tuple[str, str], str] = {}
    for kind, name in dict.fromkeys(profiles):
        label = name
        while label in labels.values():
            label += f" {kind}"
        labels[kind, name] = label
    return labels


def _profile(
    tables: Mapping[str, pd.DataFrame], kind: str, name: str, origin: str
) -> NDArray[np.float64] | None:
    """The column `name` of the tables of this kind. A table of no known kind serves them all."""
    anywhere = {title: t[name].to_numpy(float) for title, t in tables.items() if name in t}
    if not anywhere:
        return None
    columns = {title: one for title, one in anywhere.items() if _KINDS.get(title, kind) == kind}
    if not columns:
        columns = anywhere
        warn(
            origin,
            f"the {kind} profile {name!r} is taken from the table {listed(columns)}, which is of "
            f"another kind. If that is not meant, add it to a table of {kind} profiles.",
        )
    first = next(iter(columns.values()))
    if not all(np.array_equal(first, other, equal_nan=True) for other in columns.values()):
        raise InputError(
            f"{origin}: the profile {name!r} differs between the tables {listed(columns)}. "
            "Rename one."
        )
    return first


def _shared_times(tables: Mapping[str, pd.DataFrame], origin: str) -> pd.DatetimeIndex:
    first, *others = tables
    stamps = tables[first]["time"]
    for title in others:
        if "time" in tables[title] and not np.array_equal(tables[title]["time"], stamps):
            raise InputError(
                f"{origin}: its profile tables {first} and {title} have different times. "
                "Cut them to the same rows."
            )
    return _times(stamps, origin)


def _times(stamps: pd.Series, origin: str) -> pd.DatetimeIndex:
    """SimBench's stamps are German local time, so an hour is skipped and another comes twice."""
    stamped = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"))
    times = pd.date_range(stamped[0], periods=len(stamps), freq=f"{_STEP_MINUTES}min", tz=_ZONE)
    if len(odd := stamped[times.tz_localize(None) != stamped]):
        raise InputError(
            f"{origin}: its profiles leave SimBench's quarter hours at {odd[0]}. Give them as "
            "series instead, and delete `net.profiles`."
        )
    return times


def _instants(clock: Clock, start: date) -> pd.DatetimeIndex:
    """Evenly spread moments within each step, moved to the profiles' calendar."""
    offsets = 60 * np.arange(0, clock.step_minutes, math.gcd(clock.step_minutes, _STEP_MINUTES))
    utc = pd.to_datetime((clock.times[:, None] + offsets).ravel(), unit="s", utc=True)
    wall = utc.tz_convert(clock.timezone).tz_localize(None) + (start - clock.start)
    return wall.tz_localize(_ZONE, ambiguous=~wall.duplicated(), nonexistent=timedelta(hours=1))
