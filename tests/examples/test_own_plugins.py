"""A stranger's device and controller, from a file or as classes, through a whole run."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import twin
import twin_controllers
from twin_simulators.recorder import Recorder

DEPOT = (Path(__file__).parents[2] / "examples/depot/twin_depot/depot.py").read_text()
FRAIL = """

import os
from twin import Controller, Decision

class Frail(Depot):
    def simulate(self, setpoint, state, moment):
        if moment.number == 11 and "FRAIL" in os.environ:
            return eval(os.environ["FRAIL"])
        return super().simulate(setpoint, state, moment)

class Rash(Controller):
    def decide(self, observation):
        return Decision(eval(self.view.control.options["answer"]))
"""
KEYS = {"bus": "A:1", "capacity_mwh": 1, "rated_mw": 0.3, "arrival_hour": 8, "departure_hour": 17}


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(DEPOT + FRAIL)
    return Path("mine.py")


@pytest.fixture
def scenario(tiny_scenario):
    return tiny_scenario(devices={"Cars": {"type": "frail", **KEYS}})


@pytest.mark.parametrize("form", ["file", "class"])
def test_it_is_validated_optimised_recorded_and_resumed(form, file, scenario, datasets):
    plugin = file if form == "file" else runpy.run_path(str(file))["Frail"]
    with pytest.raises(twin.InputError, match=r"devices\.Cars\.rated_mw: is -1"):
        twin.check(scenario, plugin=plugin, set={"devices.Cars.rated_mw": -1})
    twin.run(scenario, plugin=plugin, scheme=4, out="whole.h5")
    whole = datasets("whole.h5")
    assert whole["devices/Cars/soc"][16] == pytest.approx(1, abs=1e-4)
    assert whole["plans/ranges/Cars/high"][16] == pytest.approx(1, abs=1e-4)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Recorder, "_decision", stopping_at(12))
        with pytest.raises(KeyboardInterrupt):
            twin.run(scenario, plugin=plugin, scheme=4, out="cut.h5")
    with pytest.raises(twin.InputError, match="--plugin"):
        twin.resume("cut.h5")
    if form == "file":
        Path("changed.py").write_text(file.read_text().replace("0.92", "0.93"))
        with pytest.raises(twin.InputError, match=r"mine\.py.*unchanged"):
            twin.resume("cut.h5", plugin="changed.py")
    twin.resume("cut.h5", plugin=plugin)
    np.testing.assert_equal(datasets("cut.h5"), whole)


def stopping_at(last):
    record = Recorder._decision

    def decision(self, step, values):
        if step == last:
            raise KeyboardInterrupt
        record(self, step, values)

    return decision


@pytest.mark.parametrize(
    ("answer", "said"),
    [("1 / 0", "ZeroDivisionError"), ("Delivery(float('nan'), state=state)", "must be finite")],
)
def test_a_device_at_fault_is_named(file, scenario, monkeypatch, answer, said):
    """Here it is first met outside the plant, where the day is tried on its forecast."""
    monkeypatch.setenv("FRAIL", answer)
    with pytest.raises(twin.RunError, match=rf"'Cars' \(Frail\) failed.*{said}"):
        twin.run(scenario, plugin=file, scheme="mpc")


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("{'Cars': Setpoint(float('nan'))}", "must be finite"),
        ("{'Vans': Setpoint()}", "'Vans', which is no device"),
    ],
)
def test_a_controller_at_fault_is_named(file, scenario, answer, said):
    with pytest.raises(twin.RunError, match=rf"\(Rash\) failed in step 0.*{said}"):
        twin.run(scenario, scheme="mine.py:Rash", set={"control.options.answer": answer})


def test_a_file_that_fails_to_import_is_named_and_leaves_no_run(file, scenario):
    file.write_text("\nimport no_such_module\n")
    with pytest.raises(twin.InputError, match=r"mine\.py, line 2.*no_such_module"):
        twin.run(scenario, plugin=file)
    assert not Path("results").exists()


def test_the_parts_on_offer_are_documented_and_cost_nothing_until_used():
    page = (Path(__file__).parents[2] / "docs/your-own-controller.md").read_text("utf-8")
    page += (Path(__file__).parents[2] / "docs/upgrading.md").read_text("utf-8")
    for name in twin_controllers.__all__:
        assert f"| `{name}" in page
    code = "import sys, twin_controllers; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
