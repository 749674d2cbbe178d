"""Made-up values in providers' real formats, against answers computed apart from the reader."""

import json
from pathlib import Path

import pandas as pd
import pytest

import twin
from twin.errors import InputError, InputWarning
from twin.model.clock import Clock
from twin.readers.series import SeriesSource, read_series

pytestmark = pytest.mark.filterwarnings("error")
FIELD = Path(__file__).with_name("field")
ANSWERS = json.loads((FIELD / "expected.json").read_text("utf-8"))


@pytest.fixture
def answer(read):
    """Read one of the files, or other content in its place, as its answer says."""

    def answer(name, content=None, **changes):
        one = ANSWERS[name]
        keys = {"day": one["day"], "step": one["step_minutes"], "zone": one["timezone"]}
        return read(content or FIELD / name, **keys | one["keys"] | changes)

    return answer


def lines(name):
    return (FIELD / name).read_text("utf-8-sig").splitlines()


def expected(name):
    return pytest.approx(ANSWERS[name]["values"], abs=1e-6)


@pytest.mark.parametrize("name", ANSWERS)
def test_each_file_gives_its_day(answer, name):
    if name == "meter_register.csv":
        with pytest.warns(InputWarning, match="running total"):
            assert answer(name) == expected(name)
    else:
        assert answer(name) == expected(name)
    keys = {key: value for key, value in ANSWERS[name]["keys"].items() if key == "where"}
    json.dumps(twin.inspect(FIELD / name, **keys)["columns"], allow_nan=False)


def test_a_renamed_column_does_not_lose_the_files_clock(answer):
    name = "nsrdb_three_days.csv"
    assert answer(name, [one.replace(",Day,", ",Tag,") for one in lines(name)]) == expected(name)


def test_a_providers_file_without_its_times_is_no_typical_day(answer):
    rows = lines("sma_nights.csv")
    with pytest.raises(InputError, match="from SMA has a column of times"):
        answer("sma_nights.csv", rows[:3] + [row.partition(",")[2] for row in rows[3:105]])


def test_an_undated_year_plays_by_month_and_day(read):
    year = ["v", *map(str, range(8760))]
    assert read(year, "2023-06-15") == list(range(165 * 24, 166 * 24))


TIMES = pd.date_range("2024-01-13", periods=96, freq="h")
VALUES = [number**2 % 89 for number in range(96)]


def rows(form):
    return [
        form.format(t=time, end=time + pd.Timedelta("1h"), v=value)
        for time, value in zip(TIMES, VALUES, strict=True)
    ]


def nasa_power(standard):
    values = dict(zip(TIMES.strftime("%Y%m%d%H"), VALUES, strict=True))
    return json.dumps(
        {"properties": {"parameter": {"v": values}}, "header": {"time_standard": standard}}
    )


def cams(reference):
    head = [f"# Time reference: {reference}", "# Observation period;TOA;v"]
    return head + rows("{t:%Y-%m-%dT%H:%M:%S}.0/{end:%Y-%m-%dT%H:%M:%S}.0;1;{v}")


def open_meteo(offset):
    head = ["latitude,utc_offset_seconds", f"52.5,{offset}", "", "time,v"]
    return head + rows("{t:%Y-%m-%dT%H:%M},{v}")


@pytest.mark.parametrize(
    "content", [nasa_power("UTC"), cams("Universal time (UT)"), open_meteo("0E+00")]
)
def test_a_weather_files_own_clock_holds(read, content):
    assert read(content, "2024-01-14", zone="Europe/Berlin") == VALUES[23:47]


@pytest.mark.parametrize(
    "content", [nasa_power("LST"), cams("True solar time (TST)"), open_meteo("n/a")]
)
def test_a_clock_that_cannot_be_followed_is_named(read, content):
    with pytest.warns(InputWarning, match="`timezone`"):
        read(content, "2024-01-14", zone="Europe/Berlin")


def test_aemos_intervals_end_on_market_time_even_in_summer(read):
    content = ["REGION,SETTLEMENTDATE,RRP", *rows("NSW1,{end:%Y/%m/%d %H:%M:%S},{v}")[:-5]]
    assert read(content, "2024-01-14", zone="Australia/Sydney", column="RRP") == VALUES[23:47]


@pytest.mark.parametrize("form", ["%y%m%d%H", "%Y%j%H", "%d%m%Y%H%M"])
def test_unread_dates_in_digits_never_pass_for_a_typical_day(read, form):
    with pytest.raises(InputError, match="seems to hold times"):
        read(["code,v", *rows(f"{{t:{form}}},{{v}}")], "2024-01-14")


def test_one_unit_in_other_letters_leaves_energies_as_energies(answer):
    name = "datahub_step_change.csv"
    content = "\n".join(lines(name)).replace("kWh", "KWH", 1)
    assert answer(name, content) == expected(name)


@pytest.mark.parametrize(
    ("column", "use", "advice"),
    [
        ("Price (ct/kWh)", "price", "scale = 10`"),
        ("Load (MW)", "price", "used as a price"),
        ("EUR/MWh", "load", "multiplies a load"),
        ("Wind (m/s)", "wind", "power curve"),
    ],
)
def test_a_unit_that_does_not_fit_its_use_is_named(write, column, use, advice):
    file = write([f"time,{column}", *rows("{t},{v}")])
    source = SeriesSource(file=file, column=column)
    clock = Clock(TIMES[0].date(), 1, 60, "UTC")
    with pytest.warns(InputWarning, match=advice):
        read_series("x", source, clock, Path(), per_unit=False, history=False, use=use)
