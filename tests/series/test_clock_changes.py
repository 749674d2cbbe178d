"""Publishers' layouts, each over an ordinary day and both clock changes.

Every row's value is its place in time, so any row that is lost, doubled or moved shows.
"""

# ruff: noqa: E501
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from twin.errors import InputError, InputWarning
from twin.readers.series import inspect_series

pytestmark = pytest.mark.filterwarnings("error")
BERLIN, LONDON, EASTERN = "Europe/Berlin", "Europe/London", "America/New_York"
CENTRAL, PACIFIC = "America/Chicago", "America/Los_Angeles"
DAYS = {
    "Europe": {"spring": "2024-03-31", "summer": "2024-06-20", "autumn": "2024-10-27"},
    "America": {"spring": "2023-03-12", "summer": "2023-06-20", "autumn": "2023-11-05"},
}


@dataclass
class Row:
    v: int
    t: datetime
    end: datetime
    period: int
    minutes: int

    @property
    def utc(self):
        return self.t.astimezone(UTC)

    @property
    def old_end(self):
        """The end, by the clock in force at the start."""
        return self.t.replace(tzinfo=None) + timedelta(minutes=self.minutes)

    @property
    def ab(self):
        twice = self.t.replace(fold=0).utcoffset() != self.t.replace(fold=1).utcoffset()
        return "AB"[self.t.fold] if twice else ""

    @property
    def flag(self):
        return "NY"[self.t.fold]


def rows_from(first, days, zone, minutes):
    info, step, rows = ZoneInfo(zone), timedelta(minutes=minutes), []
    for day in (first + timedelta(n) for n in range(days)):
        moment, period = datetime.combine(day, time(), info).astimezone(UTC), 1
        while (local := moment.astimezone(info)).date() == day:
            moment += step
            rows.append(Row(len(rows), local, moment.astimezone(info), period, minutes))
            period += 1
    return rows


# fmt: off
LAYOUTS = {
    "Nord Pool": (BERLIN, 60, "Delivery Start (CET);Delivery End (CET);v",
        lambda r: f"{r.t:%d.%m.%Y %H:%M:%S};{r.end:%d.%m.%Y %H:%M:%S};{r.v},00"),
    "Nord Pool, old": (BERLIN, 60, "Elspot Prices in EUR/MWh;;\nData was last updated 01-01-2025;;\n;Hours;v",
        lambda r: f"{r.t:%d-%m-%Y;%H}\xa0-\xa0{r.old_end:%H};{r.v}"),
    "ENTSO-E, new": (BERLIN, 15, "MTU (CET/CEST),Area,v",
        lambda r: f"{r.t:%d/%m/%Y %H:%M:%S}{f' ({r.t:%Z})' if r.ab else ''} - {r.end:%d/%m/%Y %H:%M:%S},BZN|FR,{r.v}"),
    "ENTSO-E, UTC": (BERLIN, 60, "MTU (UTC),v",
        lambda r: f"{r.utc:%d.%m.%Y %H:%M} - {r.end.astimezone(UTC):%d.%m.%Y %H:%M},{r.v}"),
    "EPEX": (BERLIN, 60, "# 01/01/2025 : Prices\nDelivery day,Hour,v",
        lambda r: f"{r.t:%d/%m/%Y},{r.t.hour + 1}{r.ab},{r.v}"),
    "2A and 2B": (BERLIN, 15, "Datum;von;bis;v",
        lambda r: f"{r.t:%d.%m.%Y};{r.t.hour}{r.ab}:{r.t:%M};{r.end:%H:%M};{r.v}"),
    "SMARD, English": (BERLIN, 15, "Date;Start;End;v",
        lambda r: f"{r.t:%b} {r.t.day}, {r.t:%Y;%I:%M %p};{r.end:%I:%M %p};{r.v}"),
    "Netztransparenz": (BERLIN, 15, "Datum;von;Zeitzone von;bis;Zeitzone bis;v",
        lambda r: f"{r.t:%d.%m.%Y;%H:%M;%Z};{r.end:%H:%M;%Z};{r.v}"),
    "OMIE": (BERLIN, 60, "MARGINALPDBC;", lambda r: f"{r.t:%Y;%m;%d};{r.period};{r.v}.00;"),
    "OMIE, quarters": (BERLIN, 15, "Fecha;Periodo;v",
        lambda r: f"{r.t:%d/%m/%Y};H{(r.period + 3) // 4}Q{(r.period - 1) % 4 + 1};{r.v}"),
    "GME": (BERLIN, 60, "Data;Ora;v", lambda r: f"{r.t:%Y%m%d};{r.period};{r.v}"),
    "Terna": (BERLIN, 15, "Date,v,Bidding Zone", lambda r: f"{r.t:%d/%m/%Y %H.%M.%S},{r.v},Italy"),
    "REE": (BERLIN, 60, "id;name;geoid;geoname;v;datetime",
        lambda r: f"600;Precio;3;España;{r.v};{r.t.isoformat()}"),
    "RTE": (BERLIN, 30, "Périmètre\tNature\tDate\tHeures\tv",
        lambda r: f"France\tDonnées définitives\t{r.t:%Y-%m-%d\t%H:%M}\t{r.v}\t"),
    "end by the new clock": (BERLIN, 15, "Interval end,v", lambda r: f"{r.end:%Y-%m-%d %H:%M},{r.v}"),
    "end by the old clock": (BERLIN, 15, "Interval end,v", lambda r: f"{r.old_end:%Y-%m-%d %H:%M},{r.v}"),
    "midnight closes the day": (BERLIN, 15, "date,time,v", lambda r: f"{r.t.date()},{r.old_end:%H:%M},{r.v}"),
    "ends a second early": (BERLIN, 60, "time,v", lambda r: f"{r.t:%Y-%m-%d %H}:59:59,{r.v}"),
    "time before date": (BERLIN, 60, "est. time,v", lambda r: f'="{r.t:%H:%M %d/%m/%Y}",{r.v}'),
    "ctime": (BERLIN, 60, "time,v", lambda r: f"{r.t.ctime()},{r.v}"),
    "month names apart": (BERLIN, 60, "Day,Month,Year,Hour,v", lambda r: f"{r.t:%d,%b,%Y,%H},{r.v}"),
    "hourly ends": (BERLIN, 60, "Ende,v", lambda r: f"{r.end:%Y-%m-%d %H:%M},{r.v}"),
    "OPSD": (BERLIN, 60, "utc_timestamp,cet_cest_timestamp,v",
        lambda r: f"{r.utc:%Y-%m-%dT%H:%M:%SZ},{r.t:%Y-%m-%dT%H:%M:%S%z},{r.v}"),
    "OPSD, levels": (BERLIN, 60, "region,DE,DE\nvariable,v,load\nunit,MW,MW\nutc_timestamp,,",
        lambda r: f"{r.utc:%Y-%m-%dT%H:%M:%SZ},{r.v},5"),
    "renewables.ninja": (BERLIN, 60, '# Renewables.ninja, "point API\n# Units: time in UTC, local_time in Europe/Berlin\ntime,local_time,v',
        lambda r: f"{r.utc:%Y-%m-%d %H:%M},{r.t:%Y-%m-%d %H:%M},{r.v}"),
    "UTC in the title": (BERLIN, 60, "Time zone:,UTC\n\ntime,v", lambda r: f"{r.utc:%Y-%m-%d %H:%M},{r.v}"),
    "local beside another": (BERLIN, 60, "time,local_time,v",
        lambda r: f"{r.utc:%Y-%m-%d %H:%M},{r.t:%Y-%m-%d %H:%M},{r.v}"),
    "Energy-Charts": (BERLIN, 60, "Date (GMT+1),v\n,Price (EUR/MWh)",
        lambda r: f"{r.t.isoformat(timespec='minutes')},{r.v}"),
    "Fingrid": (BERLIN, 15, '"startTime";"endTime";"v"',
        lambda r: f'"{r.utc:%Y-%m-%dT%H:%M:%S}.000Z";"{r.end.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z";{r.v}'),
    "unix seconds": (BERLIN, 60, "timestamp,v", lambda r: f"{r.t.timestamp():.0f},{r.v}"),
    "unix milliseconds": (BERLIN, 5, "x,v", lambda r: f"{r.t.timestamp():.0f}000,{r.v}"),
    "Excel serials": (BERLIN, 15, "Zeit;v",
        lambda r: f"{r.t.replace(tzinfo=UTC).timestamp() / 86400 + 25569:.5f};{r.v}".replace(".", ",")),
    "digits": (BERLIN, 60, "MESS_DATUM;v", lambda r: f"{r.t:%Y%m%d%H};{r.v}"),
    "calendar columns": (BERLIN, 30, "Year,Month,Day,Hour,Minute,v",
        lambda r: f"{r.t.year},{r.t.month},{r.t.day},{r.t.hour},{r.t.minute},{r.v}"),
    "hours from 0": (BERLIN, 60, "date,hour,v", lambda r: f"{r.t:%Y-%m-%d},{r.t.hour},{r.v}"),
    "date given once": (BERLIN, 60, "date,time,v",
        lambda r: f"{r.t.date() if r.period == 1 else ''},{r.t:%H:%M},{r.v}"),
    "Elexon": (LONDON, 30, "SETTLEMENT_DATE,SETTLEMENT_PERIOD,v",
        lambda r: f"{r.t:%d-%b-%Y},{r.period},{r.v}".upper()),
    "Elexon, Insights": (LONDON, 30, "PublishTime,StartTime,SettlementDate,SettlementPeriod,v",
        lambda r: f"{r.end.astimezone(UTC):%Y-%m-%dT%H:%MZ},{r.utc:%Y-%m-%dT%H:%MZ},{r.t.date()},{r.period},{r.v}"),
    "PJM": (EASTERN, 60, "datetime_beginning_utc,datetime_beginning_ept,pnode_id,v",
        lambda r: f"{r.utc:%m/%d/%Y %I:%M:%S %p},{r.t:%m/%d/%Y %I:%M:%S %p},1,{r.v}"),
    "NYISO": (EASTERN, 5, '"Time Stamp","Time Zone","Name","PTID","v"',
        lambda r: f'"{r.t:%m/%d/%Y %H:%M:%S}","{r.t:%Z}","N.Y.C.",61761,{r.v}'),
    "ISO New England": (EASTERN, 60, '"C","Hourly report"\n"H","Date","Hour Ending","v"\n"H","Date","HE","Number"',
        lambda r: f'"D","{r.t:%m/%d/%Y}","{r.t.hour + 1:02}{"X" * r.t.fold}",{r.v}'),
    "hour 2 skipped": (EASTERN, 60, "Date,Hr_End,v", lambda r: f"{r.t.date()},{r.end.hour or 24},{r.v}"),
    "EIA": (EASTERN, 60, "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,v",
        lambda r: f"{r.t:%m/%d/%Y},{r.period},{r.end:%m/%d/%Y %I:%M %p},{r.end.astimezone(UTC):%m/%d/%Y %I:%M %p},{r.v}"),
    "western offsets": (EASTERN, 60, "time,v", lambda r: f"{r.t.isoformat(timespec='minutes')},{r.v}"),
    "ERCOT": (CENTRAL, 60, "DeliveryDate,HourEnding,v,DSTFlag",
        lambda r: f"{r.t:%m/%d/%Y},{r.t.hour + 1:02}:00,{r.v},{r.flag}"),
    "ERCOT, load": (CENTRAL, 60, "Hour Ending,v",
        lambda r: f"{r.t:%m/%d/%Y} {r.t.hour + 1:02}:00{' DST' * r.t.fold},{r.v}"),
    "ERCOT, real time": (CENTRAL, 15, "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,v",
        lambda r: f"{r.t:%m/%d/%Y},{r.t.hour + 1},{r.t.minute // 15 + 1},{r.flag},{r.v}"),
    "CAISO": (PACIFIC, 60, "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,v",
        lambda r: f"{r.utc:%Y-%m-%dT%H:%M:%S}-00:00,{r.end.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00,{r.t.date()},{r.t.hour + 1},{r.v}"),
    "CAISO, hour 25": (PACIFIC, 60, "OPR_DT,OPR_HR,v",
        lambda r: f"{r.t.date()},{25 if r.t.fold else r.t.hour + 1},{r.v}"),
}
# fmt: on


@pytest.mark.parametrize("season", ["spring", "summer", "autumn"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(read, layout, season):
    zone, minutes, header, line = LAYOUTS[layout]
    day = DAYS[zone.split("/")[0]][season]
    # From 5 November, it takes until the 13th to settle the order of day and month.
    days = 10 if day == "2023-11-05" else 3
    rows = rows_from(date.fromisoformat(day) - timedelta(1), days, zone, minutes)
    expected = [row.v for row in rows if str(row.t.date()) == day]
    keys = {"step": minutes, "zone": zone, "column": "column 5" if layout == "OMIE" else "v"}
    assert read([header, *map(line, rows)], day, **keys) == expected
    if layout != "date given once":
        assert read([header, *map(line, reversed(rows))], day, **keys) == expected


def hourly(day, zone=BERLIN, days=1):
    rows = rows_from(date.fromisoformat(day), days, zone, 60)
    return ["time,v", *(f"{r.t:%Y-%m-%d %H:%M},{r.v}" for r in rows)]


def test_a_repeated_hour_on_the_wrong_clock_names_a_zone_that_fits(read):
    with pytest.raises(InputError, match="fit Europe/Berlin but not UTC; set `timezone`"):
        read(hourly("2024-10-27"), "2024-10-27")


def test_values_in_a_skipped_hour_show_that_the_clock_is_wrong(read):
    lines = hourly("2024-03-30", "UTC", 3)
    with pytest.raises(InputError, match=r"2024-03-31 02:00.*`timezone`"):
        read(lines, "2024-04-01", zone=BERLIN)
    assert read(lines, "2024-03-31", zone=BERLIN, timezone="Etc/GMT-1") == list(range(24, 47))
    with pytest.warns(InputWarning, match="left out"):
        assert read(lines, "2024-03-31", zone=BERLIN, timezone=BERLIN) == [24, 25, *range(27, 48)]


def test_a_25th_hour_on_a_day_of_24_is_refused(read):
    rows = rows_from(date(2024, 10, 27), 1, BERLIN, 60)
    with pytest.raises(InputError, match="`timezone`"):
        read(["date,hour,v", *(f"2024-10-27,{r.period},{r.v}" for r in rows)], "2024-10-27")


def test_a_23_hour_day_numbered_through_is_not_read_by_another_clock(read):
    rows = rows_from(date(2024, 3, 30), 3, BERLIN, 60)
    with pytest.warns(InputWarning, match="2024-03-31 23:00"):
        read(["date,hour,v", *(f"{r.t.date()},{r.period},{r.v}" for r in rows)], "2024-03-31")


def test_shuffled_rows_cannot_tell_a_repeated_hour_apart(read):
    header, *lines = hourly("2024-10-27")
    lines.sort(key=lambda line: int(line.split(",")[1]) * 11 % 25)
    with pytest.raises(InputError, match="happens twice"):
        read([header, *lines], "2024-10-27", zone=BERLIN)


def test_the_zone_in_the_header_beats_the_scenarios(read):
    lines = ["time (CET/CEST),v", *hourly("2024-05-13", days=2)[1:]]
    assert read(lines) == list(range(2, 26))


def test_inspection_says_when_it_guessed_the_zone(write):
    found = inspect_series(write(hourly("2023-11-05", EASTERN)), day="2023-11-05")
    assert (found["timezone"], found["timezone_from"][:7]) == (EASTERN, "a guess")
    assert found["columns"]["v"]["day"]["periods_with_value"] == 25
