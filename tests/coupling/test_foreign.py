"""Series and injections from other people's mosaik simulators."""

import sys
from pathlib import Path

import mosaik_api_v3
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import twin
from twin.cli import app
from twin.plugins import Plugins
from twin.scenario import load_scenario

CSV = {"csv": "mosaik_csv:CSV"}
QUARTERS = np.random.default_rng(0).uniform(100, 900, 4 * 48).round()
HOURS = QUARTERS[4 * 12 : 4 * 36].reshape(24, 4).mean(axis=1) / 1000


class Counter(mosaik_api_v3.Simulator):
    """Gives how often it has stepped, which is every `every` units of its time."""

    def __init__(self):
        model = {"public": True, "params": ["every"], "attrs": ["kW"]}
        super().__init__({"type": "time-based", "models": {"Data": model}})
        self.count = -1

    def init(self, sid, time_resolution=1.0):
        return self.meta

    def create(self, num, model, every):
        self.every = every
        return [{"eid": "0", "type": model}]

    def step(self, time, inputs, max_advance):
        self.count += 1
        return time + self.every

    def get_data(self, outputs):
        return {"0": {"kW": self.count}}


def write(values):
    times = pd.date_range("2024-01-07 12:00", periods=len(values), freq="15min", name="Date")
    pd.Series(values, times, name="kW").to_csv("meter.csv")


@pytest.fixture
def scenario(tiny_scenario, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(QUARTERS)
    scenario = tiny_scenario()
    parameters = {"sim_start": "{start}", "datafile": "{folder}/meter.csv"}
    scenario["simulators"] = {"csv": {"model": "Data", "parameters": parameters}}
    del scenario["series"]["wind"]["actual"]
    source = {"simulator": "csv", "attribute": "kW", "scale": 0.001}
    scenario["series"]["wind"]["actual_from"] = source
    return scenario


def wind(scenario, simulator=CSV, **changes):
    plugins = Plugins(simulators=simulator)
    return load_scenario(scenario, set=changes, plugins=plugins).series["wind"].actual


def test_the_run_is_that_of_the_same_values_from_a_file(
    scenario, tiny_scenario, simulated, restless
):
    mill = {"devices.Mill": {"type": "injection", "bus": "B:1", "series": "wind", "p_mw": -0.5}}
    coupled = simulated(scenario, simulator=CSV, scheme=restless, set=mill)
    recorded = simulated(tiny_scenario(wind_actual=HOURS), scheme=restless, set=mill)
    assert coupled["devices/Mill/p_mw"][:, 0] == pytest.approx(-0.5 * HOURS)
    for key in ("series/wind/day_ahead", "series/wind/intraday", "networks/B/vm_pu"):
        assert coupled[key] == pytest.approx(recorded[key], abs=1e-9)


def test_a_resume_needs_neither_its_code_nor_its_data(scenario, restless, datasets, monkeypatch):
    class Stops(restless):
        at = 9

        def decide(self, observation):
            assert observation.step != self.at
            return super().decide(observation)

    with pytest.raises(twin.RunError):
        twin.run(scenario, simulator=CSV, scheme=Stops, out="run.h5")
    Stops.at = None
    Path("meter.csv").unlink()
    monkeypatch.setitem(sys.modules, "mosaik_csv", None)
    twin.resume("run.h5", plugin=Stops)
    assert datasets("run.h5")["series/wind/actual"] == pytest.approx(HOURS)
    with pytest.raises(twin.InputError, match="holds the values already"):
        twin.check("run.h5", plugin=Stops, simulator=CSV)


def test_it_can_be_a_process_of_its_own(scenario):
    command = {"cmd": "%(python)s -m mosaik_csv %(addr)s", "posix": True, "connect_timeout": 60}
    assert wind(scenario, {"csv": command}) == pytest.approx(HOURS)
    with pytest.raises(twin.InputError, match="failed with KeyError: 'kW'"):
        wind(scenario, {"csv": command}, **{"time.start": "2024-01-06"})


def test_its_start_can_be_given_in_utc(scenario):
    changes = {
        "time.timezone": "Europe/Berlin",
        "simulators.csv.parameters.sim_start": "{start_utc}",
    }
    assert wind(scenario, **changes)[1:] == pytest.approx(HOURS[:-1])


@pytest.mark.parametrize("code", [Counter, f"{__file__}:Counter"])
def test_it_keeps_its_own_start_and_resolution(scenario, code):
    scenario["simulators"]["csv"] = {
        "model": "Data",
        "model_parameters": {"every": 90},
        "time_resolution_s": 60,
        "start": "2024-01-07T21:00:00",
    }
    assert 1000 * wind(scenario, {"csv": code})[:6] == pytest.approx([2, 2.5, 3, 4, 4.5, 5])


@pytest.mark.parametrize(
    ("changes", "simulator", "said"),
    [
        ({}, {}, "cannot load code.*--simulator csv=MODULE:CLASS"),
        ({"simulators.csv.python": "mosaik_csv:CSV"}, {}, r"simulators\.csv\.python: unknown key"),
        ({}, CSV | {"cvs": "a:B"}, r"--simulator: there is no \[simulators\.cvs\]"),
        ({}, {"csv": "no_such_module:CSV"}, "simulators.csv.*no_such_module"),
        ({"simulators.csv.model": "Date"}, CSV, "no model 'Date'.*Data"),
        ({"series.wind.actual_from.attribute": "MW"}, CSV, "no attribute 'MW'.*kW"),
        ({"series.wind.actual_from.simulator": "x"}, CSV, r"no \[simulators\.x\]"),
        ({"series.wind.actual_from.scale": 1}, CSV, r"peaks at.*actual_from\.scale"),
        ({"series.wind.actual": "wind_actual"}, CSV, "both `actual` and `actual_from`"),
        ({"series.wind.actual_from": None}, CSV, "nothing uses it"),
        ({"simulators.csv.parameters.datafile": "none.csv"}, CSV, "FileNotFoundError"),
        ({"simulators.csv.start": "2024-01-08T01:00:00"}, CSV, "must be the run's start"),
        ({"time.start": "2024-01-06"}, CSV, "covers the run"),
    ],
)
def test_a_mistake_is_named(scenario, changes, simulator, said):
    with pytest.raises(twin.InputError, match=said):
        wind(scenario, simulator, **changes)


def test_a_gap_is_refused_and_an_early_end_is_warned_of(scenario):
    write(np.where(np.arange(len(QUARTERS)) == 4 * 15, np.nan, QUARTERS))
    with pytest.raises(twin.InputError, match="is nan at 2024-01-08 03:00"):
        wind(scenario)
    write(QUARTERS[: 4 * 30])
    with pytest.warns(twin.InputWarning, match="nothing new comes after 2024-01-08 17:45"):
        wind(scenario)


def test_a_malformed_flag_is_bad_input():
    result = CliRunner().invoke(app, ["check", "case1", "--simulator", "mosaik_csv:CSV"])
    assert (result.exit_code, "NAME=MODULE:CLASS" in result.stderr) == (2, True)
