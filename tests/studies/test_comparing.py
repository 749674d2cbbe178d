"""`compare` in one process: its figures, what it reuses, and how it fails."""

import importlib
import json
import shutil
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import twin
from twin.cli import app
from twin.cli.study_tables import study_lines
from twin.scenario import load_scenario
from twin.studies.weather import warn_about_draws


def adjusted_objective(path):
    """From the raw file, for one network and hourly steps."""
    with h5py.File(path) as file:
        network, soc = file["networks/A"], file["devices/ESS/soc"]
        price, weight = network["price"][()], file["control/cost_weight"][0, 0]
        stored = (soc[-1] - soc.attrs["initial"]) * file["devices/ESS"].attrs["capacity_mwh"]
        cost = price @ network["import_mw"][()] - stored * price.mean()
        deviation = np.abs(network["vm_pu"][()] ** 2 - 1).sum()
        return weight * cost + file["control/deviation_weight"][0, 0] * deviation


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.h5")}


def test_every_scheme_meets_the_same_draws(drawn, datasets):
    winds = np.array([datasets(run.path)["series/wind/actual"] for run in drawn.runs])
    by_scheme = winds.reshape(3, 3, 24)
    assert (by_scheme == by_scheme[0]).all()
    assert len(np.unique(by_scheme[0], axis=0)) == 3


def test_the_statistics_are_those_of_the_raw_files(drawn):
    none, local, oracle = np.reshape([adjusted_objective(run.path) for run in drawn.runs], (3, 3))
    means = drawn.means.set_index("scheme").loc["local"]
    assert means["objective_adjusted"] == pytest.approx(local.mean())
    assert (means["worst"], means["worst_sample"]) == pytest.approx(
        (local.max(), local.argmax() + 1)
    )
    assert means["share"] == pytest.approx((none - local).sum() / (none - oracle).sum())
    gap = drawn.differences.set_index(["scheme", "against", "figure"])
    expected = stats.ttest_rel(local, none).confidence_interval()
    found = gap.loc[("local", "none", "objective_adjusted"), ["low", "high"]]
    assert [*found] == pytest.approx([*expected])


def test_the_folder_alone_gives_the_same_study(drawn):
    again = twin.open_study(drawn.runs[0].path.parent)
    pd.testing.assert_frame_equal(again.table, drawn.table)
    assert again.verdict == drawn.verdict
    assert not again.verdict[0].startswith("oracle")


def test_the_yardstick_is_labelled_in_every_table(drawn):
    rows = [line for line in study_lines(drawn) if line.startswith("oracle  ")]
    assert rows == []
    assert sum(line.startswith("oracle (yardstick)") for line in study_lines(drawn)) == 4


def test_a_scheme_that_lacks_a_draw_is_paired_on_the_rest_and_not_ranked(drawn):
    study = twin.open_study([run for run in drawn.runs if run.path.name != "local-draw002.h5"])
    local = study.means.set_index("scheme").loc["local"]
    assert (local["complete"], local["share_withheld"]) == (
        False,
        "the totals of local are incomplete",
    )
    assert set(study.differences.query("scheme == 'local'")["pairs"]) == {2}
    assert study.verdict[0].startswith("There is nothing to rank")


def test_recorded_data_is_paired_by_day(one_feeder):
    study = twin.compare(one_feeder(), schemes=["none", "local"], set={"time.days": 2}, workers=1)
    assert [*study.samples["sample"]] == ["2024-01-08", "2024-01-09"] * 2
    totals = study.samples.groupby("scheme", sort=False)["cost"].sum()
    assert [*totals] == pytest.approx([run.summary["cost"] for run in study.runs])
    assert set(study.differences["pairs"]) == {2}
    assert study.runs[0].path == Path("results/scenario/none.h5")


def test_runs_on_other_inputs_are_never_paired(drawn, one_feeder):
    dearer = twin.run(one_feeder(price=np.full(24, 500.0)), scheme="local", out="dearer.h5")
    tuned = twin.run(one_feeder(), scheme="local", set={"control.bins": 2}, out="tuned.h5")
    plain = twin.run(one_feeder(), scheme="none", out="plain.h5")
    assert twin.open_study([plain, dearer]).differences.empty
    assert set(twin.open_study([plain, tuned]).differences["pairs"]) == {1}
    assert twin.open_study([plain, drawn.runs[0]]).varied == ["weather"]
    assert len(twin.open_study([plain, shutil.copy("plain.h5", "copy.h5"), "plain.h5"]).runs) == 2


def test_a_repeat_runs_only_what_is_missing_or_unfinished(drawn, one_feeder):
    shutil.copytree(drawn.runs[0].path.parent, "again")
    Path("again/none-draw001.h5").unlink()
    with h5py.File("again/none-draw002.h5", "r+") as file:
        file.attrs.modify("status", "interrupted")
    before = stamps("again")
    options = {"runs": 3, "out": "again", "workers": 1, "set": {"control.threads": 5}}
    study = twin.compare(one_feeder(), schemes="none,local,oracle", **options)
    changed = {name for name, stamp in stamps("again").items() if before.get(name) != stamp}
    assert changed == {"none-draw001.h5", "none-draw002.h5"}
    assert study.reused == 7
    pd.testing.assert_frame_equal(study.means, drawn.means)


def test_other_inputs_are_replaced_only_by_force(drawn, one_feeder):
    shutil.copytree(drawn.runs[0].path.parent, "again")
    Path("again/none-draw002.h5").write_text("my notes")
    before, options = stamps("again"), {"schemes": "none", "runs": 2, "out": "again", "workers": 1}
    with pytest.raises(twin.InputError, match=r"(?s)other inputs.*--force.*not a readable run"):
        twin.compare(one_feeder(), seed=1, **options)
    assert stamps("again") == before
    assert [*twin.compare(one_feeder(), seed=1, force=True, **options).table["seed"]] == [1, 1]


def test_editing_a_schemes_file_spoils_only_its_own_runs(one_feeder, scheme_file):
    twin.compare(one_feeder(), schemes=["none", scheme_file("Mine")], workers=1)
    with pytest.raises(twin.InputError) as caught:
        twin.compare(one_feeder(), schemes=["none", scheme_file("Mine", "x = 1")], workers=1)
    assert [Path(p.partition(":")[0]).name for p in caught.value.problems] == ["Mine.h5"]


def test_a_class_from_python_is_reused_only_if_its_code_is_known_to_be_the_same(
    one_feeder, scheme_file, monkeypatch, tmp_path
):
    scheme_file("Imported")
    monkeypatch.syspath_prepend(tmp_path)
    mine = importlib.import_module("imported").Imported
    monkeypatch.setitem(sys.modules, "imported", sys.modules.pop("imported"))
    assert [twin.compare(one_feeder(), schemes=mine).reused for _ in range(2)] == [0, 1]
    scheme_file("Imported", "x = 1")
    with pytest.raises(twin.InputError, match="other code"):
        twin.compare(one_feeder(), schemes=mine)

    class Unseen(mine):
        pass

    twin.compare(one_feeder(), schemes=Unseen)
    with pytest.raises(twin.InputError, match="may have changed"):
        twin.compare(one_feeder(), schemes=Unseen)


def test_a_failed_run_is_reported_and_the_rest_go_on(scheme_file):
    twin.init(".")
    broken = scheme_file("Broken", "assert observation.step < 3, 'out of ideas'")
    words = ["compare", ".", "--schemes", f"{broken},none", "--workers", "1", "--out", "out"]
    result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
    assert result.exit_code == 1
    ends = [(one["scheme"], one["status"], one["steps"]) for one in json.loads(result.stdout)]
    assert ends == [("none", "complete", 24), ("Broken", "failed", 3)]
    assert "error: out/Broken.h5" in result.stderr
    assert "out of ideas" in result.stderr
    assert "run.h5" not in result.stderr
    assert "Broken (incomplete)" in "".join(study_lines(twin.open_study("out")))


def test_all_mistakes_come_at_once_and_nothing_is_written(one_feeder):
    with pytest.raises(twin.InputError) as caught:
        twin.compare(one_feeder(), schemes="none,mcp,none", runs=0, workers=0, set={"sead": 1})
    for words in ("--workers", "--runs", "sead", "Did you mean 'mpc'", "'none' twice"):
        assert sum(words in problem for problem in caught.value.problems) == 1
    assert not [*Path().iterdir()]


def test_a_file_is_no_folder(one_feeder):
    Path("taken").touch()
    with pytest.raises(twin.InputError, match="it is a file"):
        twin.compare(one_feeder(), out="taken")


def warned(scenario, changes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_about_draws([load_scenario(scenario, set=changes)] * 2)
    return [str(one.message) for one in caught if one.category is twin.InputWarning]


def test_draws_that_understate_the_errors_are_warned_of_once(one_feeder):
    assert warned(one_feeder(), {}) == []
    steady = one_feeder(wind=np.full(24, 0.5), wind_actual=np.full(24, 0.6))
    # An error of 20 % against a uniform one of ±3.46 %, whose root mean square is 2 %.
    (wide,) = warned(steady, {"series.wind.error.range": 0.02 * np.sqrt(3)})
    assert float(wide.partition("for wind (")[2].split()[0]) == pytest.approx(10, rel=0.05)


def test_series_with_no_error_model_are_warned_of(one_feeder):
    (alike,) = warned(one_feeder(), {"series.wind.error": None})
    assert "every draw has the same" in alike
    load = {"series.load.column": None, "series.load.day_ahead": "load"}
    load["series.load.error"] = {"model": "uniform", "range": 0.1}
    (kept,) = warned(one_feeder(), {"series.wind.error": None, **load})
    assert "no `error` model for wind," in kept


def test_a_study_stands_for_its_files(drawn, tmp_path):
    assert [one["file"] for one in twin.show(drawn)] == [str(run.path) for run in drawn.runs]
    assert drawn.verdict[0] in twin.report(drawn, out=tmp_path / "a.html").read_text("utf-8")


def test_a_point_is_not_labelled_with_one_runs_tuning(one_feeder):
    for name, scheme, keys in [
        ("a", "none", {"control.bins": 2}),
        ("b", "local", {"control.bins": 3}),
        ("c", "none", {"control.bins": 4, "devices.ESS.rated_mw": 0.01}),
    ]:
        twin.run(one_feeder(), scheme=scheme, set=keys, out=f"{name}.h5")
    labels = [one["varied"]["control.bins"] for one in twin.open_study(".").summaries]
    assert labels == [[2, 3], [2, 3], 4]


@pytest.mark.parametrize("unit", ["day", "draw"])
def test_the_same_weather_again_is_no_evidence(one_feeder, unit):
    keys = {"time.days": 3} if unit == "day" else {"series.wind.error": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twin.InputWarning)
        runs = 3 if unit == "draw" else None
        study = twin.compare(one_feeder(), schemes="none,local", runs=runs, set=keys, workers=1)
    assert study.differences["pairs"].eq(3).all()
    assert study.differences["low"].isna().all() and not study.differences["told_apart"].any()
    assert study.means["objective_adjusted_low"].isna().all()
    assert f"Every {unit} has the same weather" in " ".join(study.verdict)
