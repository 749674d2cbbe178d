"""One plant behind `twin.simulate`, Gymnasium and mosaik."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import twin
from twin.gym import Policy

FIGURES = ("cost", "voltage_deviation", "objective", "violation_pu_h", "curtailed_mwh")


@pytest.fixture
def troubled(tiny_scenario, event):
    described = tiny_scenario(
        events=[event("trip", 3, 5, device="SOP"), event("open", 9, 11, branch="B:line:2")],
        plant={"voltage_noise_pu": 0.002, "load_spread": 0.1, "impedance_spread": 0.1},
    )
    described["time"] |= {"days": 2, "plant_step_minutes": 20}
    described["devices"]["WT"] |= {"rated_mva": 1.2, "volt_var": [[0.97, 0.4], [1.0, -0.4]]}
    described["devices"]["ESS"]["wear_cost"] = 5
    described["networks"]["A"] |= {"v_min_pu": 0.98, "carbon": 0.3}
    described["control"]["carbon_price"] = 50
    return described


def waving(observation):
    """An action that depends on all that was observed."""
    return np.sin(np.arange(1, 9) * float(observation.sum())).astype(np.float32)


def test_three_ways_to_step_give_the_same_numbers(troubled, tmp_path):
    class Waving(Policy):
        def act(self, observation):
            return waving(observation)[: len(env.unwrapped.action_names)]

    env = gymnasium.make(
        "twin.gym:twin/Grid-v0", scenario=troubled, episode_days=2, recorded_weather=True
    )
    observation, _ = env.reset(seed=0)
    rewards, over = [], False
    with twin.simulate(troubled) as loop:
        while not over:
            action = waving(observation)[: env.action_space.shape[0]]
            loop.step(env.unwrapped.setpoints(action))
            observation, reward, _, over, _ = env.step(action)
            rewards.append(reward)
        assert loop.done and loop.summary["file"] is None
    assert not list(tmp_path.iterdir())
    run = twin.run(troubled, scheme=Waving, out=tmp_path / "run.h5").summary
    assert [loop.summary[key] for key in FIGURES] == pytest.approx(
        [run[key] for key in FIGURES], 1e-9
    )
    assert run["violation_pu_h"] > 0 == run["overloads"]
    assert sum(rewards) == pytest.approx(-run["objective"] - 10 * run["violation_pu_h"], rel=1e-9)


def test_a_copy_goes_its_own_way_and_a_file_is_whole(tiny_scenario, tmp_path):
    with twin.simulate(tiny_scenario(), out=tmp_path / "run.h5") as loop:
        loop.step({"ESS": twin.Setpoint(p_mw=0.1)})
        other = copy.deepcopy(loop)
        other.step({"ESS": twin.Setpoint(p_mw=-0.3)})
        assert (loop.summary["steps"], other.summary["steps"]) == (1, 2)
        assert other.observation.devices["ESS"].p_mw == (-0.3,)
        for wrong in ({"ESS": twin.Setpoint(p_mw=np.nan)}, {"ESS": 0.1}, {"ESS2": twin.Setpoint()}):
            with pytest.raises(twin.InputError, match="ESS"):
                loop.step(wrong)
        while not loop.done:
            loop.step({})
    assert twin.show(tmp_path / "run.h5")["cost"] == loop.summary["cost"]
    assert twin.open_run(tmp_path / "run.h5").data["devices/ESS"].p_mw[:2, 0].values.tolist() == [
        0.1,
        0,
    ]


def test_gymnasiums_own_checks_pass(troubled):
    env = gymnasium.make("twin.gym:twin/Grid-v0", scenario=troubled, days=[1])
    check_env(env.unwrapped)
    assert {env.reset(seed=seed)[1]["day"] for seed in range(5)} == {1}
    assert env.unwrapped.action_names == [
        *("WT:q_mvar", "SOP:0:p_mw", "SOP:0:q_mvar", "SOP:1:q_mvar"),
        *("ESS:p_mw", "SVC:q_mvar", "SCB:step"),
    ]
    many = gymnasium.make_vec(
        "twin.gym:twin/Grid-v0", 2, vectorization_mode="sync", scenario=troubled
    )
    first, _ = many.reset(seed=0)
    for _ in range(30):
        many.step(many.action_space.sample())
    assert (many.reset(seed=0)[0] == first).all()
