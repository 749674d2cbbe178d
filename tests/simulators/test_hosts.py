"""What the hosts make of plugins' answers, right and wrong."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

import twin
from twin import Decision, Delivery, RunError, Setpoint
from twin.model.controller import OperatingRange, Plan
from twin.scenario import load_scenario
from twin_simulators.adapters import SteppedSimulator
from twin_simulators.controller_host import ControllerHost
from twin_simulators.simulation import Simulation

NOW = {"load": 1.0, "price": 50.0, "wind": 0.5}


@pytest.fixture(scope="module")
def scenario(tiny_scenario):
    return load_scenario(tiny_scenario())


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: json.loads(""), r"JSONDecodeError.*test_hosts.py, line \d+"),
        (sys.exit, "SystemExit"),
        (lambda: {"ESS": Setpoint()}, "must be a Decision, not dict"),
        (lambda: Decision({"ESS": 0.1}), "'ESS' must be a Setpoint, not float"),
        (lambda: Decision({"ESS9": Setpoint()}), "'ESS9', which is no device here. There are: WT"),
        (lambda: Decision({"ESS": Setpoint(np.nan)}), "`p_mw` of 'ESS' is .nan., and must be fin"),
        (lambda: Decision({"SCB": Setpoint(step=np.inf)}), "`step` of 'SCB' is inf"),
        (lambda: Decision({"SOP": Setpoint([1, 2, 3])}), r"shape \(3,\), and must have \(2,\)"),
        (lambda: Decision({"SVC": Setpoint(q_mvar="0.1")}), "must be numbers, not '0.1'"),
        (lambda: Decision({}, status="fine"), "`status` is 'fine'"),
        (lambda: Decision({}, predicted_import_mw={"C": 1}), "'C', which is no network"),
        (lambda: Decision({}, plan=Plan({"ESS": [Setpoint()]})), "has 1 steps of 24"),
        (lambda: Decision({}, plan=Plan(ranges={"ESS": None})), "plans_ranges = True"),
    ],
)
def test_a_controller_at_fault_is_named(scenario, answer, message):
    class Faulty(twin.Controller):
        def decide(self, observation):
            return answer()

    host = ControllerHost(twin.View.of(scenario), Faulty)
    with pytest.raises(RunError, match=rf"controller .*Faulty.* in step 0: .*{message}"):
        host.decide(0, {"intraday": NOW, "measurement": {}})


def test_a_state_that_cannot_be_saved_fails_at_once(scenario, restless):
    class Hoarding(restless):
        def save_state(self):
            return np.zeros(3)

    host = ControllerHost(twin.View.of(scenario), Hoarding)
    with pytest.raises(RunError, match=r"Hoarding.*`save_state` must return JSON-safe"):
        host.decide(0, {"intraday": NOW, "measurement": {}})


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: [][0], "IndexError"),
        (lambda: 0.1, "must be a Delivery, not float"),
        (lambda: Delivery(np.nan), "`p_mw` is .nan."),
        (lambda: Delivery(q_mvar=[1, 2]), "`q_mvar` has the shape"),
        (lambda: Delivery(state={"heat": np.nan}), "its state's 'heat' is nan"),
        (lambda: Delivery(state={"heat": 1}), "must keep those of `initial_state`"),
    ],
)
def test_a_device_at_fault_is_named(scenario, answer, message):
    class Faulty(type(scenario.devices["SVC"])):
        def simulate(self, setpoint, state, moment):
            return answer()

    devices = {**scenario.devices, "SVC": Faulty(bus="B:1", rated_mvar=1)}
    simulation = Simulation(replace(scenario, devices=devices))
    with pytest.raises(RunError, match=rf"device 'SVC' \(Faulty\) failed in step 0: .*{message}"):
        simulation.step(Decision({}))


def test_all_of_a_decision_and_its_plan_is_recorded(simulated, tiny_scenario):
    whole = np.arange(24 * 3 * 2.0).reshape(24, 3, 2)

    class Planning(twin.Controller):
        plans_ranges = True

        def decide(self, observation):
            day = observation.day
            plan = Plan(
                {"SCB": [Setpoint(step=hour % 4 + day) for hour in range(24)]},
                ranges={"SOP": OperatingRange(whole + day, whole + 5)},
                error_span_mw=np.tile([-1.0, 2.0], (24, 1)),
                rounding_gap=0.01 * (day + 1),
                seconds=1e-9,
            )
            return Decision(
                {"SOP": Setpoint(np.array([0.1, 0.2]))},
                status="retried" if observation.step == 1 else "ok",
                note="é" * 300 if observation.step == 1 else "",
                predicted_import_mw={"B": np.float64(1.5)},
                iterations=np.int64(7),
                plan=plan if observation.step % 24 == 0 else None,
                ranges={"ESS": OperatingRange(np.array([0.2]), np.array([0.7]))},
                range_excess={"ESS": 0.05},
                error_outside=np.True_,
            )

    data = simulated(tiny_scenario(), scheme=Planning, set={"time.days": 2})
    np.testing.assert_equal(data["plans/ranges/SOP/low"], np.concatenate([whole, whole + 1]))
    assert np.isnan(data["plans/ranges/ESS/low"]).all()
    assert data["plans/schedules/SCB/step"][22:26].tolist() == [2, 3, 1, 2]
    assert data["plans/rounding_gap"].tolist() == [0.01, 0.02]
    assert data["control/status"][:3].tolist() == [0, 2, 0]
    assert data["control/note"][1].decode() == "é" * 200
    for name, last_row in {
        "plans/error_span_mw": [-1, 2],
        "control/predicted_import_mw": [np.nan, 1.5],
        "control/iterations": 7,
        "control/error_outside": 1,
        "control/ranges/ESS/high": [0.7],
        "control/ranges/ESS/excess": 0.05,
        "control/ranges/SOP/low": [np.nan, np.nan],
        "devices/SOP/asked_p_mw": [0.1, 0.2],
        "devices/SOP/asked_q_mvar": [np.nan, np.nan],
    }.items():
        np.testing.assert_array_equal(data[name][-1], last_row, err_msg=name)


def test_all_but_the_plants_arrays_could_cross_a_socket(
    simulated, tiny_scenario, restless, event, monkeypatch
):
    scenario = tiny_scenario(events=[event("open", 2, 4, branch="A:line:2")])
    expected, plain = simulated(scenario, scheme=restless), SteppedSimulator.get_data

    def as_json(simulator, outputs):
        data = plain(simulator, outputs)
        return (
            data if type(simulator).__name__.startswith("Plant") else json.loads(json.dumps(data))
        )

    monkeypatch.setattr(SteppedSimulator, "get_data", as_json)
    np.testing.assert_equal(simulated(scenario, scheme=restless), expected)
