"""Where a cone relaxation would lie, or a scheme has little to work with."""

import numpy as np
import pandapower as pp
import pytest

import twin
from twin_controllers.algorithms.multistart import multistart
from twin_controllers.algorithms.opf import OptimalPowerFlow
from twin_controllers.formulations.protocol import NetworkData
from twin_controllers.problems.dispatch import Dispatch
from twin_controllers.schemes.mpc import Predictive
from twin_simulators.devices.ess import Battery

SCHEMES = ["1", "2", "3", "4", "mpc", "oracle", "local"]
NEGATIVE = np.repeat([60.0, -135.0, 90.0], 8)


def known_an_hour_ahead(scenario):
    scenario["series"]["wind"]["intraday"] = "wind_actual"
    return scenario


@pytest.mark.parametrize("model", ["sensitivity", "distflow"])
def test_a_plan_at_negative_prices_burns_only_real_losses(first_day, tiny_scenario, model):
    day = first_day(tiny_scenario(price=NEGATIVE), **{"control.model": model})
    conditions = day.weighted(day.conditions(day.system.forecast(0), {}))
    opf = OptimalPowerFlow(
        Dispatch(day.system, day.responsive(), 24), conditions, day.cache.method
    ).run()
    p_mw, soc = (opf.values("ESS", 0, quantity)[0] for quantity in ("p_mw", "soc"))
    released = np.where(p_mw > 0, p_mw / 0.95, p_mw * 0.95)
    assert soc == pytest.approx(0.5 - released.cumsum() / 2, abs=1e-4)
    assert soc[15] == pytest.approx(0.9, abs=1e-3)
    ends = [opf.values("SOP", k, "p_mw") + 1j * opf.values("SOP", k, "q_mvar") for k in (0, 1)]
    assert sum(end.real + 0.02 * abs(end) for end in ends) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("scheme", ["1", "4", "mpc"])
def test_a_meshed_exporting_grid_stays_within_limits_and_as_predicted(
    finished, tiny_scenario, scheme
):
    scenario = known_an_hour_ahead(tiny_scenario(price=NEGATIVE))
    pp.create_line_from_parameters(scenario["networks"]["A"]["grid"], 0, 3, 3, 1.0, 0.1, 9, 0.06)
    scenario["devices"]["WT"] |= {"rated_mw": 12.0, "curtailable": True}
    scenario["networks"]["A"]["v_max_pu"] = 1.03
    uncontrolled, _ = finished(scenario, "none")
    summary, data = finished(scenario, scheme)
    assert uncontrolled["voltage_violations"] and uncontrolled["overloads"]
    assert summary["voltage_violations"] == summary["overloads"] == 0
    assert summary["curtailed_mwh"] > 0 > data["networks/A/import_mw"].min()
    real = np.stack([data[f"networks/{name}/import_mw"] for name in "AB"], axis=1)
    assert data["control/predicted_import_mw"] == pytest.approx(real, abs=1e-5)


@pytest.mark.parametrize(("export_price", "exports"), [(0.0, False), (500.0, True)])
def test_the_export_price_decides_where_a_surplus_goes(
    finished, tiny_scenario, export_price, exports
):
    scenario = known_an_hour_ahead(tiny_scenario(load=np.ones(24), wind_actual=np.full(24, 0.5)))
    table = scenario["series"]["price"]["file"].assign(sold=export_price)
    scenario["series"]["sold"] = {"file": table, "column": "sold"}
    scenario["networks"]["A"]["export_price"] = "sold"
    scenario["devices"]["WT"]["rated_mw"] = 4.0
    _, data = finished(scenario, "1", **{"control.cost_weight": 1.0})
    assert (data["networks/A/import_mw"] < (-1.0 if exports else np.inf)).all()
    assert (data["networks/A/import_mw"] > (-np.inf if exports else -1e-3)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bare", ["no devices", "one network, no wind, no price"])
def test_bare_scenarios_run(finished, tiny_scenario, scheme, bare):
    scenario = tiny_scenario(devices={})
    if bare != "no devices":
        scenario = tiny_scenario(price=np.zeros(24))
        del scenario["networks"]["A"], scenario["series"]["wind"]
        scenario["devices"] = {name: scenario["devices"][name] for name in ("ESS", "SVC")}
    summary, _ = finished(scenario, scheme)
    assert (summary["steps"], summary["fallback_steps"]) == (24, 0)
    assert np.isfinite(summary["objective"])


@pytest.mark.parametrize(("start", "steps"), [("2024-03-31", 46), ("2024-10-27", 50)])
def test_clock_change_days_end_with_the_battery_where_it_began(
    finished, tiny_scenario, start, steps
):
    time = {"start": start, "step_minutes": 30, "timezone": "Europe/Berlin"}
    summary, data = finished(tiny_scenario(time=time), "4")
    assert (summary["steps"], summary["fallback_steps"]) == (steps, 0)
    assert data["devices/ESS/soc"][-1] == pytest.approx(0.5, abs=1e-3)


def test_no_scheme_beats_the_oracle(finished, tiny_scenario):
    objectives = {s: finished(tiny_scenario(), s)[0]["objective"] for s in SCHEMES[:-1]}
    assert objectives["oracle"] <= 1.001 * min(objectives.values())
    assert objectives["mpc"] < objectives["4"]


def test_the_margin_absorbs_forecast_errors(finished, tiny_scenario):
    scenario = tiny_scenario(wind=np.full(24, 0.5), wind_actual=0.5 + 0.04 * (-1) ** np.arange(24))
    scenario["networks"]["A"]["v_min_pu"] = 0.99
    settings = {"control.cost_weight": 1.0, "devices.SCB.steps": 1}
    tight, _ = finished(scenario, "mpc", **settings, **{"control.voltage_margin_pu": 0})
    assert (
        tight["voltage_violations"] > finished(scenario, "mpc", **settings)[0]["voltage_violations"]
    )


def test_mpc_survives_a_battery_outside_its_limits_with_its_target_out_of_reach(
    finished, tiny_scenario
):
    class Drained(Battery):
        def initial_state(self):
            return {"soc": 0.02}

    scenario = tiny_scenario()
    scenario["devices"]["ESS"] |= {"type": Drained, "rated_mw": 0.02}
    summary, data = finished(scenario, "mpc")
    assert summary["fallback_steps"] == 0
    assert data["devices/ESS/soc"][-1] == pytest.approx(0.02 + 24 * 0.02 * 0.95 / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("scheme", "model"), [("mpc", "sensitivity"), ("4", "sensitivity"), ("1", "distflow")]
)
def test_a_tap_changer_moves_within_its_budget_and_pays(finished, tiny_scenario, scheme, model):
    scenario = tiny_scenario(load=np.repeat([0.3, 1.5, 0.3], 8))
    net = scenario["networks"]["A"]["grid"]
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 0, "25 MVA 110/10 kV")
    net.trafo["tap_changer_type"] = None  # as in SimBench, where a tap would do nothing
    scenario["networks"] = {"A": scenario["networks"]["A"] | {"v_min_pu": 0.97, "v_max_pu": 1.02}}
    scenario["devices"] = {"Tap": {"type": "oltc", "trafo": "A:trafo:0", "moves_per_day": 2}}
    without, _ = finished(scenario, "none")
    summary, data = finished(scenario, scheme, **{"control.model": model})
    assert without["voltage_violations"] > summary["voltage_violations"] == 0
    assert abs(np.diff(data["devices/Tap/step"])).sum() <= 2
    assert data["networks/A/vm_pu"][12, 0] > 1.005
    aim = "objective" if scheme == "mpc" else "cost"  # P0 knows nothing of voltage deviation
    assert summary[aim] < without[aim]


@pytest.mark.parametrize("scheme", ["4", "mpc", "local"])
def test_a_full_battery_takes_nothing_at_a_negative_price(finished, tiny_scenario, scheme):
    scenario = tiny_scenario(price=np.repeat([-200.0, 50.0], [6, 18]))
    scenario["devices"] = {"ESS": scenario["devices"]["ESS"] | {"soc_initial": 0.9}}
    summary, data = finished(scenario, scheme)
    assert summary["fallback_steps"] == 0
    assert data["devices/ESS/asked_p_mw"][0, 0] >= -1e-5
    assert data["devices/ESS/soc"].max() <= 0.9 + 1e-12


def test_a_budget_holds_across_replans_and_a_resume(tiny_scenario, datasets, tmp_path, monkeypatch):
    scenario, path = tiny_scenario(load=np.tile([0.2, 1.2], 12)), tmp_path / "run.h5"
    scenario["devices"], decide = {"SCB": scenario["devices"]["SCB"]}, Predictive.decide

    def interrupted(self, observation):
        if observation.step == 12:
            raise KeyboardInterrupt
        return decide(self, observation)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Predictive, "decide", interrupted)
        twin.run(scenario, scheme="mpc", set={"devices.SCB.step_mvar": 0.4}, out=path)
    twin.resume(path)
    data = datasets(path)
    assert 0 < abs(np.diff(data["devices/SCB/step"])).sum() <= 4


def test_many_starts_escape_a_local_optimum_at_a_negative_price(first_day, tiny_scenario):
    scenario = tiny_scenario(price=NEGATIVE, load=np.full(24, 0.3))
    scenario["devices"] = {"SVC": {"type": "svc", "bus": "B:3", "rated_mvar": 1.5}}
    day = first_day(scenario, **{"control.cost_weight": 1.0})
    forecast, problem = day.system.forecast(0), Dispatch(day.system, ("SVC",), 24)
    conditions = day.weighted(day.conditions(forecast, {"SVC": [twin.Setpoint(q_mvar=1.0)] * 24}))
    trapped = OptimalPowerFlow(problem, conditions, day.cache.method).run()

    def bought(q_mvar):
        injections = day.injections(forecast, {"SVC": [twin.Setpoint(q_mvar=q_mvar)] * 24})
        return day.system.flows(forecast, injections)["B"].import_mw[12]

    best = max(np.linspace(-1.5, 1.5, 31), key=bought)
    assert trapped.values("SVC", 0, "q_mvar")[0, 12] == pytest.approx(-best, abs=1e-4)
    found = multistart(day, trapped).values("SVC", 0, "q_mvar")
    assert found[0, 8:16] == pytest.approx(best, abs=1e-4)


def test_a_large_networks_shortcuts_leave_the_answer(finished, tiny_scenario, monkeypatch):
    scenario = tiny_scenario(load=np.repeat([0.3, 5.0, 1.0], [10, 3, 11]), price=NEGATIVE)
    exact, _ = finished(scenario, "oracle")
    monkeypatch.setattr(NetworkData, "is_large", True)
    quick, _ = finished(scenario, "oracle")
    assert exact["voltage_violations"] > 0 == quick["fallback_steps"]
    for total in ("objective", "violation_pu_h"):
        assert quick[total] == pytest.approx(exact[total], rel=1e-3)
