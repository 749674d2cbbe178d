"""A format-2 file: `mpc` on a five-minute plant, with local laws and a demand charge.

It was stopped at 20:00 on 31 January, and has the rest of that day and 1 February to go.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import twin

HERE = Path(__file__).parent
KEPT = 20 * 12


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return twin.resume(shutil.copy(HERE / "format-2/run.h5", tmp_path_factory.mktemp("format-2")))


@pytest.mark.parametrize(("folder", "steps"), [("format-1", 12), ("format-2", KEPT)])
def test_a_half_finished_file_opens_and_reports(folder, steps, tmp_path):
    path = shutil.copy(HERE / folder / "run.h5", tmp_path)
    assert [twin.show(path)[key] for key in ("status", "steps")] == ["interrupted", steps]
    twin.report(path, out=tmp_path / "report.html")
    assert f"they cover {steps} of" in (tmp_path / "report.html").read_text("utf-8")


def test_resuming_keeps_the_finished_steps_and_goes_on_from_their_state(finished):
    assert [finished.summary[key] for key in ("status", "steps")] == ["complete", 576]
    assert finished.summary["fallback_steps"] == 0
    with h5py.File(HERE / "format-2/run.h5") as then, h5py.File(finished.path) as now:
        for name in ("networks/Town/vm_pu", "networks/Town/import_mw", "devices/Store/soc"):
            np.testing.assert_array_equal(now[name][:KEPT], then[name][:KEPT])
        # 0.3 MW for five minutes moves a store of 1 MWh by 0.025, and its losses by a little more.
        assert np.abs(np.diff(now["devices/Store/soc"])).max() < 0.03
        # The plant's lines are 1.1 times the file's, which the controller had learned.
        learned = now["control/networks/Town/impedance_factor"][KEPT // 12]
        assert learned == pytest.approx(1.1, abs=0.02)


def test_the_inverter_follows_its_curve_on_both_sides_of_the_break(finished):
    with h5py.File(finished.path) as file:
        voltage = file["networks/Town/vm_pu"][:, 2]
        reactive = file["devices/Roofs/q_mvar"][:, 0]
    share = np.interp(voltage, [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44])
    np.testing.assert_allclose(reactive, 0.6 * share, atol=1e-4)
    assert reactive[:KEPT].min() < -0.01 and reactive[KEPT:].min() < -0.01


def test_each_month_pays_for_its_own_peak(finished):
    with h5py.File(finished.path) as file:
        hourly = file["networks/Town/import_mw"][()].reshape(2, 24, 12).mean(axis=2)
    january, february = hourly.max(axis=1)
    charge = 9000 * (january / 31 + february / 29)
    assert finished.summary["cost_parts"]["demand"] == pytest.approx(charge)


def test_its_scenario_keeps_its_meaning(finished, tmp_path):
    run = twin.run(HERE / "format-2/scenario.toml", scheme="none", out=tmp_path / "none.h5")
    for name in ("wind", "sun", "shifts", "tariff"):
        actual = [one.data[f"series/{name}"].actual for one in (run, finished)]
        np.testing.assert_array_equal(*actual)
