"""What stored energy is worth, and the totals that must not be shown as a plain 0."""

import math
import shutil
from datetime import date

import h5py
import pandapower as pp
import pytest

import twin
from twin.cli.analysing import summary_lines
from twin.cli.study_tables import study_lines
from twin.model.clock import Clock, moments_of
from twin.model.storage_value import electricity_per_mwh
from twin.reporting import headline, study_tables
from twin.studies.study import run_set_of
from twin_simulators.devices.ess import Battery

DAY = moments_of(Clock(date(2024, 1, 8), 1, 60, "UTC"), 0)


class Tank(twin.StorageDevice):
    """A heat store with a COP of 3 and a steady demand, which does not state its worth."""

    bus: str

    def initial_state(self):
        return {"soc": 0.5}

    def simulate(self, setpoint, state, moment):
        soc_per_mw = 3 * moment.step_h / self.capacity_mwh
        most = min(0.1 + (1 - state["soc"]) / soc_per_mw, 0.2)
        drawn = min(max(-setpoint.p(default=-0.1), 0.1 - state["soc"] / soc_per_mw, 0), most)
        return twin.Delivery(-drawn, state={"soc": state["soc"] + (drawn - 0.1) * soc_per_mw})

    def model(self, horizon):
        return [twin.Block(p_mw=horizon.variable(), soc=horizon.variable())]


class Hoarder(twin.Controller):
    """Fills the tank at once."""

    def decide(self, observation):
        return twin.Decision({"Tank": twin.Setpoint(p_mw=-1.0)})


@pytest.fixture(scope="module")
def one_network(tiny_scenario):
    def make(grid, **changes):
        networks = {"A": {"grid": grid, "load": "load", "price": "price"}}
        scenario = tiny_scenario(networks=networks, **{"devices": {}} | changes)
        del scenario["series"]["wind"]
        return scenario

    return make


def test_a_store_that_does_not_state_its_worth_is_measured():
    class Quiet(Battery):
        electricity_per_mwh = twin.StorageDevice.electricity_per_mwh

    class Deaf(Tank):
        def simulate(self, setpoint, state, moment):
            return twin.Delivery(state={"soc": 0.9 * state["soc"]})

    assert electricity_per_mwh(Tank(bus="A:1", capacity_mwh=6), DAY) == pytest.approx(1 / 3)
    assert electricity_per_mwh(Quiet(bus="A:1", capacity_mwh=2, rated_mw=0.3), DAY) == 1
    assert math.isnan(electricity_per_mwh(Deaf(bus="A:1", capacity_mwh=6), DAY))


def test_hoarding_heat_at_a_flat_price_gains_nothing(one_network, tiny_net, tmp_path):
    devices = {"Tank": {"type": Tank, "bus": "A:1", "capacity_mwh": 6.0}}
    scenario = one_network(tiny_net(), devices=devices, price=[50.0] * 24)
    idle = twin.run(scenario, out=tmp_path / "none.h5")
    hoard = twin.run(scenario, scheme=Hoarder, out=tmp_path / "hoard.h5")
    # 3 MWh of heat took 1 MWh of electricity, and a little more was lost in the line.
    assert hoard.summary["stored_energy_change_mwh"] == pytest.approx(3)
    assert hoard.summary["cost"] - hoard.summary["cost_adjusted"] == pytest.approx(50)
    assert 0 < hoard.summary["cost_adjusted"] - idle.summary["cost_adjusted"] < 2
    assert twin.open_study([idle, hoard]).verdict[0].startswith("No scheme does better")
    assert hoard.summary["diagnosis"] == ""

    old = shutil.copy(hoard.path, tmp_path / "old.h5")
    with h5py.File(old, "r+") as file:
        del file["devices/Tank"].attrs["electricity_per_mwh"]
    summary = twin.show(old)
    assert summary["cost"] - summary["cost_adjusted"] == pytest.approx(150)
    assert "wrong if it holds heat" in " ".join(summary_lines(summary))
    assert "wrong if it holds heat" in twin.open_study([idle, old]).verdict[2]


def test_a_grid_with_no_ratings_is_unrated(one_network, tiny_net, tmp_path):
    net = tiny_net()
    net.line["max_i_ka"] = math.nan
    run = twin.run(one_network(net), out=tmp_path / "run.h5")
    assert (run.summary["unrated"], run.summary["overloads"]) == (True, 0)
    assert list(summary_lines(run.summary))[5].endswith("unrated")
    study = twin.open_study([run])
    assert "The branches are unrated." in " ".join(study_lines(study))
    assert "The branches are unrated." in study_tables.totals(run_set_of(study), page=True).note


def test_a_run_in_which_every_step_diverged_has_no_cost(eventful, tmp_path):
    for scheme in ("none", "other"):
        with h5py.File(shutil.copy(eventful, tmp_path / f"{scheme}.h5"), "r+") as file:
            file.attrs["scheme"] = scheme
            for network in file["networks"].values():
                network["converged"][:] = 0
                for key in ("vm_pu", "loading_percent", "import_mw", "loss_mw"):
                    network[key][:] = math.nan
    run = twin.open_run(tmp_path / "none.h5")
    for figures in (run.summary, run.summary["networks"]["A"]):
        assert [figures[key] for key in ("cost", "cost_adjusted", "objective")] == [None] * 3
        assert not figures["unrated"]
    assert run.daily["cost"].isna().all()
    assert list(summary_lines(run.summary))[5].split() == ["A", *"-" * 7]
    assert "there is no cost" in headline.answer(twin.open_study([run]))[0]
    assert next(study_lines(twin.open_study(tmp_path))).startswith("There is nothing to rank")
    assert "There is nothing to rank" in twin.report(tmp_path).read_text("utf-8")


def test_a_single_run_says_when_p0_trades_voltage_for_pennies(one_network, tmp_path):
    net = pp.create_empty_network()
    high, low = (pp.create_bus(net, kv) for kv in (110, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_load(net, low, 2.0, 1.0)
    tap = {"T": {"type": "oltc", "trafo": "A:trafo:0", "moves_per_day": 6}}
    study = twin.compare(one_network(net, devices=tap), schemes="none,1", out=tmp_path, workers=1)
    idle, tapped = study.summaries
    assert tapped["cost"] < idle["cost"] and tapped["objective"] > idle["objective"]
    assert "P0, which schedules T, minimises cost alone" in tapped["diagnosis"]
    assert f"adds {tapped['objective'] - 0.875 * tapped['cost'] / idle['cost']:.3f}" in (
        " ".join(summary_lines(tapped))
    )
    assert idle["diagnosis"] == ""
    assert "minimises cost alone" in study.verdict[1]
    assert (tapped["verdict"], tapped["beaten_by"]) == (study.verdict, [])
