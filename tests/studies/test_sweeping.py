"""`sweep`, and the examples in docs/studies.md."""

import csv
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import twin
from twin.api import compare as comparing
from twin.cli import app

PAGE = (Path(__file__).parents[2] / "docs" / "studies.md").read_text("utf-8")
SMALLER = {
    "=500,": "=20,",
    "=50,": "=5,",
    "[200,100]": "[20,5]",
    "--schemes mpc": "--schemes local",
}


def test_each_point_is_the_run_that_set_would_give(one_feeder, datasets):
    vary = {("devices.ESS.rated_mw", "devices.ESS.bus"): [(0.1, "A:1"), (0.25, "A:3")]}
    study = twin.sweep(one_feeder(), vary=vary, schemes="local", out="out", workers=1)
    alone = twin.run(one_feeder(), scheme="local", set={"devices.ESS.rated_mw": 0.25})
    assert [*study.table["cost"].eq(alone.summary["cost"])] == [False, True]
    again = twin.open_study("out")
    assert again.varied == ["devices.ESS.rated_mw", "devices.ESS.bus"]
    pd.testing.assert_frame_equal(again.table, study.table)
    assert [*pd.read_csv(study.csv)["cost"]] == pytest.approx([*study.table["cost"]])
    best = study.table.loc[study.table["objective_adjusted"].idxmin(), "devices.ESS.rated_mw"]
    assert study.verdict[0].startswith(f"local (ESS rated {best} MW, at A:")
    assert again.verdict == study.verdict
    idle = twin.run(one_feeder(), scheme="none").summary["cost_adjusted"]
    change = study.table.set_index("devices.ESS.rated_mw")["cost_adjusted"][best] - idle
    assert f"{'by' if change > 0 else 'saves'} {abs(change):.1f} (" in study.verdict[1]
    assert len(list(Path("out/no-control").iterdir())) == 1


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("control.cost_weight=0.1,0.9", "other weights"),
        ("devices.WT.rated_mw=0.5,1", "other weights"),
        ("series.wind.actual=wind,wind_actual", "different weather"),
    ],
)
def test_points_that_are_judged_differently_are_not_ranked(one_feeder, vary, words):
    verdict = twin.sweep(one_feeder(), vary=vary, workers=1).verdict
    assert words in verdict[0]
    assert "does best" not in " ".join(verdict)


def test_users_text_stays_text_and_inside_the_folder(one_feeder):
    texts = ["=1+1", "../../x", "..\\..\\x"]
    study = twin.sweep(one_feeder(), vary={"control.options.a": texts}, out="out", workers=1)
    assert [*twin.open_study("out").table["control.options.a"].sort_values()] == sorted(texts)
    assert {run.path.parent for run in study.runs} == {Path("out")}
    with study.csv.open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["control.options.a"] == "'=1+1"


def test_every_point_is_checked_before_any_runs(one_feeder):
    vary = ["devices.ESS.bus=A:1,A:9", "control.bins=3,0", "control.solvr=scs"]
    with pytest.raises(twin.InputError) as caught:
        twin.sweep(one_feeder(), vary=vary)
    bus, bins, solver = (
        next(p for p in caught.value.problems if key in p.partition("(At")[0])
        for key in ("ESS.bus", "control.bins", "solvr")
    )
    assert len(caught.value.problems) == 3
    assert "(At devices.ESS.bus=A:9, control.bins=3" in bus
    assert "(At devices.ESS.bus=A:1, control.bins=0" in bins
    assert "(At" not in solver
    assert not [*Path().iterdir()]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "seed=1,2", "seed": 3}, "also set"),
        ({"vary": "control.scheme=none,local"}, "--schemes instead"),
        ({"vary": "seed=1,2", "runs": 10**6}, "2,000,000 runs"),
    ],
)
def test_options_that_do_not_go_together_are_refused(one_feeder, options, words):
    with pytest.raises(twin.InputError, match=words):
        twin.sweep(one_feeder(), **options)


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.html"])
def test_someone_elses_table_or_page_is_not_replaced(one_feeder, name):
    Path(name).write_text("mine")
    with pytest.raises(twin.InputError, match=f"{name}.*--force"):
        twin.sweep(one_feeder(), vary="seed=1", out=".")
    assert Path(name).read_text() == "mine"


def test_a_repeat_replaces_its_own_table_and_report(one_feeder, real_report, monkeypatch):
    monkeypatch.setattr(twin.reporting.study_outputs, "write_report", real_report)
    twin.sweep(one_feeder(), vary="devices.ESS.rated_mw=0.1")
    study = twin.sweep(one_feeder(), vary="devices.ESS.rated_mw=0.1,0.2", workers=1)
    assert (study.reused, len(pd.read_csv(study.csv))) == (1, 2)
    assert "ESS rated 0.2 MW" in study.report.read_text("utf-8")


def test_a_report_that_fails_costs_no_result(one_feeder, monkeypatch):
    monkeypatch.setattr(twin.reporting.study_outputs, "write_report", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="was not written: ZeroDivisionError"):
        study = twin.sweep(one_feeder(), vary="seed=1")
    assert (study.report, len(study.table)) == (None, 1)


@pytest.fixture
def _small(monkeypatch):
    """Each study is planned in full, and then only its first run is done."""
    plan = comparing.plan

    def first_only(request, problems):
        return plan(request, problems)[:1]

    monkeypatch.setattr(comparing, "plan", first_only)


@pytest.mark.usefixtures("_small")
@pytest.mark.parametrize("line", re.findall(r"^twin (\w+ case1 .*)", PAGE, re.MULTILINE))
def test_the_pages_commands_work(line, capfd):
    for large, small in SMALLER.items():
        line = line.replace(large, small)
    words = shlex.split(line)
    get_command(app).main(words, standalone_mode=False)
    assert "Report: results" in capfd.readouterr().out
    assert [*twin.open_study(next(Path("results").iterdir())).table["status"]] == ["complete"]


@pytest.mark.usefixtures("_small")
def test_the_pages_python_works_and_names_every_attribute(capsys):
    names = {}
    exec(re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert "devices.SOP.rated_mva" in capsys.readouterr().out
    assert all(f"{name}`" in PAGE for name in dir(names["study"]) if name[0] != "_")
