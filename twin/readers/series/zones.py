"""Time zones: the ones that files name, and the way from a wall clock to UTC."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
"""Seconds since 1970, in UTC or on a wall clock."""
DAY = 86400
EPOCH = datetime(1970, 1, 1)

# Publishers write CET for the clock of Central Europe all year, but EST for a fixed offset.
_SEASONAL = {
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/Lisbon": "wet west",
    "Europe/London": "bst",
    "America/New_York": "edt ept",
    "America/Chicago": "cdt cpt",
    "America/Denver": "mdt mpt",
    "America/Los_Angeles": "pdt ppt",
    "Australia/Sydney": "aedt",
    "Pacific/Auckland": "nzdt",
}
_FIXED_HOURS = {"utc": 0, "gmt": 0, "z": 0, "est": -5, "mst": -7, "pst": -8}
_FIXED_HOURS |= {"aest": 10, "nzst": 12, "jst": 9, "kst": 9}
_ZONES = {word: zone for zone, words in _SEASONAL.items() for word in words.split()}
SUMMER = {"cest", "mesz", "eest", "west", "bst", "edt", "cdt", "mdt", "pdt", "aedt", "nzdt"}
# CST and IST each name several zones, so they say only that it is not summer.
ABBREVIATIONS = (*_ZONES, *_FIXED_HOURS, "cst", "ist")
COMMON_ZONES = tuple(zone for zone in _SEASONAL if zone != "Europe/Lisbon")


def zone_of(words: set[str]) -> str | None:
    """The zone that a set of abbreviations stands for, such as EST with EDT."""
    seasonal = {_ZONES[word] for word in words if word in _ZONES}
    fixed = {_FIXED_HOURS[word] for word in words if word in _FIXED_HOURS}
    if seasonal:
        return seasonal.pop() if len(seasonal) == 1 else None
    if len(fixed) != 1:
        return None
    hours = fixed.pop()
    return f"Etc/GMT{-hours:+}" if hours else "UTC"


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case: HourUTC has hour and utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def header_clock(name: str) -> tuple[int | None, str | None]:
    """The UTC offset in seconds, or else the zone, that a time column's name gives."""
    if found := re.search(r"(?<!Etc/)(?:UTC|GMT) ?([-+−]) ?([01]?\d)(?::?(\d\d))?", name, re.I):
        seconds = 3600 * int(found[2]) + 60 * int(found[3] or 0)
        return seconds if found[1] == "+" else -seconds, None
    for candidate in re.findall(r"[A-Z][a-z]+/[A-Z][\w+-]+", name):
        try:
            return None, ZoneInfo(candidate).key
        except (KeyError, ValueError, OSError):
            continue
    words = set(words_of(re.sub(r"(?i)\best\.", "", name))) - {"z", "west"}
    if re.search(r"(time|date|hour|stamp)(utc|gmt)|^(utc|gmt)(time|date)", name, re.I):
        words.add("utc")
    zone = zone_of(words)
    return (0, None) if zone == "UTC" else (None, zone)


def wall_offsets(wall: Times, zone: str) -> tuple[Times, Times]:
    """The UTC offset at each wall-clock time, before and after a clock change.

    The first is greater in an hour that repeats, and less in one that is skipped.
    """
    info = ZoneInfo(zone)

    def offset(seconds: int, fold: int) -> int:
        moment = (EPOCH + timedelta(seconds=seconds)).replace(fold=fold)
        return int((info.utcoffset(moment) or timedelta()).total_seconds())

    days, place = np.unique(wall // DAY, return_inverse=True)
    edges = np.array([(offset(d * DAY - 1, 0), offset((d + 1) * DAY, 1)) for d in days.tolist()])
    before = edges[place, 0].astype(np.int64)
    after = before.copy()
    for row in np.flatnonzero(before != edges[place, 1]):
        before[row], after[row] = offset(int(wall[row]), 0), offset(int(wall[row]), 1)
    return before, after


def to_wall(utc: Times, zone: str) -> Times:
    """What a zone's clock shows at each time, in seconds since 1970."""
    info = ZoneInfo(zone)
    shown = (datetime.fromtimestamp(t, info).replace(tzinfo=None) - EPOCH for t in utc.tolist())
    return np.array([int(span.total_seconds()) for span in shown], dtype=np.int64)


def seasonal_offsets(zone: str, year: int) -> set[int]:
    """A zone's UTC offsets in January and July of a year, in seconds."""
    days = np.array([f"{year}-01-01", f"{year}-07-01"], "datetime64[s]").astype(np.int64)
    return set(wall_offsets(days, zone)[0].tolist())


def standard_offset(zone: str, year: int) -> int:
    """A zone's UTC offset without summer time, in seconds."""
    return min(seasonal_offsets(zone, year))


def month_and_day(days: Times) -> tuple[Times, Times]:
    """The month and the day of the month, both from 1, of days counted from 1970."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1


def offset_text(seconds: int) -> str:
    """An offset such as UTC-05:00."""
    minutes = abs(seconds) // 60
    return f"UTC{'-' if seconds < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def wall_text(seconds: int) -> str:
    """A wall-clock time such as 2024-05-31 13:00."""
    return f"{EPOCH + timedelta(seconds=int(seconds)):%Y-%m-%d %H:%M}"
