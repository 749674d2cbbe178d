import hashlib
import pickle
import subprocess
import sys

import cloudpickle
import pytest

import twin
from twin import Controller, Decision, Device, InputError
from twin.plugins import Plugins
from twin.scenario import load_scenario

CODE = '''
from __future__ import annotations

import json
from dataclasses import dataclass

from pydantic import BaseModel

from twin import Controller, Decision, Delivery, Device


@dataclass
class Sign:
    value: int = -1


class HeatPump(Device):
    """Draws a steady power."""

    bus: str
    rating: Rating

    def simulate(self, setpoint, state, moment):
        return Delivery(Sign().value * json.loads(str(self.rating.mw)))

    def model(self, horizon):
        return []


class Rating(BaseModel):
    mw: float


class MyRule(Controller):
    def decide(self, observation):
        return Decision({})
'''


class Idle(Controller):
    def decide(self, observation):
        return Decision({})


class Nowhere(Device):
    simulate = model = lambda self: None


@pytest.fixture
def file(tmp_path):
    """Named like a module that it imports, which it must not shadow."""
    (tmp_path / "json.py").write_text(CODE)
    return tmp_path / "json.py"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def entry_points(text):
        folder = tmp_path / "site" / "stranger-1.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(text)
        monkeypatch.syspath_prepend(folder.parent)

    return entry_points


def test_installed_plugins_answer_to_their_names_and_their_classes():
    plugins = Plugins()
    assert plugins.scheme_name(4) == plugins.scheme_name("4") == "4"
    assert plugins.scheme_name(plugins.controller("none")) == "none"
    assert plugins.device_name(plugins.device("ess")) == "ess"


def test_a_files_classes_answer_to_both_spellings(file):
    plugins = Plugins([file, str(file)])
    assert plugins.device("HeatPump") is plugins.device("heat_pump")
    assert plugins.scheme_name("my_rule") == "MyRule"
    assert plugins.files == [
        {"name": "json.py", "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}
    ]
    assert sys.modules["json"].__file__ != str(file)
    with pytest.raises(InputError, match="--plugin"):
        Plugins().device("heat_pump")


def test_a_scheme_given_as_a_file_or_class_is_known_by_name_afterwards(file):
    for spec, name in [(f"{file}:MyRule", "MyRule"), (str(file), "MyRule"), (Idle, "Idle")]:
        plugins = Plugins()
        assert plugins.scheme_name(spec) == name
        assert plugins.controller(name).__name__ == name
    with pytest.raises(InputError, match="Did you mean 'MyRule'"):
        Plugins().controller(f"{file}:MyRul")


def test_a_files_classes_reach_a_process_that_has_no_such_file(file):
    plugins = Plugins(file)
    pump = plugins.device("heat_pump")(bus="N:1", rating={"mw": 0.25})
    sent = cloudpickle.dumps((pump, pickle.dumps(plugins)))
    file.unlink()
    worker = (
        "import pickle, sys; pump, plugins = pickle.load(sys.stdin.buffer);"
        "again = type(pump)(bus='N:1', rating={'mw': '2'});"
        "print(pump.simulate(0, 0, 0).p_mw, again.rating.mw,"
        " pickle.loads(plugins).controller('my_rule').__name__)"
    )
    done = subprocess.run([sys.executable, "-c", worker], input=sent, capture_output=True)
    assert done.stdout.split() == [b"-0.25", b"2.0", b"MyRule"], done.stderr.decode()


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("import twin\nraise KeyError('x')", "mine.py, line 2: .*KeyError"),
        ("x = (", "mine.py, line 1: .*SyntaxError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("class Pump: pass", "no subclass of twin.Device"),
        ("import twin\nclass Ess(twin.Device): pass", "already a device named 'ess'"),
        ("import twin\nclass Pump(twin.Device): pass", "define model, simulate"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, code, said):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=said):
        Plugins([tmp_path / "mine.py"]).device("pump")


def test_a_broken_installed_plugin_breaks_only_those_who_use_it(install):
    install("[twin.devices]\nbroken = no_such_module:Pump\nodd = json:loads\nsvc = other:Svc\n")
    plugins, listed = Plugins(), twin.list()["devices"]
    assert plugins.device("ess").__name__ == "Battery"
    assert "error" not in listed["ess"]
    for name, said in [("broken", "no_such_module"), ("odd", "subclass"), ("svc", "also offered")]:
        assert said in listed[name]["error"]
        with pytest.raises(InputError, match=f"the device '{name}'.*{said}"):
            plugins.device(name)


def test_a_scenario_takes_classes_from_python(file):
    pump = {"type": Plugins(file).device("heat_pump"), "bus": "N1:3", "rating": {"mw": 1}}
    plugins = Plugins()
    scenario = load_scenario("case1", set={"devices.HP": pump}, scheme=Idle, plugins=plugins)
    assert scenario.settings["devices"]["HP"] == pump | {"type": "HeatPump"}
    assert plugins.controller(scenario.control.scheme) is Idle
    with pytest.raises(InputError, match=r"devices\.X: the class Nowhere does not say where"):
        load_scenario("case1", set={"devices.X.type": Nowhere})
