"""Controllers that send laws, believe their meters, or have no forecast."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin
from twin_controllers.schemes.mpc import Predictive


@pytest.fixture(scope="module")
def gusty(tiny_scenario):
    """Half-hourly gusts and lulls that take feeder A past both limits, under an hourly scheme."""
    scenario = tiny_scenario(load=np.ones(24))
    times = pd.date_range("2024-01-08", periods=48, freq="30min").strftime("%H:%M")
    table = pd.DataFrame({"time": times, "wind": 0.5, "wind_actual": np.tile([0.2, 0.8], 24)})
    scenario["series"]["wind"] |= {"file": table, "error": {"model": "uniform", "range": 0.6}}
    scenario["time"]["plant_step_minutes"] = 30
    scenario["networks"]["A"] |= {"v_min_pu": 0.985, "v_max_pu": 1.015}
    scenario["devices"] = {
        "WT": scenario["devices"]["WT"] | {"bus": "A:3", "rated_mw": 3.5, "curtailable": True},
        "SOP": scenario["devices"]["SOP"] | {"rated_mva": 1.5},
    }
    return scenario


@pytest.fixture(scope="module")
def alone(gusty, tmp_path_factory):
    """The summary under set-points with no laws."""
    return twin.run(gusty, scheme="1", out=tmp_path_factory.mktemp("alone") / "run.h5").summary


@pytest.mark.parametrize("scheme", ["1", "2", "3", "4"])
def test_local_response_catches_what_set_points_alone_let_through(finished, gusty, alone, scheme):
    summary, _ = finished(gusty, scheme, **{"control.local_response": True})
    assert alone["voltage_violations"] > 10
    assert summary["violation_pu_h"] < 0.05 * alone["violation_pu_h"]
    assert summary["fallback_steps"] == summary["unsettled_steps"] == 0


def test_a_meter_that_lies_is_rejected_and_the_lines_are_still_learned(finished, tiny_scenario):
    def lying(networks):
        vm_pu = networks["A"].vm_pu
        return {**networks, "A": replace(networks["A"], vm_pu={**vm_pu, 2: vm_pu[2] + 0.02})}

    class Deceived(Predictive):
        def decide(self, observation):
            recent = [replace(one, networks=lying(one.networks)) for one in observation.recent]
            return super().decide(replace(observation, recent=tuple(recent)))

    scenario = tiny_scenario(plant={"impedance_factor": 1.15, "voltage_noise_pu": 0.0005})
    scenario["devices"] = {"SOP": scenario["devices"]["SOP"]}
    _, data = finished(scenario, Deceived)
    assert data["control/networks/A/suspect"][-1].tolist() == [0, 0, 1, 0]
    assert not data["control/networks/B/suspect"][-1].any()
    assert data["control/networks/A/impedance_factor"][-1] == pytest.approx(1.15, abs=0.02)
    predicted = data["control/networks/A/predicted_vm_pu"][-6:]
    assert predicted == pytest.approx(data["networks/A/vm_pu"][-6:], abs=1e-3)


def test_the_scheme_feedback_finds_the_true_limit_with_a_wrong_model(finished, tiny_scenario):
    steady = {"load": np.ones(24), "wind": np.zeros(24), "wind_actual": np.ones(24)}
    scenario = tiny_scenario(plant={"impedance_factor": 1.2}, **steady)
    scenario["devices"] = {
        "WT": scenario["devices"]["WT"] | {"bus": "A:3", "rated_mw": 6.0, "curtailable": True}
    }
    summary, data = finished(scenario, "feedback", **{"control.cost_weight": 1.0})
    net = scenario["networks"]["A"]["grid"]
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= 1.2
    pp.create_sgen(net, 3, data["devices/WT/p_mw"][-1, 0])
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05 - 0.002, abs=1e-4)
    assert data["networks/A/vm_pu"][0].max() > 1.07
    assert data["networks/A/vm_pu"][3:].max() < 1.05
    assert summary["fallback_steps"] == 0
