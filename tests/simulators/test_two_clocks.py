"""A plant that steps four times in each control step."""

import h5py
import numpy as np
import pandas as pd
import pytest

import twin
from twin.testing import check_controller

GUSTS = np.tile([0.2, 0.8, 0.4, 0.6], 24)


@pytest.fixture(scope="module")
def gusty(tiny_scenario):
    """Makes `tiny_scenario` with wind by the quarter hour."""

    def make(plant_step_minutes, **changes):
        keys = tiny_scenario(**changes)
        keys["time"]["plant_step_minutes"] = plant_step_minutes
        times = pd.date_range("2024-01-08", periods=96, freq="15min").strftime("%H:%M")
        table = pd.DataFrame({"time": times, "wind": 0.5, "wind_actual": GUSTS})
        keys["series"]["wind"]["file"] = table
        keys["networks"]["A"]["v_min_pu"] = 0.98
        return keys

    return make


@pytest.fixture(scope="module")
def fast(gusty, event, tmp_path_factory):
    """A run under a controller that drains the battery, and what that controller saw."""
    seen = []

    class Draining(twin.Controller):
        def decide(self, observation):
            seen.append(observation)
            status = "safe" if observation.step == 2 else "ok"
            return twin.Decision({"ESS": twin.Setpoint(0.3)}, status)

    keys = gusty(15, events=[event("trip", 5.25, 5.75, device="WT")])
    path = tmp_path_factory.mktemp("fast") / "run.h5"
    return twin.run(keys, scheme=Draining, out=path), seen


def test_storage_and_events_go_by_plant_steps(fast):
    data = fast[0].data
    wind = np.where(np.isin(np.arange(96), [21, 22]), 0.0, GUSTS)
    assert data["devices/WT"].p_mw.values[:, 0] == pytest.approx(wind)
    # 0.8 MWh in store give 0.76 MWh: ten quarter hours at 0.3 MW, and 0.01 MWh in the next.
    assert data["devices/ESS"].p_mw.values[:12, 0] == pytest.approx([0.3] * 10 + [0.04, 0])
    assert data["control"].status.sizes == {"control_time": 24}


def test_the_summary_adds_up_plant_steps(fast):
    run = fast[0]
    with h5py.File(run.path) as file:
        networks = file["networks"].values()
        cost = sum(one["import_mw"][:] @ one["price"][:] for one in networks) / 4
        below = 0.98 - file["networks/A/vm_pu"][:]
    broken = below[below > 1e-4]
    assert len(broken) > 0
    expected = {
        "cost": cost,
        "steps": 96,
        "fallback_steps": 1,
        "voltage_violations": len(broken),
        "violation_pu_h": broken.sum() / 4,
    }
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected)


def test_the_controller_reads_each_plant_step_since_its_last_command(fast):
    run, seen = fast
    assert seen[0].recent == ()
    assert [one.plant_step for one in seen[3].recent] == [8, 9, 10, 11]
    read = [one.networks["A"].vm_pu[3] for one in seen[3].recent]
    assert read == run.data["networks/A"].vm_pu.values[8:12, 3].tolist()


def test_every_table_and_figure_takes_both_clocks(gusty, tmp_path):
    run = twin.run(gusty(30), scheme="4", out=tmp_path / "a.h5")
    hours = pd.date_range("2024-01-08", periods=24, freq="h", tz="UTC").tolist()
    for name in ("control", "applied_ranges", "planned_ranges"):
        assert run.table(name)["time"].drop_duplicates().tolist() == hours
    assert len(run.table("networks")) == 2 * 48
    assert {"solver", "operating_ranges", "ranges_by_error", "predictions"} <= set(run.figures())


def test_a_run_resumes_to_the_same_numbers(gusty, restless, event):
    late = [event("measurements_late", 3.5, 13), event("commands_late", 10.5, 14)]
    check_controller(restless, gusty(30, events=late, plant={"voltage_noise_pu": 0.01}))


def test_swings_that_the_plant_does_not_play_are_named(gusty, fast, tmp_path):
    said = "wind by up to 0.30 pu"
    with pytest.warns(twin.InputWarning, match=said):
        twin.check(gusty(None))
    assert said in twin.run(gusty(None), out=tmp_path / "a.h5").summary["diagnosis"]
    assert fast[0].summary["diagnosis"] == ""


def test_the_plant_step_must_divide_the_control_step(gusty):
    with pytest.raises(twin.InputError, match=r"\(7\) must divide step_minutes \(60\)"):
        twin.check(gusty(7))
