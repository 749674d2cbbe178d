"""A run's totals, against the same figures worked out from the raw file."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import twin
from twin.analysis import reading
from twin.analysis.tables import TABLES
from twin.cli import app


def test_the_summary_equals_a_recomputation(eventful, recomputed):
    expected, summary = recomputed(eventful), twin.open_run(eventful).summary
    assert all(expected.values()), "the run must have something of everything"
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-12)
    for key in ("cost", "loss_mwh", "objective_adjusted", "voltage_violations"):
        assert sum(n[key] for n in summary["networks"].values()) == pytest.approx(summary[key])
    assert (summary["fallback_steps"], summary["totals_complete"]) == (2, True)
    assert (twin.open_run(eventful).table("networks")["import_mw"] < 0).any()


def test_days_are_local_and_each_equals_a_recomputation(eventful, recomputed):
    daily = twin.open_run(eventful).daily
    assert daily["steps"].to_dict() == {
        pd.Timestamp(2024, 10, 26): 48,
        pd.Timestamp(2024, 10, 27): 50,
    }
    for (_, day), steps in zip(daily.iterrows(), (range(48), range(48, 98)), strict=True):
        expected = recomputed(eventful, steps)
        assert day[[*expected]].to_dict() == pytest.approx(expected, rel=1e-12)


def test_the_size_of_the_slices_changes_nothing(eventful, monkeypatch):
    whole = twin.open_run(eventful)
    summary, tables = whole.summary, {name: whole.table(name) for name in ("violations", "buses")}
    monkeypatch.setattr(reading, "_SLICE_VALUES", 30)
    sliced = twin.open_run(eventful)
    assert sliced.summary == summary
    for name, table in tables.items():
        pd.testing.assert_frame_equal(sliced.table(name), table)


def test_only_whole_steps_count(eventful, cut_short, recomputed):
    path = cut_short(eventful, 7)
    run, expected = twin.open_run(path), recomputed(path)
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected)
    assert (run.summary["status"], run.summary["totals_complete"]) == ("interrupted", False)
    assert run.data["networks/A"].vm_pu.shape == (7, 4)
    assert run.table("buses")["time"].nunique() == 7
    assert "cover 7 of 98 steps" in CliRunner().invoke(app, ["show", str(path)]).stdout


def test_a_run_with_no_steps(eventful, cut_short):
    run, whole = twin.open_run(cut_short(eventful, 0)), twin.open_run(eventful)
    summary = json.loads(json.dumps(run.summary, allow_nan=False))
    assert summary.keys() == whole.summary.keys()
    assert (summary["steps"], summary["cost"], summary["v_min_pu"]) == (0, 0, None)
    assert run.figures() == {}
    for name in TABLES:
        assert [*run.table(name)] == [*whole.table(name)]
        assert run.table(name).empty == (name not in ("summary", "earnings", "events"))


def test_a_live_run_is_read_as_it_stood(tiny_scenario, tmp_path):
    path, seen = tmp_path / "live.h5", []

    class Looking(twin.Controller):
        def decide(self, observation):
            if observation.step == 12:
                seen.append(twin.open_run(path))
                seen.append(seen[0].data["networks/A"].vm_pu.values)
            return twin.Decision({})

    twin.run(tiny_scenario(), scheme=Looking, out=path)
    run, voltages = seen
    assert run.summary["status"] == "running"
    assert 0 < run.summary["steps"] == len(voltages) == len(run.table("control")) <= 12
    assert np.isfinite(voltages).all()


@pytest.mark.filterwarnings("ignore::twin.InputWarning")
def test_a_diverged_step_is_left_out_and_said(tiny_scenario, tiny_net, recomputed, tmp_path):
    weak = tiny_net()
    weak.line["length_km"] = 15.0
    networks = {"A": {"grid": weak, "load": "load", "price": "price"}}
    scenario = tiny_scenario(networks=networks, devices={}, load=[0.1, 2.9] + [0.1] * 22)
    del scenario["series"]["wind"]
    run = twin.run(scenario, out=tmp_path / "run.h5")
    assert (run.summary["diverged_steps"], run.summary["totals_complete"]) == (1, False)
    assert run.summary["cost"] == pytest.approx(recomputed(run.path)["cost"])
    assert run.table("devices").empty
    assert "diverged in 1 step." in CliRunner().invoke(app, ["show", str(run.path)]).stdout
    assert "diverged in 1 step." in twin.report(run).read_text("utf-8")


def test_violations_say_where_and_when(eventful):
    run = twin.open_run(eventful)
    table, voltages = (
        run.table("violations"),
        run.table("buses").query("network == 'A' and bus == 3"),
    )
    assert table.query("kind != 'overload'")["steps"].sum() == run.summary["voltage_violations"]
    assert table.query("kind == 'overload'")["steps"].sum() == run.summary["overloads"]
    (row,) = table.query("element == 'bus:3' and kind == 'undervoltage'").to_dict("records")
    low = voltages.set_index("time")["vm_pu"].loc[lambda v: v < 0.9849]
    assert (row["first_time"], row["last_time"]) == (low.index[0], low.index[-1])
    assert (row["worst"], row["worst_time"], row["steps"]) == (low.min(), low.idxmin(), len(low))


def test_tables_agree_with_the_labelled_arrays(eventful):
    run = twin.open_run(eventful)
    buses = run.table("buses").query("network == 'A' and bus == 2")
    np.testing.assert_array_equal(buses["vm_pu"], run.data["networks/A"].vm_pu.sel(bus=2))
    link = run.table("devices").query("device == 'SOP' and terminal == 'B:3'")
    np.testing.assert_array_equal(link["p_mw"], run.data["devices/SOP"].p_mw.sel(terminal="B:3"))
    assert pickle.loads(pickle.dumps(run)).summary == run.summary


def test_show_gives_one_summary_or_a_list_or_every_mistake(eventful, tmp_path):
    shutil.copy(eventful, tmp_path / "a.h5")
    one = json.loads(CliRunner().invoke(app, ["show", str(eventful), "--json"]).stdout)
    assert one == twin.show(eventful)
    assert [summary["cost"] for summary in twin.show([eventful, tmp_path])] == [one["cost"]] * 2
    assert len(twin.open_study(tmp_path).table) == 1
    with pytest.raises(twin.InputError, match=r"twin\.open_study"):
        twin.open_run(tmp_path)
    failed = CliRunner().invoke(app, ["show", "missing.h5", __file__])
    assert (failed.exit_code, failed.stderr.count("error:")) == (2, 2)


def test_a_replaced_file_is_not_mixed_with_the_old(eventful, tiny_scenario, tmp_path):
    old = twin.open_run(shutil.copy(eventful, tmp_path / "run.h5"))
    twin.run(tiny_scenario(), out=old.path, force=True)
    with pytest.raises(twin.InputError, match="another run has replaced it"):
        old.table("control")
