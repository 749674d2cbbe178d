"""From rows to the steps of a run."""

import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from twin.errors import InputError, InputWarning
from twin.readers.series import inspect_series, loading

pytestmark = pytest.mark.filterwarnings("error")
BERLIN = "Europe/Berlin"
HOURS = list(range(24))


def lines_of(values, minutes=60, first="2024-05-13", header="time,v", suffix=""):
    start = datetime.fromisoformat(first)
    rows = (f"{start + timedelta(minutes=minutes * i)}{suffix},{v}" for i, v in enumerate(values))
    return [header, *rows]


def test_finer_data_is_averaged_and_coarser_is_held(read):
    assert read(lines_of(range(96), 15)) == [4 * hour + 1.5 for hour in HOURS]
    assert read(lines_of(HOURS), step=15) == np.repeat(HOURS, 4).tolist()
    assert read(lines_of(range(144), 10), step=15)[:2] == pytest.approx([1 / 3, 5 / 3])
    assert read(lines_of([1, 2, 3], 1440, "2024-10-26"), "2024-10-27", zone=BERLIN) == [2] * 25


def test_the_step_may_change_along_a_file(read):
    lines = lines_of(HOURS) + lines_of(range(96), 15, "2024-05-14")[1:]
    assert read(lines, days=2, step=15) == np.repeat(HOURS, 4).tolist() + list(range(96))


def test_stamps_at_the_end(read):
    lines = lines_of(HOURS, first="2024-05-13 01:00")
    assert read(lines, stamp="end") == HOURS
    with pytest.warns(InputWarning, match="read as the end"):
        assert read(lines) == HOURS
    with pytest.raises(InputError, match="`stamp`"):
        read(lines, stamp="start")


@pytest.mark.parametrize(
    "lines",
    [
        ["v", *map(str, HOURS)],
        ["v", *(f"{h},0" for h in HOURS)],
        ["hour,v", *(f"{h},{h}" for h in HOURS)],
        ["hour v", *(f"{h + 1}   {h}" for h in HOURS)],
        ["period,v", *(f"{h + 1},{h}" for h in reversed(HOURS))],
        ["time,v", *(f"{h}:00,{h}" for h in HOURS)],
        ["time,v", *(f"{h + 1}:00,{h}" for h in HOURS)],
        ["time,v", *(f"{(h + 1) % 24}:00,{h}" for h in HOURS)],
        ["time,v", *(f"{h:02}:00-{h + 1:02}:00,{h}" for h in HOURS)],
        ["period,v", *(f"{q + 1},{q // 4}" for q in range(96))],
        ["hour,v", *(f"{q / 4},{q // 4}" for q in range(96))],
    ],
)
def test_a_typical_day_repeats_by_the_clock(read, lines):
    assert read(lines, "2024-03-30", days=2, zone=BERLIN) == [*HOURS, 0, 1, *HOURS[3:]]
    assert read(lines, "2024-10-27", zone=BERLIN) == [0, 1, 2, *HOURS[2:]]


@pytest.mark.parametrize(
    "lines",
    [
        ["v", *map(str, range(168))],
        ["hour,v", *(f"{h},1" for h in range(48))],
        ["hour,v", *(f"{h},1" for h in range(20))],
        ["hour,v", *(f"{h % 24},{h}" for h in range(48))],
    ],
)
def test_undated_rows_that_are_not_one_day_are_refused(read, lines):
    with pytest.raises(InputError):
        read(lines)


def test_start_is_midnight_on_the_series_clock(read):
    lines, day = lines_of(range(72), first="2017-06-01"), date(2017, 6, 2)
    assert read(lines, zone=BERLIN, timezone="Etc/GMT-1", start=day)[0] == 24
    assert read(lines_of(range(72), first="2017-06-01", suffix="+09:00"), start=day)[0] == 24
    assert (
        read(lines_of(range(72), first="2017-06-01", suffix="Z"), zone=BERLIN, start=day)[0] == 22
    )
    with pytest.raises(InputError, match=r"needs 2024-05-13 00:00.*has 2017-06-01 00:00.*`start`"):
        read(lines)


def test_short_gaps_are_filled_with_a_warning(read):
    lines = lines_of([*HOURS[:5], "N/A", "", *HOURS[7:]])
    del lines[13]
    with pytest.warns(InputWarning, match="05:00 to 2024-05-13 07:00, from 2024-05-13 12:00"):
        assert read(lines) == pytest.approx(HOURS)


def test_long_gaps_matter_only_inside_the_run(read):
    lines = lines_of([*HOURS, *["-"] * 4, *HOURS[4:]])
    assert read(lines) == HOURS
    with pytest.raises(InputError, match="from 2024-05-14 00:00 to 2024-05-14 04:00"):
        read(lines, days=2)


def test_every_bad_column_is_reported_at_once(read):
    with pytest.raises(InputError) as caught:
        read(lines_of(HOURS), day_ahead="a", actual="b")
    assert len(caught.value.problems) == 2


def test_repeated_rows_count_once_unless_they_differ(read):
    lines = lines_of(HOURS)
    assert read(lines + lines) == HOURS
    with pytest.raises(InputError, match="lines 5 and 26 are both for 2024-05-13 03:00"):
        read([*lines, "2024-05-13 03:00:00,9"])


def test_a_code_for_no_data_is_pointed_out(read):
    with pytest.warns(InputWarning, match="-9999"):
        read(lines_of([-9999, *HOURS]))


def test_per_unit(read, record):
    lines = lines_of(["200,400"] * 24, header="time,v,w")
    with pytest.raises(InputError, match='peaks at 200; set `normalise = "peak"`, or `scale`'):
        read(lines, per_unit=True)
    assert read(lines, per_unit=True, scale=1 / 400) == [0.5] * 24
    both = record(lines, per_unit=True, day_ahead="v", actual="w", normalise="peak", scale=0.5)
    assert (both.day_ahead[0], both.intraday, both.actual[0]) == (0.25, None, 0.5)
    with pytest.warns(InputWarning, match="peaks at 30"):
        assert read(lines_of([1, 30, *[1] * 22]), per_unit=True)[:3] == [1, 30, 1]


def test_past_errors_are_consecutive_days_before_the_run(record):
    cells = [f"1,{1 + hour}" for hour in range(5 * 24)]
    cells[3] = cells[80] = "1,"
    lines = lines_of(cells, first="2024-05-09", header="time,f,a")
    keys = {"day_ahead": "f", "actual": "a", "scale": 2, "step": 30}
    expected = 2.0 * np.repeat(np.arange(24, 96), 2).reshape(3, 48)
    expected[2] = np.nan
    np.testing.assert_array_equal(record(lines, history=True, **keys).past_errors, expected)
    assert record(lines, **keys).past_errors.shape == (0, 48)
    with pytest.raises(InputError, match="set a later `start`"):
        record(lines, history=True, start=date(2024, 5, 10), **keys)


def test_past_errors_keep_to_the_wall_clock_and_to_a_year(record):
    cells = [f"0,{hour % 24}" for hour in range(400 * 24)]
    lines = lines_of(cells, first="2023-04-20", header="time,f,i", suffix="Z")
    errors = record(lines, zone=BERLIN, history=True, day_ahead="f", intraday="i").past_errors
    assert errors.shape == (365, 24)
    assert (errors[-1, 12], errors[-100, 12]) == (10, 11)


def test_a_file_is_parsed_once_until_it_changes(read, write, monkeypatch):
    calls, real = [], loading.read_cells
    monkeypatch.setattr(loading, "read_cells", lambda *args: calls.append(args) or real(*args))
    path = write(lines_of(["1,2"] * 24, header="time,v,w"))
    assert (read(path)[0], read(path, column="w", stamp="start")[0], len(calls)) == (1, 2, 1)
    path.write_text("\n".join(lines_of(HOURS)))
    assert read(path) == HOURS


def test_inspection(write):
    rows = [f"13.05.2024;{h + 1};{'-' if h == 5 else f'{h},5'};ja" for h in HOURS]
    path = write(["Preise", "", "Datum;Stunde;Preis €;Gültig", *rows], "cp1252")
    found = json.loads(json.dumps(inspect_series(path, day=date(2024, 5, 13)), allow_nan=False))
    spread = {"min": 0.5, "mean": pytest.approx(282.5 / 23), "max": 23.5}
    day = {"periods_with_value": 23, "first": 0.5, "last": 23.5, **spread}
    assert found["columns"] == {"Preis €": {"count": 23, "gaps": 1, **spread, "day": day}}
    assert found.items() >= {
        "encoding": "cp1252", "separator": ";", "decimal": ",", "header_row": 3, "stamp": "end",
        "time_columns": ["Datum", "Stunde"], "step_minutes": 60, "timezone": None,
        "first": "2024-05-13 00:00", "last": "2024-05-13 23:00",
    }.items()  # fmt: skip
    with pytest.raises(InputError, match="`timezone`"):
        inspect_series(path, timezone="Mars")
    with pytest.raises(InputError, match="no such file"):
        inspect_series(path.with_name("absent.csv"))
