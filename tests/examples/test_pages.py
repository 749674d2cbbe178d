"""The tutorials, followed to the letter in an empty folder."""

import json
import re
import runpy
from pathlib import Path

import pytest
from typer.testing import CliRunner

import twin
from twin.cli import app

DOCS = Path(__file__).parents[2] / "docs"
SMALL = {"time.days": 1, "control.horizon_hours": 2, "control.scenarios": 20, "control.bins": 3}
ONE_DAY = tuple(f"--set={key}={value}" for key, value in SMALL.items())


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _small_runs(monkeypatch):
    run = twin.run
    monkeypatch.setattr(twin, "run", lambda *a, set=(), **k: run(*a, set=dict(set) | SMALL, **k))


def follow(page, shorter=()):
    """Save each file and run each command, with the options `shorter` where it has a period."""
    tool = runpy.run_path(str(DOCS / "tutorials.py"))
    answers = {}

    def obey(program, *words):
        if program == "python":
            runpy.run_path(*words, run_name="__main__")
            return
        words += shorter if words[0] in ("run", "compare", "hosting", "site", "plan") else ()
        words += ("--workers", "1") if words[0] in ("compare", "hosting", "site") else ()
        result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
        assert (program, result.exit_code) == ("twin", 0), result.stderr
        answers.setdefault(words[0], json.loads(result.stdout))
        if words[0] == "run":
            summary = json.loads(result.stdout)
            assert (summary["status"], summary["fallback_steps"]) == ("complete", 0)
            assert not result.stderr

    tool["follow"]((DOCS / page).read_text("utf-8"), obey)
    return answers


def shown(page):
    """What the page shows its commands printing."""
    return re.findall(r"```text\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def numbers(text):
    return [float(n.replace(",", "")) for n in re.findall(r"-?\d[\d,]*\.?\d*", text)]


def test_from_ones_own_files_to_a_comparison():
    answers = follow("your-own-grid.md", ONE_DAY)
    assert [line["buses"] for line in answers["inspect"]["open_lines"]][1] == [5, 12]
    by_scheme = {summary["scheme"]: summary for summary in answers["compare"]}
    assert by_scheme["none"]["cost"] == pytest.approx(answers["run"]["cost"])
    assert by_scheme["mpc"]["voltage_violations"] < by_scheme["none"]["voltage_violations"]


def test_from_a_grid_file_to_a_decision():
    answers = follow("planning.md", ONE_DAY)
    capacity_mw = {row["bus"]: row["capacity_mw"] for row in answers["hosting"]}
    assert capacity_mw["Grid:12"] < capacity_mw["Grid:5"]
    assert answers["site"][0]["buses"] == ["Grid:5", "Grid:12"]
    assert 'type = "sop"' in Path("siting/scenario.toml").read_text("utf-8")


@pytest.mark.parametrize("page", ["money.md", "stepping.md"])
def test_a_script_prints_what_its_page_shows(page, capsys):
    follow(page)
    assert numbers(capsys.readouterr().out) == pytest.approx(numbers("".join(shown(page))), 0.01)


@pytest.mark.usefixtures("_small_runs")
def test_droops_hold_the_limit_and_the_impedances_are_learned(capsys):
    follow("fast-plant.md")
    alone, with_droops, learned = capsys.readouterr().out.splitlines()
    assert numbers(alone)[-1] > numbers(with_droops)[-1] == 0
    assert numbers(learned)[-1] == pytest.approx(1.15, abs=0.02)


def test_calibration_names_the_wrong_meter():
    assert follow("calibration.md")["calibrate"]["suspect"] == ["Grid:4:vm_pu"]


def test_an_unbalanced_feeder(capsys):
    follow("three-phase.md")
    printed = numbers(capsys.readouterr().out)
    assert printed == pytest.approx(numbers(shown("three-phase.md")[0]), 0.02)


def test_the_days_plan():
    cost = follow("day-plan.md", ONE_DAY)["plan"]["forecast_cost"]
    assert cost == pytest.approx(numbers(shown("day-plan.md")[0].splitlines()[1])[-1], 0.01)


@pytest.mark.usefixtures("_small_runs")
def test_the_notebook_draws_its_figure(capsys, monkeypatch, tmp_path):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    cells = json.loads((DOCS / "paper-figure.ipynb").read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    names = {}
    for cell in code:
        exec("".join(cell["source"]), names)
    saved = "".join("".join(out.get("text", "")) for cell in code for out in cell["outputs"])
    assert capsys.readouterr().out.splitlines()[0] == saved.splitlines()[0]  # with no control
    assert (names["folder"] / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_your_own_device(capsys, datasets):
    follow("your-own-device.md")
    assert "The heat pump passes." in capsys.readouterr().out
    data = datasets("heating.h5")
    drawn, price = -data["devices/Heating/p_mw"][:, 0], data["series/price/actual"]
    assert drawn @ price < 0.9 * (0.3 * data["series/homes/actual"]) @ price
    assert data["devices/Heating/soc"][-1] == pytest.approx(0.5, abs=1e-4)

    code = Path("heat_pump.py").read_text()
    Path("heat_pump.py").write_text(code.replace("drawn <= self.rated_mw,", ""))
    with pytest.raises(AssertionError, match="allows what physics does not deliver"):
        runpy.run_path("heat_pump.py", run_name="__main__")


def test_your_own_controller(capsys, datasets):
    follow("your-own-controller.md")
    assert "The shaver passes." in capsys.readouterr().out
    shaved = datasets("shaved.h5")["devices/Battery/p_mw"]
    assert shaved.min() < -0.01 < 0.01 < shaved.max()
    myopic, timetable = map(datasets, sorted(Path("results").glob("*.h5")))
    assert abs(myopic["devices/Link/q_mvar"]).max() > 0.1
    assert timetable["devices/Battery/p_mw"][[0, 12, 18], 0] == pytest.approx([-0.1, 0, 0.1])


def test_coupling_with_mosaik(capsys, datasets):
    follow("mosaik.md")
    here, remote = datasets("factory.h5"), datasets("remote.h5")
    assert here["devices/Factory/p_mw"][5:8, 0] == pytest.approx([-0.12, -0.25, -0.38])
    assert (here["networks/Park/vm_pu"] == remote["networks/Park/vm_pu"]).all()
    voltages = re.findall(r"Bus-18': ([\d.]+)", capsys.readouterr().out)
    assert float(voltages[0]) == pytest.approx(0.91309, abs=1e-5)  # Baran and Wu's, undisturbed
    assert float(voltages[-1]) < 0.905


def test_energy_that_is_put_off_past_the_end_is_named():
    vans = {"type": "flexible_load", "bus": "Town:2", "rated_mw": 0.5, "energy_mwh": 1.5}
    late = {"devices.Vans": vans | {"from": "23:00", "until": "07:00"}}
    run = twin.run(twin.init("."), scheme="none", set=late)
    assert "Vans is still owed 1.000 MWh" in run.summary["diagnosis"]
