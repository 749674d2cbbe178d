import copy
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from twin.errors import InputError
from twin.model.clock import Clock
from twin.model.grid import Follower
from twin.readers.grids import Grid, inspect_grid, profiles_on, read_grid
from twin.readers.grids.named import simbench_net

BERLIN = "Europe/Berlin"


@pytest.fixture(scope="module")
def grid():
    """Profiles whose values are the hour on the wall clock, and the row's number."""
    times = pd.date_range("2016-01-01", "2016-12-31 23:45", freq="15min", tz=BERLIN)
    columns = {"hour": times.hour + times.minute / 60, "row": np.arange(len(times)), "spare": 0.0}
    followers = tuple(Follower("load", "p_mw", np.array([0]), name) for name in ("hour", "row"))
    return Grid(None, pd.DataFrame(columns, index=times), followers)


@pytest.mark.parametrize(
    ("minutes", "first"), [(60, [0.375, 1.375]), (5, [0, 0, 0, 0.25]), (10, [0, 0.125, 0.25])]
)
def test_values_are_averaged_or_held(grid, minutes, first):
    values = profiles_on(grid, Clock(date(2016, 12, 31), 1, minutes, BERLIN), None)
    assert set(values) == {"hour", "row"}
    assert values["hour"][: len(first)].tolist() == first


@pytest.mark.parametrize(("day", "hours"), [(date(2016, 3, 27), 23), (date(2016, 10, 30), 25)])
def test_a_clock_change_plays_each_row_once(grid, day, hours):
    rows = profiles_on(grid, Clock(day, 1, 15, BERLIN), None)["row"]
    assert np.diff(rows).tolist() == [1] * (4 * hours - 1)


def test_another_year_and_zone_go_by_the_wall_clock(grid):
    hours = profiles_on(grid, Clock(date(2024, 1, 8), 3, 60, "Asia/Tokyo"), date(2016, 10, 29))
    assert (hours["hour"] - 0.375).tolist() == 3 * list(range(24))


@pytest.mark.parametrize("start", [None, date(2016, 12, 28), date(2015, 12, 31), date.max])
def test_days_outside_the_year_name_the_key(grid, start):
    with pytest.raises(InputError, match=r"networks\.NAME\.start.*2016-01-01 to 2016-12-25"):
        profiles_on(grid, Clock(date(2024, 1, 1), 7, 60, BERLIN), start)


def assert_simbenchs_own_values(grid, theirs):
    """Every element of every kind, over the first week of June."""
    simbench = pytest.importorskip("simbench")
    values = profiles_on(grid, Clock(date(2016, 6, 1), 7, 60, BERLIN), None)
    absolute = simbench.get_absolute_values(theirs, profiles_instead_of_study_cases=True)
    first = theirs.profiles["load"].time.tolist().index("01.06.2016 00:00")
    assert len(absolute) == 5
    for (table, column), year in absolute.items():
        week = year.iloc[first : first + 672]
        ours = pd.DataFrame(np.nan, range(168), week.columns)
        for f in grid.followers:
            if (f.table, f.column) == (table, column):
                ours[f.index] = np.outer(values[f.profile], grid.net[table][column][f.index])
        hourly = week.to_numpy().reshape(168, 4, week.shape[1]).mean(axis=1)
        np.testing.assert_allclose(ours.to_numpy(), hourly, atol=1e-12)


@pytest.mark.parametrize("future", [1, 2])
def test_simbenchs_storage_and_generators_follow_their_own_profiles(future):
    pytest.importorskip("simbench")
    code = f"1-MV-rural--{future}-sw"
    theirs = copy.deepcopy(simbench_net(code))
    pp.create_gen(theirs, 15, 0.3, 1.03, profile="lv_rural1")  # only its HV grids have a `gen`
    assert set(theirs.storage.profile) & set(theirs.sgen.profile)
    assert_simbenchs_own_values(read_grid(theirs, Path()), theirs)


def test_the_simbench_scenario_follows_simbenchs_own_values(warnings_of):
    pytest.importorskip("simbench")
    folder = Path(__file__).parents[2] / "scenarios" / "simbench_mv"
    scenario = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    source = scenario["networks"]["Rural"]["grid"]
    assert_simbenchs_own_values(read_grid(source, folder), simbench_net(source.partition(":")[2]))
    assert warnings_of(read_grid, source, folder) == []

    ends = [int(bus.partition(":")[2]) for bus in scenario["devices"]["SOP"]["buses"]]
    assert ends in [switch["buses"] for switch in inspect_grid(source)["open_switches"]]


def test_a_profile_is_taken_from_its_own_kind_of_table(town, warnings_of):
    town.sgen["profile"] = "sun"
    assert "holds no profiles" in warnings_of(read_grid, town, Path())[0]
    sun = pd.DataFrame({"time": ["01.01.2016 00:00", "01.01.2016 00:15"], "sun": [0.1, 0.2]})
    later = sun.assign(time=["02.01.2016 00:00", "02.01.2016 00:15"])
    town["profiles"] = {"storage": sun}
    assert "'sun' is taken from the table storage" in warnings_of(read_grid, town, Path())[0]
    for tables, said in [
        ({"renewables": sun.rename(columns={"sun": "wind"})}, "profiles that it lacks: sun"),
        ({"renewables": sun, "powerplants": sun.assign(sun=1.0)}, "differs between the tables"),
        ({"load": later, "renewables": sun}, "different times"),
    ]:
        town["profiles"] = tables
        with pytest.raises(InputError, match=said):
            read_grid(town, Path())
