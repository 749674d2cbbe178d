import json
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from typer.testing import CliRunner

import twin
from twin.cli import app

NOISY = """
import twin

class Noisy(twin.Controller):
    '''Talks [bold]a lot[/bold].'''

    def decide(self, observation):
        print("thinking")
        return twin.Decision({})
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "twin", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Usage: twin" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "pandapower", "cvxpy", "mosaik", "h5py"}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(twin, name).__doc__ for name in twin.__all__)
    assert not hasattr(twin, "nothing")


def test_a_new_scenario_runs_with_a_plugin_that_prints():
    Path("mine.py").write_text(NOISY)
    assert call("init", "new").exit_code == 0
    result = call("run", "new", "--scheme", "./mine.py:Noisy", "--out", "a.h5", "--json")
    summary = json.loads(result.stdout)
    assert (summary["scheme"], summary["status"], summary["steps"]) == ("Noisy", "complete", 24)
    assert "thinking" in result.stderr
    again = call("run", "new", "--scheme", "none", "--out", "a.h5")
    assert (again.exit_code, "--force" in again.stderr) == (2, True)
    shown = call("resume", "a.h5").stdout
    assert f"{summary['cost']:,.1f}" in shown
    assert all(name in shown for name in ("Town", "Park", "Total", "a.h5"))


def test_the_keys_that_the_new_scenario_shows_in_comments_are_sound():
    scenario = twin.init("new")
    head, _, event = scenario.read_text().partition("# [[events]]")
    text = head.replace("# loads =", "loads =").replace("# normalise =", "normalise =")
    scenario.write_text(f"{text}[[events]]{event.replace('# ', '')}")
    found = twin.check(scenario)
    assert (found["series"]["homes"]["max"], found["events"][0]["device"]) == (1, "Link")


@pytest.mark.parametrize("name", ["scenario.toml", "profiles.csv"])
def test_init_overwrites_nothing(name):
    Path(name).write_text("mine")
    assert call("init", ".").exit_code == 2
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "mine"}


def test_check_shows_what_was_understood():
    words = [
        "check",
        "case1",
        "--scheme",
        "none",
        "--seed",
        "3",
        "--set",
        "devices.SOP.buses.1=N2:7",
    ]
    found = json.loads(call(*words, "--json").stdout)
    assert (found["scheme"], found["seed"], found["time"]["steps"]) == ("none", 3, 24)
    assert found["networks"]["N1"]["load_mw"] == pytest.approx(3.715)
    assert found["networks"]["N1"]["model_difference_pu"] < 1e-6
    assert "N1:30, N2:7" in call(*words).stdout


def test_bad_input_is_exit_2_with_a_line_for_each_mistake_and_text_stays_text():
    result = call("check", "case1", "--json", "--set", "[/red]\x1b[2J=1", "--set", "time.days=0")
    assert (result.exit_code, result.stdout) == (2, "")
    first, second = result.stderr.splitlines()
    assert first.startswith(r"error: case1: [/red]\x1b[2J: unknown key")
    assert second.startswith("error: case1: time.days: is 0")


@pytest.mark.parametrize(
    ("error", "code"),
    [(twin.RunError("kept"), 1), (OSError("kept"), 1), (KeyboardInterrupt("kept"), 130)],
)
def test_exit_codes_and_warnings(monkeypatch, error, code):
    def resume(*_, **__):
        for _ in range(3):
            warnings.warn("a gap", twin.InputWarning, stacklevel=1)
        raise error

    monkeypatch.setattr("twin.api.run.resume", resume)
    result = call("resume", "a.h5", "--json")
    assert (result.exit_code, result.stdout) == (code, "")
    warning, last = result.stderr.splitlines()
    assert (warning, last.endswith("kept")) == ("warning: a gap", True)


def test_json_has_null_for_a_missing_number(monkeypatch):
    monkeypatch.setattr("twin.api.inspect.inspect", lambda *_, **__: {"a": [float("nan"), 1.0]})
    assert json.loads(call("inspect", "x", "--json").stdout) == {"a": [None, 1.0]}


def test_inspect_takes_a_grid_or_a_series_with_its_keys():
    assert json.loads(call("inspect", "ieee33", "--json").stdout)["v_min_bus"] == 18
    assert call("inspect", "ieee33", "--day", "2024-01-01").exit_code == 2
    rows = (
        f"03/04/2024 {h:02}:00,{area},{n + h}"
        for area, n in [("A", 0), ("B", 100)]
        for h in range(24)
    )
    Path("long.csv").write_text("\n".join(["time,area,[b]price", *rows]))
    words = [
        "inspect",
        "long.csv",
        "--where",
        "area=B",
        "--date-order",
        "mdy",
        "--day",
        "2024-03-04",
    ]
    assert json.loads(call(*words, "--json").stdout)["columns"]["[b]price"]["day"]["max"] == 123
    assert "[b]price" in call(*words).stdout


def test_list_shows_parameters_plugins_and_cases():
    Path("mine.py").write_text(NOISY)
    found = json.loads(call("list", "--plugin", "mine.py", "--json").stdout)
    assert found["devices"]["sop"]["parameters"]["loss_coefficient"]["default"] == 0.02
    assert found["devices"]["sop"]["parameters"]["buses"]["required"]
    assert found["scenarios"]["case1"]["description"].endswith("MPCE.2022.000303.")
    assert "Talks [bold]a lot[/bold]." in call("list", "--plugin", "mine.py").stdout


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_huge_job_is_refused_under_a_cap_on_memory():
    capped = (
        "import os, resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "os.environ['OMP_NUM_THREADS'] = '1'; from twin.cli import main; main()"
    )
    words = ["run", "case1", "--set", "control.scenarios=1e9", "--set", "time.days=1e6"]
    done = subprocess.run([sys.executable, "-c", capped, *words], capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("would need about") == 2
