"""Whole commands, as a user would time them."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import twin

from .measuring import Row, in_turn, seconds
from .scaling import case1

_RUNS = 80


def _command(*arguments: str) -> float:
    command = [sys.executable, "-m", "twin", *arguments]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def help_time() -> Iterator[Row]:
    (took,) = in_turn(5, partial(_command, "--help"))
    yield Row("`twin --help`", f"{took:.2f} s", target="0.5 s", met=took < 0.5)


def show_time() -> Iterator[Row]:
    def imports() -> float:
        command = [sys.executable, "-c", "import h5py, pandas"]
        return seconds(lambda: subprocess.run(command, check=True))

    with tempfile.TemporaryDirectory() as folder:
        run = twin.run(case1(), scheme="none", out=Path(folder, "run.h5"))
        ours, bare = in_turn(7, partial(_command, "show", str(run.path)), imports)
    yield Row(
        "`twin show` of a Case 1 day",
        f"{ours:.2f} s",
        f"{bare:.2f} s: `import h5py, pandas`",
        f"{ours / bare:.2f} times as long",
        "1.5",
        ours / bare <= 1.5,
    )


def _oberrhein() -> dict[str, Any]:
    """pandapower's 179-bus grid at 15-minute steps, on Case 1's curves."""
    scenario, bank = case1(), {"step_mvar": 0.3, "steps": 5, "switchings_per_day": 4}
    scenario["time"]["step_minutes"] = 15
    return scenario | {
        "networks": {"O": {"grid": "pandapower:mv_oberrhein", "load": "load_1", "price": "price"}},
        "devices": {
            "W": {
                "type": "wind",
                "bus": "O:31",
                "rated_mw": 3,
                "series": "wind",
                "curtailable": True,
            },
            "SOP": {
                "type": "sop",
                "buses": ["O:31", "O:190"],
                "rated_mva": 4,
                "loss_coefficient": 0.01,
            },
            "ESS": {"type": "ess", "bus": "O:190", "capacity_mwh": 4, "rated_mw": 2},
            "Bank": {"type": "scb", "bus": "O:223", **bank},
        },
    }


def mpc_days() -> Iterator[Row]:
    for name, scenario, most in [
        ("Case 1", case1(), 10),
        ("Oberrhein, 96 steps", _oberrhein(), 300),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            took = seconds(partial(twin.run, scenario, scheme="mpc", out=Path(folder, "run.h5")))
        yield Row(
            f"`mpc` for a day of {name}", f"{took:.1f} s", target=f"{most} s", met=took < most
        )


def two_workers() -> Iterator[Row]:
    def study(workers: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            options = f"--schemes mpc --runs {_RUNS} --workers {workers}".split()
            return _command("compare", "case1", *options, "--out", folder)

    rounds = [(study(1), study(2)) for _ in range(3)]
    one, two = (sum(each) / len(rounds) for each in zip(*rounds, strict=True))
    ratios = ", ".join(f"{alone / shared:.2f}" for alone, shared in rounds)
    yield Row(
        f"{_RUNS} runs of `mpc` on two workers, start-up and report included",
        f"{two:.0f} s",
        f"{one:.0f} s: one worker",
        f"{one / two:.2f} times as fast (by round: {ratios})",
        "1.7",
        one / two >= 1.7,
    )
