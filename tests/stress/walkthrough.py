"""Use twin's commands as a user would, on whichever system this is, and keep the files in a folder.

    python tests/stress/walkthrough.py FOLDER [--like FOLDER]

With `--like`, the numbers must equal those that another system left in that folder, to 1e-6
of each quantity's largest value, or of 1 if that is more.
"""

import argparse
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from kills import FAST_PLANT, check_same, results

from twin.runfile import open_file

RELEASED = FAST_PLANT.parents[1]
STUDY = "Netz Łódź 电网"  # a folder with spaces, whose name fits no one code page
CODE_PAGE = "cp437"
PATIENCE_S = 900
INTERRUPTED = 130

PRESS_CTRL_C = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1]))
windows.SetConsoleCtrlHandler(None, True)
assert windows.GenerateConsoleCtrlEvent(0, 0)
"""


def start(*words):
    """Twin in a console of its own, which is not UTF-8."""
    if sys.platform == "win32":
        own_console = {"creationflags": subprocess.CREATE_NO_WINDOW}
    else:
        own_console = {
            "start_new_session": True,
            "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "twin", *words],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding=CODE_PAGE,
        env=os.environ | {"PYTHONIOENCODING": CODE_PAGE, "PYTHONUTF8": "0"},
        **own_console,
    )


def finish(process, code=0):
    """What it printed, once it has ended with `code`."""
    out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == code, f"{process.args} ended with {process.returncode}:\n{err}"
    assert "Traceback" not in err, err
    return err if code else out


def twin(*words):
    return finish(start(*words))


def press_ctrl_c(process):
    """As the keyboard does it: for every process of that console."""
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)


def wait_until(happened, process):
    deadline = time.monotonic() + PATIENCE_S
    while not happened():
        assert process.poll() is None, f"it ended too soon:\n{process.communicate()[1]}"
        assert time.monotonic() < deadline
        time.sleep(0.05)


def standing(path):
    if not Path(path).exists():
        return "absent", 0
    with open_file(path) as file:
        return file.status, file.steps_done


def run():
    printed = twin("run", STUDY, "--out", f"{STUDY}/whole.h5")
    assert "complete, 576 steps" in printed
    words = ["--scheme", "4", "--set", "control.scenarios=20"]
    twin("run", "case1", *words, "--remote-controller", "--out", "case1.h5")


def kill_and_resume():
    process = start("run", STUDY, "--out", "killed.h5")
    wait_until(lambda: standing("killed.h5")[1] > 0, process)
    status, seen = standing("killed.h5")
    assert status == "running"
    # On Windows, a virtual environment's python.exe starts the real one as its child.
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for member in reversed(family):
        with suppress(psutil.NoSuchProcess):  # one may end by itself once another is killed
            member.kill()
    process.communicate()
    status, kept = standing("killed.h5")
    assert status == "interrupted" and kept >= seen, (status, kept, seen)
    twin("resume", "killed.h5")
    check_same("killed.h5", results(f"{STUDY}/whole.h5"))


def ctrl_c_in_a_run():
    process = start("run", STUDY, "--set", "time.days=60", "--out", "a long.h5")
    wait_until(lambda: standing("a long.h5")[1] > 0, process)
    assert "another run is writing it" in finish(start("resume", "a long.h5"), code=2)
    press_ctrl_c(process)
    quote = '"' if sys.platform == "win32" else "'"
    assert f"twin resume {quote}a long.h5{quote}" in finish(process, INTERRUPTED)
    assert standing("a long.h5")[0] == "interrupted"
    Path("a long.h5").unlink()


def resume_a_released_file():
    shutil.copy(RELEASED / "format-1/run.h5", "format-1.h5")
    assert json.loads(twin("resume", "format-1.h5", "--json"))["status"] == "complete"


def compare_on_two_workers():
    twin("compare", STUDY, "--schemes", "none,local,mpc", "--workers", "2", "--out", "study")
    check_same("study/mpc.h5", results(f"{STUDY}/whole.h5"))


def ctrl_c_with_workers():
    words = ["--schemes", "none,mpc,oracle", "--set", "time.days=20", "--workers", "2"]
    process = start("compare", STUDY, *words, "--out", "stopped")
    wait_until(lambda: [*Path("stopped").glob("*.h5")] or has_busy_workers(process), process)
    workers = psutil.Process(process.pid).children(recursive=True)
    press_ctrl_c(process)
    assert "of 3 runs are kept" in finish(process, INTERRUPTED)
    assert not psutil.wait_procs(workers, timeout=30)[1], "workers were left behind"
    shutil.rmtree("stopped", ignore_errors=True)


def has_busy_workers(process):
    children = psutil.Process(process.pid).children(recursive=True)
    return sum(child.cpu_times().user > 2 for child in children) >= 2


def report():
    Path("report.html").write_text("an older page", "utf-8")
    twin("report", f"{STUDY}/whole.h5", "--out", "report.html", "--force")
    assert STUDY in Path("report.html").read_text("utf-8")


def export():
    for out in ("tables.xlsx", "table.tex", "table.csv"):
        twin("export", f"{STUDY}/whole.h5", "--out", out)
    twin("export", "study", "--figure", "totals", "--out", "figure.pdf")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert r"\toprule" in Path("table.tex").read_text("utf-8")
    recorded = results(f"{STUDY}/whole.h5")["networks/Town/import_mw"]
    for table in (pd.read_csv("table.csv"), pd.read_excel("tables.xlsx", "networks")):
        np.testing.assert_allclose(table["import_mw"], recorded, rtol=0, atol=1e-6)


def nothing_is_left_over():
    assert not (hidden := [*Path().rglob(".*")]), hidden


def difference(found, expected):
    """Costs, angles and percentages are large numbers, so it is a share of the largest over 1."""
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(expected))
    known = np.isfinite(expected)
    found = np.asarray(found, float)[known]
    expected = np.asarray(expected, float)[known]
    return np.abs(found - expected).max(initial=0) / np.abs(expected).max(initial=1)


def check_like(other):
    paths = sorted(path.relative_to(other) for path in other.rglob("*.h5"))
    assert paths and paths == sorted(Path().rglob("*.h5"))
    for path in paths:
        found = results(path)
        expected = results(other / path)
        assert found.keys() == expected.keys(), path
        gap, name = max((difference(found[name], expected[name]), name) for name in found)
        print(f"{path.name}: differs by at most {gap:.1e}, in {name}", flush=True)
        assert gap <= 1e-6


STEPS = (
    run,
    kill_and_resume,
    ctrl_c_in_a_run,
    resume_a_released_file,
    compare_on_two_workers,
    ctrl_c_with_workers,
    report,
    export,
    nothing_is_left_over,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new folder for the files")
    parser.add_argument("--like", type=lambda name: Path(name).resolve(), metavar="FOLDER")
    options = parser.parse_args()
    shutil.copytree(
        FAST_PLANT.parent, options.folder / STUDY, ignore=shutil.ignore_patterns("*.h5")
    )
    os.chdir(options.folder)
    print(f"{platform.system()}, Python {platform.python_version()}", flush=True)
    for step in STEPS:
        step()
        print(f"ok: {step.__name__.replace('_', ' ')}", flush=True)
    if options.like:
        check_like(options.like)
        print("ok: the same numbers")


if __name__ == "__main__":
    main()
