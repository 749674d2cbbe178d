"""The three levels of a series, and what a controller can know of them."""

from dataclasses import replace

import numpy as np
import pytest

import twin
from twin.scenario import load_scenario
from twin_simulators.plant.series import SeriesPlayer


def played(scenario, names=("wind",)):
    player = SeriesPlayer(scenario, names)
    steps = [player.play(step) for step in range(scenario.clock.steps)]
    return (np.ravel([step[level]["wind"] for step in steps]) for level in ("intraday", "actual"))


def with_wind(keys, **levels):
    wind = keys["series"]["wind"]
    keys["series"]["wind"] = {"file": wind["file"], "error": wind["error"], **levels}
    return load_scenario(keys, set={"time.days": 2})


def by_persistence(scenario, actual):
    forecast = scenario.series["wind"].forecast.day_ahead
    return forecast + 0.8 * np.r_[0, (actual - forecast)[:-1]]


def test_a_given_intraday_forecast_is_what_happens_in_every_draw(tiny_scenario):
    scenario = with_wind(tiny_scenario(), day_ahead="wind", intraday="wind_actual")
    np.testing.assert_equal(list(played(scenario)), [scenario.series["wind"].intraday] * 2)
    intraday, actual = played(replace(scenario, draw=1))
    np.testing.assert_equal(intraday, actual)
    assert (actual != scenario.series["wind"].intraday).all()


@pytest.mark.parametrize("draw", [0, 1])
def test_without_one_the_last_error_persists(tiny_scenario, draw):
    scenario = with_wind(tiny_scenario(), day_ahead="wind", actual="wind_actual")
    intraday, actual = played(replace(scenario, draw=draw))
    np.testing.assert_allclose(intraday, by_persistence(scenario, actual))
    assert np.array_equal(actual, scenario.series["wind"].actual) == (draw == 0)


def test_draws_depend_on_seed_draw_and_day_only(tiny_scenario):
    scenario = with_wind(tiny_scenario(), day_ahead="wind")
    intraday, actual = played(scenario)
    errors = actual / scenario.series["wind"].forecast.day_ahead - 1
    assert 0.15 < np.abs(errors).max() <= 0.2
    assert (errors[:24] != errors[24:]).all()
    np.testing.assert_allclose(intraday, by_persistence(scenario, actual))
    np.testing.assert_equal(list(played(scenario, ("price", "wind")))[1], actual)
    for other in (replace(scenario, seed=1), replace(scenario, draw=1)):
        assert (list(played(other))[1] != actual).all()


def test_future_values_change_no_earlier_setpoint(simulated, tiny_scenario, restless):
    first = simulated(tiny_scenario(), scheme=restless)
    changed = np.where(np.arange(24) < 12, first["series/wind/actual"], 0.1)
    second = simulated(tiny_scenario(wind_actual=changed), scheme=restless)
    asked = [data["devices/ESS/asked_p_mw"][:, 0] for data in (first, second)]
    np.testing.assert_equal(asked[0][:13], asked[1][:13])
    assert asked[0][13] != asked[1][13]


@pytest.mark.parametrize("declared", [False, True])
def test_only_a_controller_that_declares_it_sees_the_future(simulated, tiny_scenario, declared):
    seen = []

    class Peeking(twin.Controller):
        needs_foresight = declared

        def decide(self, observation):
            seen.append(observation.foresight)
            with pytest.raises(TypeError):
                observation.devices["ESS"].state["soc"] = 1.0
            for network in self.view.networks.values():
                network.net.load["p_mw"] = 0.0
            return twin.Decision({})

    data = simulated(tiny_scenario(), scheme=Peeking)
    assert (data["networks/B/import_mw"] > 0.7).all(), "its grids are not the plant's"
    if declared:
        np.testing.assert_equal(seen[5]["wind"], data["series/wind/actual"][5:])
        np.testing.assert_equal(seen[23]["load"], data["series/load/actual"][23:])
    else:
        assert seen == [None] * 24
