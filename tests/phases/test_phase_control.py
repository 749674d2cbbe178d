"""Closed loops on three-phase networks."""

import re

import gymnasium
import numpy as np
import pytest
from scipy.optimize import minimize

import twin
from twin_controllers.schemes.mpc import Predictive

pytestmark = pytest.mark.filterwarnings("ignore:.*moves by its own control")
SOP = {"type": "sop", "buses": ["F:c", "F:e"], "rated_mva": 0.6, "loss_coefficient": 0.0}
FIXED_TAPS = "BatchEdit RegControl..* enabled=no\nCapControl.bank.enabled=no"


@pytest.fixture
def mixed(on_feeder, tiny_net, event):
    """A three-phase and a balanced network, with laws, noise, an outage and a faster plant."""
    wind = {"type": "wind", "bus": "F:d.2", "rated_mw": 0.6, "series": "wind", "rated_mva": 0.7}
    devices = {
        "WT": wind | {"volt_var": [[0.98, 0.44], [1.02, -0.44]]},
        "SOP": SOP | {"buses": ["F:c", "B:3"]},
        "ESS": {"type": "ess", "bus": "F:b", "capacity_mwh": 2, "rated_mw": 0.3, "per_phase": True},
    }
    keys = on_feeder(devices, events=[event("open", 3, 5, branch="F:line:lateral")])
    keys["networks"]["B"] = {"grid": tiny_net(), "load": "load", "price": "price"}
    keys["time"]["plant_step_minutes"] = 30
    keys["plant"] = {"voltage_noise_pu": 0.001, "impedance_factor": 1.1}
    keys["control"]["horizon_hours"] = 3
    return keys


def test_control_by_phase_holds_a_limit_that_balanced_control_cannot(tmp_path):
    found = {}
    for per_phase in (True, False):
        changes = {"devices.SOP.per_phase": per_phase}
        run = twin.run("unbalanced", scheme="1", set=changes, out=tmp_path / f"{per_phase}.h5")
        found[per_phase] = run.summary
    assert (
        found[True]["unbalance_max_percent"] < 1.001 < 1.5 < found[False]["unbalance_max_percent"]
    )
    assert found[True]["voltage_violations"] == 0 < found[False]["voltage_violations"]
    assert {"phase 1", "phase 3"} <= set(
        re.findall(r"phase \d", run.figure("voltage_profile").to_json())
    )
    assert run.table("buses").groupby("phase").size().nunique() == 1


def test_the_optimum_is_that_of_a_search_on_opendss(on_feeder, opendss, simulated):
    keys = on_feeder({"SOP": SOP}, FIXED_TAPS, load=np.full(24, 0.6), price=np.ones(24))
    keys["networks"]["F"] |= {"v_min_pu": 0.8, "v_max_pu": 1.2}
    keys["control"] |= {"cost_weight": 0.0, "horizon_hours": 1}

    def deviation(kva):
        sides = {"c": (kva[0], kva[1]), "e": (-kva[0], kva[2])}
        added = [
            f"new load.{bus}9 bus1={bus} kv=12.47 kw={-kw} kvar={-kvar} status=fixed vminpu=0.5"
            for bus, (kw, kvar) in sides.items()
        ]
        vm_pu, _ = opendss(keys["networks"]["F"]["grid"], "set loadmult=0.6", *added)
        return abs(np.array([*vm_pu.values()]) ** 2 - 1).sum()

    circles = {"type": "ineq", "fun": lambda x: 1 - x[0] ** 2 - x[1:] ** 2}
    options = {"eps": 1e-4, "maxiter": 30}
    best = minimize(lambda x: deviation(600 * x), [0, 0, 0], constraints=circles, options=options)
    vm_pu = simulated(keys, scheme="1")["networks/F/vm_pu"][5]
    assert np.nansum(abs(vm_pu**2 - 1)) == pytest.approx(best.fun, rel=2e-3)
    assert best.fun < 0.8 * deviation([0, 0, 0])


def test_devices_take_over_regulators_and_a_capacitor(on_feeder, opendss, simulated, nodes):
    devices = {
        f"R{k}": {"type": "oltc", "trafo": f"F:trafo:reg{k}", "moves_per_day": 8} for k in "123"
    }
    devices["C"] = {
        "type": "scb",
        "bus": "F:c",
        "step_mvar": 0.15,
        "steps": 2,
        "switchings_per_day": 4,
    }
    keys = on_feeder(devices)
    data = simulated(keys, scheme="1")
    assert "networks/F/position" not in data
    taps = [data[f"devices/R{k}/tap"][15] for k in "123"]
    assert len(set(taps)) > 1
    commands = [
        *FIXED_TAPS.splitlines(),
        *(f"edit transformer.reg{k + 1} wdg=2 tap={1 + tap / 160}" for k, tap in enumerate(taps)),
        f"capacitor.bank.kvar={max(150 * data['devices/C/step'][15], 1e-6)}",
        f"set loadmult={data['series/load/actual'][15]}",
    ]
    vm_pu, _ = opendss(keys["networks"]["F"]["grid"], *commands)
    assert nodes(data, 15) == pytest.approx(vm_pu, abs=1e-6)
    regulated = [pu for node, pu in nodes(data, 15).items() if node[0] in "rbcd"]
    assert 0.95 < min(regulated) < max(regulated) < 1.05


def test_a_stopped_run_resumes_from_its_file_alone(mixed, datasets, tmp_path):
    stops = [13]

    class Stopping(Predictive):
        def decide(self, observation):
            if observation.step in stops:
                raise InterruptedError(stops.pop())
            return super().decide(observation)

    with pytest.raises(twin.RunError):
        twin.run(mixed, scheme=Stopping, out=tmp_path / "pieces.h5")
    run = twin.run(mixed, scheme=Stopping, out=tmp_path / "whole.h5")
    whole = datasets(run.path)
    assert run.summary["fallback_steps"] == run.summary["unsettled_steps"] == 0
    assert (whole["networks/F/unserved_mw"] > 0).tolist() == [6 <= k < 10 for k in range(48)]
    assert np.ptp(whole["networks/F/position"][26:], axis=0).any()
    (tmp_path / "small.dss").unlink()
    resumed = datasets(twin.resume(tmp_path / "pieces.h5", plugin=Stopping).path)
    for name in ("networks/F/vm_pu", "networks/F/position", "devices/ESS/p_mw"):
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-7)


@pytest.mark.parametrize("scheme", ["4", "local", "feedback"])
def test_other_schemes_run_there(mixed, scheme, tmp_path):
    summary = twin.run(mixed, scheme=scheme, out=tmp_path / "a.h5").summary
    assert (summary["status"], summary["fallback_steps"]) == ("complete", 0)
    assert 0.93 < summary["v_min_pu"] < summary["v_max_pu"] < 1.06


def test_stepping_gymnasium_and_mosaik_agree(mixed, tmp_path):
    env = gymnasium.make("twin.gym:twin/Grid-v0", scenario=mixed, recorded_weather=True, penalty=0)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (24, *env.action_space.shape))
    setpoints = [env.unwrapped.setpoints(action) for action in actions]

    class Replay(twin.Controller):
        def decide(self, observation):
            return twin.Decision(setpoints[observation.step])

    run = twin.run(mixed, scheme=Replay, out=tmp_path / "a.h5").summary
    with twin.simulate(mixed) as loop:
        for one in setpoints:
            loop.step(one)
        assert loop.summary["objective"] == pytest.approx(run["objective"], rel=1e-9)
    rewards = [env.step(action)[1] for action in actions]
    assert sum(rewards) == pytest.approx(-run["objective"], rel=1e-9)


def test_the_optimisers_are_said_not_to_foresee_a_regulator(on_feeder):
    with pytest.warns(twin.InputWarning, match="reg1, reg2, reg3 moves by its own control"):
        twin.check(on_feeder({"SOP": SOP}))


def test_a_report_gives_a_terminal_its_name_in_the_feeder(tmp_path):
    run = twin.run("unbalanced", scheme="none", out=tmp_path / "run.h5")
    twin.report(run.path, out=tmp_path / "run.html")
    assert "Roofs (pv) at Village:5.1 (north4)" in (tmp_path / "run.html").read_text("utf-8")
