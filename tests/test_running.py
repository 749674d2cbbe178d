"""Whole runs: their figures, how they stop, and how they go on."""

import asyncio
import io
import pickle
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest
from mosaik.async_scenario import AsyncWorld
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

import twin
from twin import InputError, RunError
from twin.cli import app
from twin.plugins import Plugins
from twin.process.progress import progress_bar
from twin.runfile import open_file
from twin.scenario import load_scenario
from twin.simulation.running import record_run


def standing(path):
    with open_file(path) as file:
        return file.status, file.steps_done


def stopping(base, steps, stop):
    """`base`, but it calls `stop` the first time that it meets each of `steps`."""
    left = set(steps)

    class Stopping(base):
        def decide(self, observation):
            decision = super().decide(observation)
            if observation.step in left:
                left.remove(observation.step)
                stop()
            return decision

    return Stopping


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("case", "cost", "deviation", "v_min_pu"),
    [
        ("case1", 13_265.5, 76.90, 0.9280),
        ("real_week", 88_814.4, 497.37, 0.9278),
        ("hard_week", 42_341.6, 887.18, 0.9276),
        ("oberrhein", 70_776.8, 112.20, 0.9817),
    ],
)
def test_the_uncontrolled_figures(case, cost, deviation, v_min_pu, request, tmp_path):
    if case != "case1":
        case = request.getfixturevalue("shared") / "cases" / case / "scenario.toml"
    summary = twin.run(case, scheme="none", out=tmp_path / "run.h5").summary
    assert summary["cost"] == pytest.approx(cost, abs=0.05)
    assert summary["voltage_deviation"] == pytest.approx(deviation, abs=0.005)
    assert summary["v_min_pu"] == pytest.approx(v_min_pu, abs=5e-5)


def test_only_force_overwrites(tiny_scenario, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "results" / "scenario-none.h5"
    twin.run(tiny_scenario())
    first = path.read_bytes()
    with pytest.raises(InputError, match=r"exists.*--force"):
        twin.run(tiny_scenario())
    twin.resume(path)
    assert path.read_bytes() == first
    twin.run(path, seed=3, force=True)
    with h5py.File(path) as h5:
        assert (h5.attrs["seed"], h5.attrs["status"]) == (3, "complete")
    assert list(path.parent.iterdir()) == [path]
    assert capfd.readouterr() == ("", "")


def test_a_run_file_is_a_scenario(tiny_scenario, restless, simulated, tmp_path):
    path, larger = tmp_path / "run.h5", {"devices.ESS.capacity_mwh": 5}
    twin.run(tiny_scenario(), out=path)
    expected = simulated(tiny_scenario(), scheme=restless, set=larger)
    np.testing.assert_equal(simulated(path, scheme=restless, set=larger), expected)
    with pytest.raises(InputError, match="run the scenario file"):
        simulated(path, set={"time.days": 2})


def test_the_same_seed_gives_the_same_numbers(tiny_scenario, restless, simulated):
    keys = tiny_scenario(plant={"voltage_noise_pu": 0.01})
    del keys["series"]["wind"]["actual"]
    first, again, other = (simulated(keys, scheme=restless, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_equal(again, first)
    assert (other["networks/A/import_mw"] != first["networks/A/import_mw"]).all()


def test_one_network_with_no_devices_no_wind_and_no_price(tiny_scenario, simulated):
    keys = tiny_scenario(devices={}, price=np.zeros(24))
    del keys["networks"]["B"], keys["series"]["wind"]
    keys["time"] = {"start": "2024-03-31", "step_minutes": 60, "timezone": "Europe/Berlin"}
    data = simulated(keys)
    assert data["steps_done"] == 23
    served = data["networks/A/import_mw"] - data["networks/A/loss_mw"]
    np.testing.assert_allclose(served, 1.5 * data["series/load/actual"])
    assert np.isfinite(data["control/cost_weight"]).all()


def test_resuming_in_the_middle_of_every_fault_changes_nothing(
    tiny_scenario, restless, event, simulated, datasets, tmp_path
):
    keys = tiny_scenario(
        time={"start": "2024-01-08", "days": 2, "step_minutes": 60},
        plant={"voltage_noise_pu": 0.01, "power_noise": 0.05, "hold_steps": 3},
        events=[
            event("commands_late", 3, 9, delay_steps=2),
            event("measurements_late", 4, 10, delay_steps=3),
            event("stick", 12, 16, device="SOP"),
            event("commands_lost", 13, 18, device="SVC"),
            event("measurements_lost", 22, 26),
            event("open", 20, 27, branch="B:line:1"),
        ],
    )
    del keys["series"]["wind"]["actual"]
    path, stops = tmp_path / "run.h5", [0, 8, 14, 24]
    controller = stopping(restless, stops, ctrl_c)
    for stop in stops:
        with pytest.raises(KeyboardInterrupt, match="twin resume"):
            if stop:
                twin.resume(path, plugin=controller)
            else:
                twin.run(keys, scheme=controller, out=path)
        assert standing(path) == ("interrupted", stop)
    twin.resume(path, plugin=controller)
    data = datasets(path)
    np.testing.assert_equal(data, simulated(keys, scheme=restless))
    assert np.abs(np.diff(data["devices/SCB/step"][:24])).sum() == 4, "the day's whole budget"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("scheme", ["4", "mpc"])
def test_a_built_in_scheme_resumes_to_the_same_numbers(
    scheme, tiny_scenario, simulated, datasets, tmp_path
):
    path, scenario = tmp_path / "run.h5", load_scenario(tiny_scenario(), scheme=scheme)
    with pytest.raises(KeyboardInterrupt):
        record_run(scenario, stopping(Plugins().controller(scheme), [10], ctrl_c), path)
    twin.resume(path)
    resumed = datasets(path)
    for name, values in simulated(tiny_scenario(), scheme=scheme).items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(resumed[name], values, rtol=0, atol=1e-6, err_msg=name)


def test_a_failed_run_says_why_and_can_be_resumed(tiny_scenario, restless, tmp_path):
    path, controller = tmp_path / "run.h5", stopping(restless, [7], lambda: 1 / 0)
    with pytest.raises(RunError, match=r"Stopping.*step 7: ZeroDivisionError"):
        twin.run(tiny_scenario(), scheme=controller, out=path)
    assert standing(path) == ("failed", 7)
    with h5py.File(path) as h5:
        assert b"ZeroDivisionError" in h5["failure"][()]
        assert np.isnan(h5["networks/A/vm_pu"][7:]).all()
    with pytest.raises(InputError, match="--plugin"):
        twin.resume(path)
    twin.resume(path, plugin=controller)
    assert standing(path) == ("complete", 24)


def test_an_interrupt_that_a_solver_swallows_still_stops_it(tiny_scenario, restless, tmp_path):
    def swallowed():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        twin.run(tiny_scenario(), scheme=stopping(restless, [3], swallowed), out=tmp_path / "r.h5")
    assert standing(tmp_path / "r.h5") == ("interrupted", 4)


def test_a_world_that_ends_early_is_not_complete(tiny_scenario, tmp_path, monkeypatch):
    whole = AsyncWorld.run
    monkeypatch.setattr(AsyncWorld, "run", lambda self, until: whole(self, until // 2))
    with pytest.raises(RunError, match="stopped after 12 of 24 steps"):
        twin.run(tiny_scenario(), out=tmp_path / "run.h5")


SIGNALLING = """
import os, twin

class Signalling(twin.Controller):
    def decide(self, observation):
        if observation.step == 9 and "SIGNAL" in os.environ:
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        return twin.Decision({"ESS": twin.Setpoint(observation.devices["ESS"].state["soc"] / 9)})
"""


# Windows has no signal between processes: it ends one at once, with the number as its exit code.
KILLS = [(9, 9)] if sys.platform == "win32" else [(signal.SIGTERM, 130), (signal.SIGKILL, -9)]


@pytest.mark.parametrize(("number", "code"), KILLS)
def test_a_killed_process_loses_no_step(
    number, code, tiny_scenario, simulated, datasets, tmp_path, monkeypatch
):
    plugin, source, path = tmp_path / "mine.py", tmp_path / "source.h5", tmp_path / "run.h5"
    plugin.write_text(SIGNALLING)
    twin.run(tiny_scenario(), scheme=str(plugin), out=source)
    with monkeypatch.context() as patch:
        patch.setenv("SIGNAL", str(int(number)))
        command = [sys.executable, "-m", "twin", "run", source, "--plugin", plugin, "--out", path]
        ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == code
    assert len(ended.stderr.splitlines()) <= 1, ended.stderr
    assert standing(path) == ("interrupted", 9)
    assert b"os.kill" not in path.read_bytes()
    changed = tmp_path / "changed.py"
    changed.write_text(SIGNALLING.replace("/ 9", "/ 8"))
    with pytest.raises(InputError, match=r"plugin mine\.py"):
        twin.resume(path, plugin=changed)
    twin.resume(path, plugin=plugin)
    np.testing.assert_equal(datasets(path), datasets(source))


def test_it_runs_and_stops_inside_an_event_loop(tiny_scenario, restless, tmp_path):
    path, seen = tmp_path / "run.h5", []

    def look_and_stop():
        seen.append(standing(path))
        raise KeyboardInterrupt

    controller = stopping(restless, [5], look_and_stop)

    async def notebook():
        with pytest.raises(KeyboardInterrupt):
            twin.run(tiny_scenario(), scheme=controller, out=path)
        return twin.resume(path, plugin=controller).summary

    assert asyncio.run(notebook())["steps"] == 24
    assert seen == [("running", 5)]


def test_a_pickled_draw_runs_on_a_thread_with_one_blas_thread(tiny_scenario, restless, tmp_path):
    scenario = pickle.loads(pickle.dumps(replace(load_scenario(tiny_scenario()), draw=2)))
    pools = []
    controller = stopping(restless, [0], lambda: pools.extend(threadpool_info()))

    def work():
        with threadpool_limits(2):
            record_run(scenario, controller, tmp_path / "run.h5")

    with ThreadPoolExecutor(1) as worker:
        worker.submit(work).result()
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
    with h5py.File(tmp_path / "run.h5") as h5:
        assert h5.attrs["draw"] == 2
        assert (h5["series/wind/actual"][()] != scenario.series["wind"].actual).all()


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[case]", 5, done=2) as advance:
        advance()
    assert "[case]" in terminal.getvalue()
    assert "3/5" in terminal.getvalue()


def test_ctrl_c_while_the_file_is_laid_out_is_an_interrupt(tiny_scenario, tmp_path, monkeypatch):
    def as_h5py_does(*arguments):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("driver write request failed") from None

    monkeypatch.setattr("twin.runfile.writer.lay_out", as_h5py_does)
    with pytest.raises(KeyboardInterrupt):
        twin.run(tiny_scenario(), out=tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_the_advice_after_a_plugin_fails_works(tiny_scenario, tmp_path):
    flag, plugin = tmp_path / "mended", tmp_path / "my plugin.py"
    plugin.write_text(
        "import os, twin\n"
        "class Flaky(twin.Controller):\n"
        "    def decide(self, observation):\n"
        f"        assert observation.step < 2 or os.path.exists({str(flag)!r})\n"
        "        return twin.Decision({})\n"
    )
    with pytest.raises(twin.RunError, match="start again with --force") as caught:
        twin.run(tiny_scenario(), scheme=str(plugin), out=tmp_path / "a.h5")
    flag.touch()
    words = shlex.split(str(caught.value).rpartition("Go on with: twin ")[2])
    assert CliRunner().invoke(app, words).exit_code == 0
    assert twin.show(tmp_path / "a.h5")["status"] == "complete"
