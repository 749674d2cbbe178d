"""What a release has offered or saved, every later one must keep."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import twin

HERE = Path(__file__).parent


def test_the_interface_only_grows():
    now = {*runpy.run_path(str(HERE / "interface.py"))["lines"]()}
    recorded = {*(HERE / "interface.txt").read_text("utf-8").splitlines()}
    assert recorded - now == set(), "users' programs rely on these"
    assert now - recorded == set(), "if these are meant to last, record them: see interface.py"


def test_import_star_hides_no_builtin():
    names = {}
    exec("from twin import *", names)
    assert "run" in names and not names.keys() & names["__builtins__"].keys()


def test_a_format_1_run_file_opens_and_resumes(tmp_path):
    """One line and a load of 1 MW at a price of 50, stopped at noon."""
    path = shutil.copy(HERE / "format-1/run.h5", tmp_path)
    assert [twin.show(path)[key] for key in ("status", "steps")] == ["interrupted", 12]
    summary = twin.resume(path).summary
    # 1 MW through 0.01 + 0.005j pu: the loss is r/V², with V² from the two-bus equation.
    squared = (0.98 + np.sqrt(0.98**2 - 4 * (0.01**2 + 0.005**2))) / 2
    assert summary["status"] == "complete"
    assert summary["cost"] == pytest.approx(24 * 50 * (1 + 0.01 / squared))


def test_a_format_1_scenario_keeps_its_meaning(tmp_path):
    run = twin.run(HERE / "format-1/scenario.toml", scheme="none", out=tmp_path / "a.h5")
    assert run.summary["steps"] == 46  # the clocks go forward
    assert run.data["series/wind"].actual.mean().item() == pytest.approx(0.6)
    assert run.table("events")["first_step"].tolist() == [14, 18]
    # The far bus's 0.4 MW, at a load of 0.5, is cut off for an hour.
    assert run.summary["unserved_mwh"] == pytest.approx(0.2)
