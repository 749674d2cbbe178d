from datetime import date

import numpy as np
import pytest

from twin.model.clock import Clock
from twin.model.forecast import Forecast, HistoryError, NormalError, UniformError, draw_days

QUARTERS = Clock(date(2024, 1, 8), 2, 15, "UTC")
HALF = np.full(QUARTERS.steps, 0.5)


def drawn(forecast, count=4000, day=0, seed=0):
    return draw_days({"x": forecast}, QUARTERS, day, count, seed)["x"]


def test_uniform_errors_fill_their_range_and_hold_for_an_hour():
    forecast = Forecast(HALF, "wind", UniformError(model="uniform", range=0.2))
    values = drawn(forecast)
    assert [values.min(), values.max()] == pytest.approx([0.4, 0.6], abs=1e-3)
    assert forecast.span(QUARTERS, 0)[:, 0] == pytest.approx([0.4, 0.6])
    assert (values[:, 0] == values[:, 3]).all()
    assert abs(np.corrcoef(values[:, 3], values[:, 4])[0, 1]) < 0.05


def test_normal_errors_keep_their_hourly_autocorrelation_at_any_step():
    error = NormalError(model="normal", sigma=0.1, autocorrelation=0.6)
    forecast = Forecast(HALF, "load", error, exact_intraday=False)
    errors = drawn(forecast) - 0.5
    assert errors.std(axis=0)[[0, -1]] == pytest.approx([0.05, 0.05], rel=0.05)
    assert np.corrcoef(errors[:, 10], errors[:, 14])[0, 1] == pytest.approx(0.6, abs=0.04)
    assert np.mean(errors + 0.5 > forecast.span(QUARTERS, 0)[1]) == pytest.approx(0.01, abs=0.003)
    missed = errors[:, 1:] - 0.8**0.25 * errors[:, :-1]
    assert forecast.surprise(QUARTERS, 0)[5] == pytest.approx(missed.std(), rel=0.03)


def test_history_takes_the_same_whole_day_for_every_series():
    days = np.arange(1.0, 6.0)[:, None] * np.ones(96)
    gappy = -days[1:]
    gappy[1] = np.nan
    forecasts = {
        name: Forecast(0 * HALF, "any", HistoryError(model="history"), past_errors=past)
        for name, past in [("a", days), ("b", gappy)]
    }
    values = draw_days(forecasts, QUARTERS, 0, 200, 0)
    assert set(values["a"].ravel()) == {2.0, 4.0, 5.0}
    assert (values["a"] == -values["b"]).all()
    assert (values["a"] == values["a"][:, :1]).all()


def test_pv_stays_dark_where_its_forecast_is_and_within_its_rating():
    past = np.array([[0.9] * 96, [-0.9] * 96])
    sun = np.tile(np.repeat([0.0, 0.5], 48), 2)
    values = drawn(Forecast(sun, "pv", HistoryError(model="history"), past_errors=past), 50)
    assert not values[:, :48].any()
    assert set(values[:, 48:].ravel()) == {0.0, 1.0}


def test_draws_depend_on_seed_and_day_alone():
    forecast = Forecast(HALF, "wind", UniformError(model="uniform", range=0.2))
    assert (drawn(forecast, 3) == drawn(forecast, 3)).all()
    assert (drawn(forecast, 3) != drawn(forecast, 3, day=1)).all()
    assert (drawn(forecast, 3) != drawn(forecast, 3, seed=1)).all()


def test_the_last_error_fades_by_the_hour():
    assert Forecast(HALF).corrected(range(4, 12), 0.1, 0.25)[[3, 7]] == pytest.approx([0.58, 0.564])
