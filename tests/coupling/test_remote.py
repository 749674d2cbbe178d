"""The controller as a process of its own."""

import asyncio
import json
import os
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import twin
from twin.cli import app
from twin.plugins import Plugins
from twin.scenario import load_scenario
from twin.simulation.remote.messages import view_from_json, view_to_json
from twin.simulation.remote.process import _Proxy

MORTAL = """
import os
from twin import Controller, Decision, Setpoint

class Mortal(Controller):
    total = 0.0

    def decide(self, observation):
        print("a controller may print")
        exec(os.environ.get(f"IN_STEP_{observation.step}", ""))
        self.total += sum(network.import_mw for network in observation.networks.values())
        return Decision({"ESS": Setpoint(p_mw=self.total % 0.4 - 0.2)}, note=str(os.getpid()))

    def save_state(self):
        return self.total

    def restore_state(self, state):
        self.total = state
"""


@pytest.fixture
def mortal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mortal.py").write_text(MORTAL)
    return "mortal.py:Mortal"


def test_it_gives_the_same_numbers(tiny_scenario, simulated, event):
    scenario = tiny_scenario(events=[event("open", 5, 8, branch="B:line:2")])
    remote = simulated(scenario, scheme=4, remote_controller=True)
    np.testing.assert_equal(remote, simulated(scenario, scheme=4))
    assert abs(remote["devices/SOP/q_mvar"]).max() > 0.05


def test_the_view_is_json_and_holds_nothing_that_happens(tiny_scenario, event):
    def sent(**changes):
        view = twin.View.of(load_scenario(tiny_scenario(**changes)))
        return json.dumps(view_to_json(view, Plugins()))

    text = sent()
    assert text == sent(wind_actual=np.zeros(24), events=[event("trip", 1, 2, device="SOP")])
    assert json.dumps(view_to_json(view_from_json(json.loads(text), Plugins()), Plugins())) == text


def test_its_error_or_death_fails_the_run_which_can_be_resumed(
    mortal, tiny_scenario, datasets, monkeypatch, capfd
):
    twin.run(tiny_scenario(), scheme=mortal, out="whole.h5")
    capfd.readouterr()
    monkeypatch.setenv("IN_STEP_3", "1 / 0")
    with pytest.raises(twin.RunError, match=r"^The controller 'Mortal'.*step 3: ZeroDivisionError"):
        twin.run(tiny_scenario(), scheme=mortal, remote_controller=True, out="cut.h5")

    monkeypatch.delenv("IN_STEP_3")
    monkeypatch.setenv("IN_STEP_7", "os._exit(3)")
    words = ["resume", "cut.h5", "--plugin", "mortal.py", "--remote-controller"]
    result = CliRunner().invoke(app, words)
    assert (result.exit_code, result.stdout, capfd.readouterr().out) == (1, "", "")
    assert "The controller's process ended with exit code 3." in result.stderr
    summary = twin.open_run("cut.h5").summary
    assert (summary["status"], summary["steps"]) == ("failed", 7)

    monkeypatch.delenv("IN_STEP_7")
    twin.resume("cut.h5", plugin="mortal.py")
    resumed, whole = datasets("cut.h5"), datasets("whole.h5")
    processes = {int(note) for note in resumed.pop("control/note")}
    assert len(processes - {os.getpid()}) == 2
    del whole["control/note"]
    np.testing.assert_equal(resumed, whole)


def test_a_death_between_requests_is_noticed(tiny_scenario, tmp_path, monkeypatch):
    send = _Proxy.send

    async def killing(self, request):
        if request[0] == "step" and request[1][0] == 3 * 3600:
            self._child.kill()
            self._child.wait()
            await asyncio.sleep(0.1)  # so that the channel has seen the end before it is used
        return await send(self, request)

    monkeypatch.setattr(_Proxy, "send", killing)
    with pytest.raises(twin.RunError, match=r"(?s)The controller's process.*kept: 3"):
        twin.run(tiny_scenario(), remote_controller=True, out=tmp_path / "run.h5")


def test_a_class_that_it_could_not_import_is_refused(tiny_scenario, restless, tmp_path):
    with pytest.raises(twin.InputError, match="cannot import the class Restless"):
        twin.run(tiny_scenario(), scheme=restless, remote_controller=True, out=tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())
