"""SimBench's per-element profiles: who follows which, and their values on a run's steps."""

import math
from collections.abc import Iterator, Mapping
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
from twin.readers.grids.validation import listed

_ZONE = "Europe/Berlin"
_STEP_MINUTES = 15
_FOLLOWED = (
    ("load", "p_mw", "_pload"),
    ("load", "q_mvar", "_qload"),
    ("sgen", "p_mw", ""),
    ("gen", "p_mw", ""),
    ("storage", "p_mw", ""),
)


def with_profiles(net: pandapowerNet, tables: Mapping[str, pd.DataFrame], origin: str) -> Grid:
    """The grid, with those profiles in SimBench's `tables` that its elements name."""
    followers = tuple(_followers(net))
    if not followers or not any(len(table) for table in tables.values()):
        return Grid(net)
    with as_input_error(origin, "its profiles are not in SimBench's form"):
        filled = [table for table in tables.values() if len(table)]
        columns = {name: table[name].to_numpy() for table in filled for name in table}
        used = dict.fromkeys(follower.profile for follower in followers)
        if missing := [name for name in used if name not in columns]:
            raise InputError(
                f"{origin}: its elements follow profiles that it lacks: {listed(missing)}. "
                "Add them, or empty those elements' `profile`."
            )
        times = _times(filled[0]["time"], origin)
        profiles = pd.DataFrame({name: columns[name].astype(float) for name in used}, index=times)
    if len(gaps := profiles.columns[~np.isfinite(profiles).all()]):
        raise InputError(f"{origin}: the profiles {listed(gaps)} have gaps. Fill them.")
    return Grid(net, profiles, followers)


def profiles_on(grid: Grid, clock: Clock, start: date | None) -> dict[str, NDArray[np.float64]]:
    """The followed profiles on a run's steps, with the profiles' day `start` as its first day.

    They go by the wall clock: 08:00 in the run plays the profiles' 08:00, in any zone or season.
    """
    if grid.profiles is None:
        return {}
    index = grid.profiles.index
    first, last = index[0].date(), index[-1].date()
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


def _followers(net: pandapowerNet) -> Iterator[Follower]:
    for table, column, suffix in _FOLLOWED:
        if "profile" in net[table]:
            for name, index in net[table].groupby("profile").groups.items():
                if not pd.isna(name):
                    yield Follower(table, column, index.to_numpy(np.int64), f"{name}{suffix}")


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
