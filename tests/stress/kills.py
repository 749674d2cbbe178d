"""Kill runs at random moments, resume each, and compare it with an unbroken run.

Too slow for CI:

    python tests/stress/kills.py
    python tests/stress/kills.py case1 local --kills 50 --set time.days=5

With no scenario, `mpc` runs a five-minute plant with local laws and a demand charge, and learns its
grid from noisy meters. That run crosses the end of a month, so all of these have state to lose.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

import twin
from twin.runfile import open_file

FAST_PLANT = Path(__file__).parents[1] / "released/format-2/scenario.toml"
TIMINGS = ("seconds", "control/solve_s", "plans/seconds")


def started(command, path):
    """The process, once its file has appeared."""
    process = subprocess.Popen([*command, "--out", path], stdout=subprocess.DEVNULL)
    while not path.exists():
        if process.poll() is not None and not path.exists():
            sys.exit(f"the run ended with {process.returncode} and left no file")
        time.sleep(0.001)
    return process


def status_of(path):
    with open_file(path) as file:
        return file.status


def results(path):
    """Every number of a run that does not depend on speed, and its bill."""
    bill = {f"{part} cost": cost for part, cost in twin.show(path)["cost_parts"].items()}
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return bill | {
            name: file[name][()]
            for name in names
            if isinstance(file[name], h5py.Dataset)
            and file[name].dtype.kind in "fi"
            and name not in TIMINGS
            and not name.startswith("state/")
        }


def check_same(path, expected):
    found = results(path)
    assert found.keys() == expected.keys(), found.keys() ^ expected.keys()
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=0, atol=1e-6, err_msg=name)


def check_laws_and_charge(expected):
    """Kills would show nothing about a part that never acts."""
    assert expected["demand cost"] > 0
    assert np.nanmax(abs(expected["devices/Roofs/q_mvar"])) > 1e-3, "the scenario's curve"
    assert np.nanmax(abs(expected["devices/Farm/asked_law_q_mvar"])) > 1e-3, "mpc's droop"


def kill_and_resume(command, path, delay, expected):
    """How many steps the killed run had finished."""
    process = started(command, path)
    time.sleep(delay)
    with h5py.File(path, locking=False) as live:
        seen = live["steps_done"][()]
    process.kill()
    process.wait()
    with open_file(path) as file:
        status, done = file.status, file.steps_done
    assert done >= seen, f"{seen} steps were finished, and only {done} are left"
    assert status == ("complete" if done == expected["steps_done"] else "interrupted"), status
    xr.open_datatree(path).close()
    twin.resume(path)
    check_same(path, expected)
    path.unlink()
    return done


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenario", nargs="?", default=FAST_PLANT)
    parser.add_argument("scheme", nargs="?", default="mpc")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    command = [sys.executable, "-m", "twin", "run", options.scenario, "--scheme", options.scheme]
    command += [f"--set={assignment}" for assignment in options.set]
    with tempfile.TemporaryDirectory() as folder:
        whole = Path(folder, "unbroken.h5")
        process = started(command, whole)
        began = time.perf_counter()
        while status_of(whole) == "running":
            time.sleep(0.2)
        seconds = time.perf_counter() - began
        assert process.wait() == 0
        expected, moments, kills = results(whole), random.Random(0), 0
        if options.scenario == FAST_PLANT and options.scheme == "mpc":
            check_laws_and_charge(expected)
        while kills < options.kills:
            delay = moments.uniform(0, seconds)
            done = kill_and_resume(command, Path(folder, "killed.h5"), delay, expected)
            if done == expected["steps_done"]:
                seconds = delay  # too late to count: runs are quicker now than the first one was
                continue
            kills += 1
            print(f"kill {kills}: {done} steps kept, and resumed to the same numbers", flush=True)


if __name__ == "__main__":
    main()
