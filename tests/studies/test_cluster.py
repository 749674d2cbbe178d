"""Studies on real Dask processes, all on loopback."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import twin

SCRIPT = """
import asyncio
import twin
from twin_simulators.devices.svc import VarCompensator

print("script started")

class Mine(twin.Controller):
    def decide(self, observation):
        return twin.Decision({})

class Statcom(VarCompensator):
    pass

async def as_in_a_notebook():
    added = {"devices.S": {"type": Statcom, "bus": "Town:5", "rated_mvar": 1}}
    schemes = ["none", Mine, "crash.py:Crash"]
    return twin.compare(".", schemes=schemes, set=added, workers=2, out="out")

study = asyncio.run(as_in_a_notebook())
print(*study.table["status"], study.table["cost"].nunique())
print(*study.failures)
"""


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


@pytest.fixture
def start():
    """Starts a Python process, and ends it after the test."""
    with ExitStack() as stack:

        def started(*words, **options):
            process = stack.enter_context(subprocess.Popen([sys.executable, *words], **options))
            stack.callback(process.kill)
            return process

        yield started


def test_a_worker_killed_mid_study_changes_no_number(
    drawn, one_feeder, scheme_file, datasets, start, tmp_path
):
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    local += ["--scheduler-file", str(tmp_path / "scheduler.json")]
    start("-m", "distributed.cli.dask_scheduler", "--port", "0", *local)
    workers = {}
    for name in ("first", "second"):
        Path(name).mkdir()
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", "."]
        worker = start("-m", "distributed.cli.dask_worker", *options, *local, cwd=name)
        workers[worker.pid] = worker
    with Client(scheduler_file="scheduler.json", set_as_default=False, timeout=120) as client:
        client.wait_for_workers(2, timeout=120)
        address = client.scheduler.address
    # The first worker to get half-way says who it is, and waits to be killed.
    mark = tmp_path / "stalled"
    stalling = scheme_file(
        "Stalling",
        f"""
        if observation.step == 12 and not os.path.lexists({str(mark)!r}):
            try:
                os.symlink(str(os.getpid()), {str(mark)!r})
                time.sleep(300)
            except FileExistsError:
                pass
        """,
    )

    def kill():
        wait_for(mark.is_symlink, "a run to get half-way")
        Path("stalling.py").unlink()  # the workers have its code, and need no file
        workers[int(str(mark.readlink()))].kill()

    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(kill)
        schemes = ["none", "local", stalling]
        study = twin.compare(one_feeder(), schemes=schemes, runs=3, scheduler=address, out="out")
        killed.result()
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert [*study.table["status"]] == ["complete"] * 9
    for run, serial in zip(study.runs[:6], drawn.runs[:6], strict=True):
        np.testing.assert_equal(datasets(run.path), datasets(serial.path))
    assert [*study.table["cost"][6:]] == [*drawn.table["cost"][:3]]
    assert not [*Path("out").glob(".*")]


def test_a_plain_script_needs_no_guard_and_outlives_a_scheme_that_crashes(scheme_file, start):
    twin.init(".")
    scheme_file("Crash", "os._exit(9)")
    Path("script.py").write_text(SCRIPT)
    script = start("script.py", stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    out, err = script.communicate(timeout=240)
    assert out.splitlines()[:2] == ["script started", "complete complete failed 1"], err
    assert "out/Crash.h5: each worker that ran it died" in out
    assert "distributed" not in err


@pytest.mark.skipif(sys.platform == "win32", reason="stress/walkthrough.py presses Ctrl-C there")
def test_the_cluster_is_on_loopback_and_ctrl_c_leaves_nothing_behind(scheme_file, start, tmp_path):
    twin.init(".")
    Path("scratch").mkdir()
    body = "pathlib.Path(f'{os.getpid()}.pid').write_text(str(self.view.control.threads))"
    words = ["compare", ".", "--schemes", scheme_file("Slow", f"{body}; time.sleep(300)")]
    command = start(
        *["-m", "twin", *words, "--runs", "2", "--workers", "2", "--out", "out"],
        env=os.environ | {"TMPDIR": str(tmp_path / "scratch")},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: sum(bool(p.read_text()) for p in Path().glob("*.pid")) == 2, "both workers")
    assert all(2 * int(p.read_text()) <= max(2, os.cpu_count()) for p in Path().glob("*.pid"))
    parent = psutil.Process(command.pid)
    workers = parent.children(recursive=True)
    sockets = [one for process in (parent, *workers) for one in process.net_connections()]
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
    command.send_signal(signal.SIGINT)
    said = command.communicate(timeout=60)[1]
    assert command.returncode == 130
    assert said.startswith("interrupted. 0 of 2 runs are kept")
    assert len(said.splitlines()) == 1
    assert [worker.is_running() for worker in workers] == [False, False]
    assert [*Path("out").iterdir(), *Path("scratch").iterdir()] == []


def test_a_scheduler_that_goes_away_ends_the_study(one_feeder):
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=local)

    def close():
        wait_for(lambda: cluster.scheduler.tasks, "a run to be handed in")
        cluster.close()

    with cluster, ThreadPoolExecutor(1) as pool:
        pool.submit(close)
        with pytest.raises(twin.RunError, match="the scheduler has gone"):
            twin.compare(one_feeder(), scheduler=cluster.scheduler_address)


def test_an_address_that_is_none_is_bad_input(one_feeder):
    with pytest.raises(twin.InputError, match=r"--scheduler .*cannot connect"):
        twin.compare(one_feeder(), schemes="none", scheduler="tcp://127.0.0.1:port")
