"""The loop with reset and step, against the same loop under mosaik."""

import copy

import numpy as np
import pytest

import twin
from twin.plugins import Plugins
from twin.runfile.writer import Writer
from twin.scenario import load_scenario
from twin_simulators.recorder import Recorder
from twin_simulators.simulation import Simulation


@pytest.fixture(scope="module")
def keys(tiny_scenario, event):
    events = [
        event("open", 2, 4, branch="B:line:2"),
        event("stick", 3, 6, device="SVC"),
        event("commands_late", 7, 10, delay_steps=2),
        event("measurements_late", 9, 13, delay_steps=2),
        event("link_down", 15, 17),
    ]
    return tiny_scenario(events=events, plant={"voltage_noise_pu": 0.01, "power_noise": 0.05})


def test_it_gives_the_numbers_of_a_mosaik_run(keys, restless, simulated, datasets, tmp_path):
    scenario = load_scenario(keys)
    recorder = Recorder(scenario, twin.View.of(scenario))
    simulation = Simulation(scenario, restless, [recorder.record])
    controller = restless(simulation.view)
    with Writer.create(tmp_path / "a.h5", scenario, restless, Plugins(), False) as writer:
        recorder.write_to(writer)
        while not simulation.done:
            simulation.step(controller.decide(simulation.observation))
    np.testing.assert_equal(datasets(tmp_path / "a.h5"), simulated(keys, scheme=restless))
    with pytest.raises(twin.RunError, match="The run is over"):
        simulation.step(twin.Decision({}))


def test_a_copy_or_a_mistake_changes_nothing_and_a_reset_starts_again(keys):
    heard = []
    simulation = Simulation(load_scenario(keys), listeners=[lambda step, _: heard.append(step)])
    charge = twin.Decision({"ESS": twin.Setpoint(-0.05)})
    records = [simulation.step(charge) for _ in range(13)]
    simulation.reset()
    for _ in range(11):
        simulation.step(charge)
    other = copy.deepcopy(simulation)
    tried = other.step(twin.Decision({"ESS": twin.Setpoint(0.3)}))
    assert tried["results"]["devices"]["ESS"]["p_mw"].tolist() == [[0.3]]
    with pytest.raises(twin.InputError, match="'ESS9', which is no device"):
        simulation.step(twin.Decision({"ESS9": twin.Setpoint()}))
    np.testing.assert_equal([simulation.step(charge) for _ in range(2)], records[11:])
    assert heard == [*range(13)] * 2
