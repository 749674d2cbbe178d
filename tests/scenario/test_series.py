"""Series without a file, series in several files, and what is known of them when."""

from datetime import date, time

import numpy as np
import pandas as pd
import pytest

import twin
from twin import InputError
from twin.model.clock import Clock
from twin.model.forecast import Forecast
from twin.model.view import View
from twin.scenario import load_scenario
from twin.scenario.saving import forecast_from, forecast_keys

TARIFF = {"mon-fri": {"00:00": 60, "07:30": 120, "22:00": 60}, "Sat": 50, "sunday": 40}


def test_a_run_needs_no_file(tiny_net, tmp_path):
    network = {"grid": tiny_net(), "price": 85, "export_price": 0, "load": 0.5}
    scenario = {"time": {"start": "2024-01-08", "step_minutes": 60}, "networks": {"N": network}}
    run = twin.run(scenario, scheme="none", out=tmp_path / "run.h5")
    bought_mwh = 24 * 0.5 * 1.5 + run.summary["loss_mwh"]
    assert run.summary["cost"] == pytest.approx(85 * bought_mwh)
    assert run.data["series/N:export_price"].actual.values.tolist() == [0] * 24


def test_a_number_is_a_series(keys):
    series = load_scenario(keys, set={"series.price": 85.1, "series.new.values": 2}).series
    assert series["price"].actual.tolist() == [85.1] * 24
    assert series["new"].forecast.day_ahead.tolist() == [2] * 24


def test_values_go_by_the_weekday_and_the_wall_clock(keys):
    keys["time"] |= {"start": "2024-10-25", "days": 4, "timezone": "Europe/Berlin"}
    keys["series"] = {"price": {"values": TARIFF, "scale": 2}, "load": 1, "wind": 0.5}
    workday = [60] * 7 + [90] + [120] * 14 + [60] * 2
    price = load_scenario(keys).series["price"].actual / 2
    assert price.tolist() == workday + [50] * 24 + [40] * 25 + workday


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("series.price", {"values": {"07:00": 1}}, 'values: has no value for "00:00"'),
        ("series.price", {"values": {"00:00": 1, "24:00": 2}}, "'24:00' is not a clock time"),
        ("series.price", {"values": {"00:00": 1, "0:00": 2}}, "one clock time twice"),
        ("series.price", {"values": {"00:00": "1"}}, "holds '1'; write a number"),
        ("series.price", {"values": [1, 2]}, "holds [1, 2]; write a number"),
        ("series.price", {"values": {"mon-fri": 1}}, "no values for sat, sun"),
        ("series.price", {"values": {"mon-sun": 1, "sat": 2}}, "Saturday is given twice"),
        ("series.price", {"values": {"weekend": 1}}, "'weekend' is not a weekday"),
        ("series.price.values", 85, "reads no file; remove `file`"),
        ("series.load", 400, "peaks at 400"),
        ("series.price.published", 13, "published: '13' is not a clock time"),
        ("networks.N.load", 400, "networks.N.load: is 400. It multiplies"),
        ("networks.N.price", [85], "networks.N.price: write a number, or the name"),
        ("networks.N.price", float("nan"), "networks.N.price: write a number"),
        ("series.wind.actual", {"colum": "real"}, "Did you mean 'column'?"),
        ("series.wind.actual", {"column": "real", "stamp": "x"}, "series.wind.actual.stamp: is"),
        ("series.wind.actual", {"scale": 2}, "add `column`"),
        ("series.wind", {"day_ahead": {"column": "a"}, "actual": "b"}, "`day_ahead` has no file"),
    ],
)
def test_mistakes(keys, problems, key, value, message):
    assert message in problems(keys, {key: value})[0]


def test_each_level_may_have_its_own_file_and_keys(keys, frame):
    ends = pd.date_range("2024-10-26 00:15", periods=96, freq="15min", tz="UTC")
    measured = pd.DataFrame({"site": "A", "out": np.arange(96) * 10.0}, ends)
    actual = {"file": measured, "column": "out", "stamp": "end", "scale": 0.001}
    keys["series"]["wind"] = {
        "file": frame.assign(area="N"),
        "where": {"area": "N"},
        "day_ahead": "ahead",
        "actual": actual | {"where": {}},
        "scale": 0.5,
    }
    wind = load_scenario(keys).series["wind"]
    assert wind.forecast.day_ahead.tolist() == [0.25] * 24
    assert wind.actual == pytest.approx(0.005 * (4 * np.arange(24) + 1.5))
    assert not wind.forecast.exact_intraday


@pytest.mark.parametrize("gaps", [None, "zero"])
@pytest.mark.parametrize("own_file", [False, True])
def test_a_day_that_has_not_happened_can_be_planned_but_not_run(keys, frame, own_file, gaps):
    past = frame.real[:"2024-10-25 18:00"]
    wind = {"file": frame.assign(real=past), "error": {"model": "history"}, "gaps": gaps}
    keys["series"]["wind"] |= wind | ({"actual": {"file": past}} if own_file else {})
    with pytest.raises(InputError, match=r"'real' stops at 2024-10-25 19:00, but the run lasts"):
        load_scenario(keys)
    series = load_scenario(keys, forecasts_only=True).series["wind"]
    assert series.actual is None
    assert series.forecast.day_ahead.tolist() == [0.5] * 24
    assert series.forecast.past_errors[:2] == pytest.approx(0.1)


def test_a_plan_needs_all_of_the_forecast_and_none_of_the_outcome(keys, frame):
    keys["series"]["wind"]["file"] = frame.assign(real=np.nan)
    assert load_scenario(keys, forecasts_only=True).series["wind"].actual is None
    keys["series"]["wind"]["file"] = frame[:"2024-10-26 12:00"]
    with pytest.raises(InputError, match="the run needs"):
        load_scenario(keys, forecasts_only=True)


def test_tomorrow_is_hidden_until_it_is_published(keys, frame):
    keys["time"] |= {"start": "2024-10-23", "days": 3}
    prices = np.arange(len(frame), dtype=float)
    keys["series"]["price"] = {"file": pd.Series(prices, frame.index), "published": time(13)}
    view = View.of(load_scenario(keys))
    saved = forecast_keys(view.forecasts["price"])
    assert forecast_from(saved, prices, None).published == "13:00"
    today, tomorrow, after = prices[:72].reshape(3, 24).tolist()
    expected = {12: today * 3, 13: today + tomorrow * 2, 36: today + tomorrow * 2}
    for step, values in (expected | {37: today + tomorrow + after}).items():
        known = view.forecasts["price"].known_at(view.clock, step)
        assert known.day_ahead.tolist() == known.plant_day_ahead.tolist() == values
    assert view.forecasts["load"].known_at(view.clock, 0) is view.forecasts["load"]


@pytest.mark.parametrize("start", [date(2024, 3, 30), date(2024, 10, 26)])
@pytest.mark.parametrize("step", [0, 13])
def test_hidden_days_repeat_by_the_wall_clock(start, step):
    clock = Clock(start, 3, 60, "Europe/Berlin")
    hours = np.array([clock.local(one).hour for one in range(clock.steps)], dtype=float)
    known = Forecast(hours, published="13:00").known_at(clock, step).day_ahead
    if start.month == 3 and step:
        hours[-22] = 3  # the last known day has no 02:00
    assert known.tolist() == hours.tolist()
