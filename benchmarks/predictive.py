"""`mpc` at fine steps, over long horizons, under SCS, on a fast plant, and for a year."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import twin
from twin_controllers.conic.solvers import Solver
from twin_controllers.schemes.mpc import Predictive

from .measuring import Row, in_own_process, in_turn, no_slower, run_seconds, seconds, timed_run

_AS_COMMANDED = {"control.local_response": False, "control.feedback": False}
_GUSTS = {
    "time.plant_step_minutes": 5,
    "series.wind": {
        "values": {"00:00": 0.6, "08:00": 0.4, "16:00": 0.5},
        "error": {"model": "normal", "sigma": 0.15, "autocorrelation": 0.9},
    },
}


class EveryStep(Predictive):
    """`mpc` with no step of its horizon joined to another."""

    def _minutes_at(self, hours_ahead: float) -> int:
        return self.view.clock.step_minutes


def fine_steps() -> Iterator[Row]:
    changes = [{"time.step_minutes": minutes} for minutes in (60, 15, 5)]
    hourly, quarters, fine = in_turn(3, *(run_seconds("case1", "mpc", one) for one in changes))
    yield no_slower("`mpc`, a Case 1 day at 15 minutes", quarters, "hourly", hourly, 13)
    yield no_slower("`mpc`, a Case 1 day at 5 minutes", fine, "hourly", hourly, 13)
    _, ours = timed_run("case1", "mpc", changes[-1])
    took, full = timed_run("case1", EveryStep, changes[-1])
    gap = ours["objective"] / full["objective"] - 1
    baseline = f"the full horizon, in {took:.0f} s"
    yield Row("its objective", "", baseline, f"{gap:+.4%}", "0.1 %", gap <= 1e-3)


def long_horizon() -> Iterator[Row]:
    week = {"time.days": 7}
    each = (week | {"control.horizon_hours": 36}, week)
    ours, midnight = in_turn(2, *(run_seconds("case1", "mpc", one) for one in each))
    yield no_slower("`mpc`, a week with a 36-hour horizon", ours, "to midnight", midnight, 2)


def scs() -> Iterator[Row]:
    def one_solve(solver: str) -> float:
        took = []
        solve = Solver.solve

        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            answer = solve(*arguments)
            took.append(time.perf_counter() - began)
            return answer

        with patch.object(Solver, "solve", timed):
            timed_run("case1", "mpc", {"time.step_minutes": 15, "control.solver": solver})
        return sum(took) / len(took)

    work = "one solve of `mpc` under SCS, at 15 minutes"
    yield no_slower(work, one_solve("scs"), "Clarabel", one_solve("clarabel"), 5)


def fast_plant() -> Iterator[Row]:
    scenario = os.environ.get("TWIN_BENCHMARK_WEEK")
    week = {} if scenario else _GUSTS | {"time.days": 7}
    fast = week | {"time.plant_step_minutes": 5}
    slow = week | _AS_COMMANDED | {"time.plant_step_minutes": 60}
    ours, hourly = in_turn(2, *(run_seconds(scenario or "case1", "mpc", c) for c in (fast, slow)))
    work = "`mpc` with laws and feedback, a week on a five-minute plant"
    yield no_slower(work, ours, "an hourly plant, with neither", hourly, 2)


def _days_of_mpc(days: int, path: Path) -> float:
    changes = _GUSTS | {"time.days": days}
    return seconds(lambda: twin.run("case1", scheme="mpc", set=changes, out=path))


def year() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.h5")
        _, month_mb = in_own_process(_days_of_mpc, 30, Path(folder, "month.h5"))
        took, year_mb = in_own_process(_days_of_mpc, 365, path)
        yield Row(
            "`mpc`, a year of hours on a five-minute plant",
            f"{took / 60:.1f} min, {year_mb:.0f} MB",
            f"{month_mb:.0f} MB: 30 days",
            target="20 min; memory within 10 %",
            met=took < 1200 and year_mb < 1.1 * month_mb,
        )
        took = seconds(lambda: twin.report(path, out=Path(folder, "year.html")))
        size_mb = Path(folder, "year.html").stat().st_size / 1e6
    met = took < 60 and size_mb < 10
    yield Row("its report", f"{took:.0f} s, {size_mb:.1f} MB", target="60 s; 10 MB", met=met)
