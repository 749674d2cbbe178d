"""Providers' formats, each recognised by one function.

A function returns None for a file that is not its provider's. Otherwise it returns the rows from
the header on, with the `Conventions` of the format. To add a provider, write such a function and
list it in `_PROVIDERS`. The rest of the reader knows no provider.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

from twin.errors import InputError
from twin.readers.series.cells import Cells, Conventions, collect

DATA_FILE_NAME = re.compile(r"(^|/)produkt_\w+\.txt$")
"""The file with the data, in an archive that also describes the station: the DWD's."""

_HEAD_ROWS = 80
_CALENDAR = ("year", "month", "day", "hour", "minute")
_SOLAR_TIME = "the file is in solar time; download it in UTC, or set `timezone` to a fixed offset"


def recognise(cells: Cells) -> Cells:
    """The rows as their provider means them. Those of any other file are unchanged."""
    for provider in _PROVIDERS:
        found = provider(cells)
        if found is not None:
            return found
    return cells


def _nrel_weather(cells: Cells) -> Cells | None:
    """NSRDB, SAM and the WIND Toolkit: the site and its clock, then Year, Month, Day, Hour."""
    most_of_them = combinations(_CALENDAR[:4], 3)  # one renamed column must not lose the clock
    header = next(filter(None, (_row_with(cells, *names) for names in most_of_them)), None)
    if not header:
        return None
    zone = _fact(cells, header, "data timezone") or _fact(cells, header, "time zone")
    offset = _offset(zone, 3600)
    if offset is None:
        return None
    return _from_row(cells, header, provider="NREL weather", offset=offset, stamp="middle")


def _tmy3(cells: Cells) -> Cells | None:
    """NREL's TMY3: the station's line has its UTC offset, and hours end at 01:00 to 24:00."""
    header = _row_with(cells, "date (mm/dd/yyyy)", "time (hh:mm)")
    if not header or len(cells.rows[header - 1]) < 7:
        return None
    return _from_row(
        cells,
        header,
        provider="TMY3",
        offset=_required_offset(cells, header - 1, 3),
        date_order="mdy",
        stamp="end",
        typical_year=True,
        no_data=-9900,
    )


_EPW_COLUMNS = {
    7: ("Dry Bulb Temperature", "°C", "99.9"),
    14: ("GHI", "W/m2", "9999"),
    15: ("DNI", "W/m2", "9999"),
    16: ("DHI", "W/m2", "9999"),
    22: ("Wind Speed", "m/s", "999"),
}
"""By its place from 1: a column's name, its unit, and its code for a missing value."""


def _epw(cells: Cells) -> Cells | None:
    """EnergyPlus weather: LOCATION has the UTC offset, and the columns have no names."""
    location = _row_with(cells, "location")
    periods = _row_with(cells, "data periods")
    if location is None or periods is None:
        return None
    rows = [list(row) for row in cells.rows[periods + 1 :]]
    header = [*_CALENDAR, *[""] * (max(map(len, rows), default=0) - len(_CALENDAR))]
    for place, (name, _, missing) in _EPW_COLUMNS.items():
        if place <= len(header):
            header[place - 1] = name
        for row in rows:
            if place <= len(row) and re.fullmatch(rf"{missing}([.,]?0*)", row[place - 1]):
                row[place - 1] = ""
    dates = {tuple(row[:3]) for row in rows}
    from_pvgis = any("Irradiance Time Offset" in " ".join(row) for row in cells.rows[:periods])
    doubt = (
        "this EPW file is from PVGIS, whose times may be in UTC whatever LOCATION says; "
        "check when the sun peaks, and set `timezone`"
    )
    return _from_row(
        replace(cells, rows=[header, *rows], lines=cells.lines[periods:]),
        0,
        provider="EPW",
        offset=_required_offset(cells, location, 8),
        time_columns=_CALENDAR,
        stamp="end",
        typical_year=len(dates) == len({date[1:] for date in dates}),
        units={name.lower(): unit for name, unit, _ in _EPW_COLUMNS.values()},
        clock_doubt=doubt if from_pvgis else None,
    )


def _pvwatts(cells: Cells) -> Cells | None:
    """PVWatts' hourly results: a typical year on the site's standard time."""
    header = _row_with(cells, "month", "day", "hour", "ac system output (w)")
    if header is None:
        return None
    return _from_row(cells, header, provider="PVWatts", typical_year=True)


def _pvgis(cells: Cells) -> Cells | None:
    """PVGIS: always UTC. A row at ten past the hour stands for that whole hour."""
    hourly = _row_with(cells, "time", "h_sun", "t2m")
    typical = _row_with(cells, "time(utc)", "g(h)")
    header = typical if hourly is None else hourly
    if header is None:
        return None
    return _from_row(
        cells,
        header,
        provider="PVGIS",
        offset=0,
        stamp="middle",
        typical_year=hourly is None,
        units={"p": "W", "g(i)": "W/m2", "g(h)": "W/m2", "ws10m": "m/s", "t2m": "°C"},
    )


def _open_meteo(cells: Cells) -> Cells | None:
    """Open-Meteo: one UTC offset for all rows. Radiation is the mean of the interval before."""
    header = _row_with(cells, "time")
    if header is None:
        return None
    offset = _offset(_fact(cells, header, "utc_offset_seconds"), 1)
    if offset is None and _row_with(cells, "utc_offset_seconds") in (None, header):
        return None
    # Current, hourly and daily values each have a table, and the longest has the finest step.
    headers = [i for i, row in enumerate(cells.rows) if row[0].casefold() == "time"] or [header]
    first, end = max(pairwise([*headers, len(cells.rows)]), key=lambda span: span[1] - span[0])
    means = re.compile(r"(?!.*_(instant|sum))\w*(radiation|irradiance)", re.I)
    return _from_row(
        replace(cells, rows=cells.rows[:end], lines=cells.lines[:end]),
        first,
        provider="Open-Meteo",
        offset=offset,
        ending_columns=frozenset(filter(means.match, cells.rows[first])),
        clock_doubt="utc_offset_seconds is no offset; set `timezone`" if offset is None else None,
    )


def _nasa_power(cells: Cells) -> Cells | None:
    """NASA POWER: in UTC, or in the solar time of the site's 15 degrees of longitude (LST)."""
    end = _row_with(cells, "-end header-")
    if end is None:
        return None
    title = " ".join(cell for row in cells.rows[:end] for cell in row)
    longitude = re.search(r"longitude\s+(-?\d{1,3}(\.\d+)?)", title, re.I)
    offset = None
    if re.search(r"\bin UTC\b", title):
        offset = 0
    elif longitude and re.search(r"\bin LST\b", title):
        offset = 3600 * round(float(longitude[1]) / 15)
    return _from_row(cells, end + 1, provider="NASA POWER", offset=offset, no_data=-999)


def _nasa_power_json(cells: Cells) -> Cells | None:
    """The same as JSON, whose header names the clock."""
    standard = cells.facts.get("header.time_standard")
    if standard is None:
        return None
    clock = {"offset": 0} if standard == "UTC" else {"clock_doubt": _SOLAR_TIME}
    return _from_row(cells, 0, provider="NASA POWER", no_data=-999, **clock)


def _cams(cells: Cells) -> Cells | None:
    """Copernicus' CAMS radiation service: in universal time, or in true solar time."""
    if _row_with(cells, "observation period") is None:
        return None
    is_solar = any("True solar time" in " ".join(row) for row in cells.rows[:_HEAD_ROWS])
    clock = {"clock_doubt": _SOLAR_TIME} if is_solar else {"offset": 0}
    return _from_row(cells, 0, provider="CAMS", **clock)


def _dwd(cells: Cells) -> Cells | None:
    """The German weather service's stations: MESS_DATUM is in UTC."""
    header = _row_with(cells, "stations_id", "mess_datum")
    if header is None:
        return None
    return _from_row(
        cells,
        header,
        provider="DWD",
        offset=0,
        time_columns=("MESS_DATUM",),
        no_data=-999,
        units={"f": "m/s", "ff": "m/s", "ff_10": "m/s"},
    )


def _knmi(cells: Cells) -> Cells | None:
    """The Dutch weather service's stations: hours 1 to 24 in UTC."""
    header = _row_with(cells, "stn", "yyyymmdd", "hh")
    if header is None:
        return None
    return _from_row(cells, header, provider="KNMI", offset=0, time_columns=("YYYYMMDD", "HH"))


def _nem12(cells: Cells) -> Cells | None:
    """AEMO's meter data: a 200 record for each channel, and a 300 record for each of its days."""
    if ("200", "300") not in pairwise(row[0] for row in cells.rows[:_HEAD_ROWS]):
        return None
    if not any(
        row[0] == "200" and row[7:8] and row[7][:1].isalpha() for row in cells.rows[:_HEAD_ROWS]
    ):
        return None
    table = collect(_nem12_intervals(cells))
    header = ["date", "start", "NMI", "suffix", "unit", "value"]
    rows = replace(cells, rows=[header, *table.rows], lines=[0, *table.lines], named=True)
    return _from_row(rows, 0, provider="NEM12", offset=10 * 3600)


def _nem12_intervals(cells: Cells) -> Iterator[tuple[int, list[str]]]:
    """A row for each interval. Its value is left out where its quality is N, for no data."""
    channel: list[str] = []
    for index, (line, row) in enumerate(zip(cells.lines, cells.rows, strict=True)):
        if row[0] == "200":
            channel = row
        if row[0] != "300":
            continue
        if len(channel) < 9 or channel[8] not in ("1", "5", "10", "15", "30", "60"):
            raise InputError(
                f"line {line}: the 200 record before it gives no interval length; "
                "download the file again"
            )
        minutes = int(channel[8])
        count = 1440 // minutes
        values = row[2 : 2 + count]
        quality = "".join(row[2 + count : 3 + count]).upper()
        if not quality[:1].isalpha() or any(value[:1].isalpha() for value in values):
            raise InputError(
                f"line {line} does not have {count} values of {minutes} minutes and then their "
                "quality; download the file again"
            )
        missing = set(range(count)) if quality == "N" else set()
        for event in cells.rows[index + 1 : index + 1 + count]:
            if event[0] != "400":
                break
            if event[3:4] == ["N"] and re.fullmatch(r"\d{1,4},\d{1,4}", ",".join(event[1:3])):
                missing.update(range(int(event[1]) - 1, int(event[2])))
        for place, value in enumerate(values):
            start = f"{place * minutes // 60:02}:{place * minutes % 60:02}"
            known = "" if place in missing else value
            yield line, [row[1], start, channel[1], channel[4], channel[7], known]


def _enedis(cells: Cells) -> Cells | None:
    """Enedis' load curves: each mean power is stamped with the end of its interval."""
    header = _row_with(cells, "horodate", "valeur")
    if header is None:
        return None
    return _from_row(cells, header, provider="Enedis", stamp="end")


def _stromnetz_graz(cells: Cells) -> Cells | None:
    """Stromnetz Graz: each use is stamped with the meter reading that ends it."""
    if _row_with(cells, "ablesezeitpunkt") is None:
        return None
    return _from_row(cells, 0, provider="Stromnetz Graz", stamp="end")


def _sma(cells: Cells) -> Cells | None:
    """SMA's inverters: the power is NaN while the inverter sleeps."""
    if not any(re.match(r"version csv\d\|tool", row[0], re.I) for row in cells.rows[:_HEAD_ROWS]):
        return None
    return _from_row(cells, 0, provider="SMA", blank_power_is_zero=True)


def _home_assistant(cells: Cells) -> Cells | None:
    """Home Assistant's history: a row whenever an entity's state changes."""
    header = _row_with(cells, "entity_id", "state", "last_changed")
    if header is None:
        return None
    return _from_row(
        cells, header, provider="Home Assistant", time_columns=("last_changed",), on_change=True
    )


def _miso(cells: Cells) -> Cells | None:
    """MISO's daily price reports: the month comes first, and the clock is EST all year."""
    if _row_with(cells, "node", "type", "value", "he 1") is None:
        return None
    return _from_row(cells, 0, provider="MISO", offset=-5 * 3600, date_order="mdy")


def _caiso(cells: Cells) -> Cells | None:
    """CAISO's OASIS: the column of prices is named MW."""
    if _row_with(cells, "lmp_type", "mw") is None:
        return None
    return _from_row(cells, 0, provider="CAISO OASIS", units={"mw": "$/MWh"})


def _aemo(cells: Cells) -> Cells | None:
    """AEMO's prices and demand: SETTLEMENTDATE ends its interval, on UTC+10 all year."""
    if _row_with(cells, "settlementdate", "rrp") is None:
        return None
    return _from_row(cells, 0, provider="AEMO", offset=10 * 3600, stamp="end")


_PROVIDERS = (
    *(_nrel_weather, _tmy3, _epw, _pvwatts, _pvgis, _open_meteo, _nasa_power, _nasa_power_json),
    *(_cams, _dwd, _knmi),
    *(_nem12, _enedis, _stromnetz_graz, _sma, _home_assistant),
    *(_miso, _caiso, _aemo),
)


def _row_with(cells: Cells, *names: str) -> int | None:
    """The first of the top rows that has all these names. Case and spacing do not matter."""
    wanted = set(map(_plain, names))
    for index, row in enumerate(cells.rows[:_HEAD_ROWS]):
        if wanted <= set(map(_plain, row[:100])):
            return index
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\s_#]", "", name).casefold()


def _fact(cells: Cells, header: int, name: str) -> str:
    """The number that the rows above the header give for a name, beside it or under it."""
    if name in cells.facts:
        return cells.facts[name]
    for row, below in pairwise([*cells.rows[:header], []]):
        for place, cell in enumerate(row):
            if _plain(cell) == _plain(name):
                for value in row[place + 1 : place + 2] + below[place : place + 1]:
                    if re.match(r"[-+−]?\d", value):
                        return value
    return ""


def _offset(text: str, unit_seconds: int) -> int | None:
    """A UTC offset in seconds, or None if the text is not one."""
    number = text.replace(",", ".").replace("−", "-")
    if not re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?([eE]\+?0?\d)?", number):
        return None
    seconds = round(float(number) * unit_seconds)
    return seconds if abs(seconds) <= 14 * 3600 and seconds % 900 == 0 else None


def _required_offset(cells: Cells, row: int, place: int) -> int:
    offset = _offset("".join(cells.rows[row][place : place + 1]), 3600)
    if offset is None:
        raise InputError(
            f"line {cells.lines[row]}: cell {place + 1} should be the site's UTC offset in hours; "
            "correct it, or download the file again"
        )
    return offset


def _from_row(cells: Cells, first: int, **conventions: Any) -> Cells:
    return replace(
        cells,
        rows=cells.rows[first:],
        lines=cells.lines[first:],
        conventions=Conventions(**conventions),
    )
