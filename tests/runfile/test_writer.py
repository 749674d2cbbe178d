"""The file as it is written: its labels, its inputs, and its safety."""

import errno
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pandapower as pp
import pytest
import xarray as xr

import twin
from twin import InputError, RunError
from twin.plugins import Plugins
from twin.runfile import group_name, open_file
from twin.runfile.inputs import fingerprint, read_scenario
from twin.runfile.names import state_datasets
from twin.runfile.writer import Writer
from twin.scenario import load_scenario


@pytest.fixture(scope="module")
def scenario(tiny_scenario, event):
    return load_scenario(tiny_scenario(events=[event("link_down", 1, 2)]))


@pytest.fixture
def create(scenario, tmp_path):
    path = tmp_path / "run.h5"
    return lambda force=False: Writer.create(path, scenario, twin.Controller, Plugins(), force)


def test_xarray_opens_it_with_dates_and_bus_numbers(tiny_scenario, tiny_net, event, tmp_path):
    keys = tiny_scenario(events=[event("trip", 1, 2, device="day")])
    keys["time"] = {"start": "2024-01-08", "step_minutes": 30, "timezone": "Europe/Berlin"}
    keys["devices"]["day"] = keys["devices"].pop("ESS")
    net = keys["networks"]["A"]["grid"]
    pp.create_switch(net, 3, pp.create_bus(net, 10.0, "End", index=40, geodata=(7, 8)), "b")
    twin.run(keys, out=tmp_path / "run.h5")
    with xr.open_datatree(tmp_path / "run.h5") as tree:
        tree.load()
        grid = tree["networks/A"]
        assert grid.time[0] == np.datetime64("2024-01-07T23:00")
        assert grid.vm_pu.sel(bus=40, time="2024-01-08T12:30") == grid.vm_pu[27, 3]
        assert grid.vm_pu.units == "pu"
        assert (grid.bus_name[-1], grid.bus_x[-1], grid.tie_to_bus[0]) == ("End", 7, 40)
        assert grid.branch.values.tolist() == ["line:0", "line:1", "line:2"]
        battery = tree["devices"][group_name("day")]
        assert (battery.attrs["name"], battery.attrs["capacity_mwh"]) == ("day", 2.0)
        assert tree["devices/SOP"].terminal.values.tolist() == ["A:3", "B:3"]
        assert tree["control"].cost_weight.sel(network="B").min() > 0
        assert not any("phony" in str(dim) for node in tree.subtree for dim in node.dims)


def test_names_stay_apart_and_inside_their_group():
    names = ["a/b", "a%2Fb", ".", "..", "time", "%74ime", "times", "a\nb", "风"]
    escaped = [group_name(name) for name in names]
    assert len(set(escaped)) == len(names)
    assert not any("/" in name or name in (".", "..", "time") for name in escaped)
    keys = ["soc", "p_mw", "state_p_mw"]
    assert list(state_datasets(keys).values()) == ["soc", "state_p_mw", "state_state_p_mw"]


def test_the_stored_inputs_are_the_inputs(create, scenario):
    with create() as writer, open_file(writer.path) as file:
        stored = read_scenario(file, Plugins())
        assert fingerprint(stored, Plugins()) == file.h5.attrs["fingerprint"]
    assert (stored.devices, stored.events) == (scenario.devices, scenario.events)


def test_the_fingerprint_follows_every_input(scenario, tiny_scenario, event, tmp_path):
    def changed(**options):
        return load_scenario(tiny_scenario(events=[event("link_down", 1, 2)], **options))

    grid = changed()
    grid.networks["B"].net.line.loc[0, "length_km"] += 1e-12
    others = [
        grid,
        replace(scenario, seed=1),
        replace(scenario, draw=1),
        replace(scenario, events=()),
        replace(scenario, control=scenario.control.model_copy(update={"scheme": "4"})),
        changed(wind_actual=np.full(24, 0.5)),
        changed(devices={}),
    ]
    plugin = tmp_path / "mine.py"
    plugin.write_text("import twin\nclass Mine(twin.Controller): pass")
    digests = [fingerprint(one, Plugins()) for one in (scenario, *others)]
    digests.append(fingerprint(scenario, Plugins(plugin)))
    assert len(set(digests)) == len(digests)
    assert fingerprint(changed(), Plugins()) == digests[0]


def test_a_file_has_one_writer(create):
    with create() as writer:
        writer.commit({"large": "x" * 100_000}, 0.0)  # which puts a new file in its place
        for second in (lambda: create(force=True), lambda: twin.resume(writer.path)):
            with pytest.raises(InputError, match="another run is writing it"):
                second()
        with open_file(writer.path) as file:
            assert (file.status, file.steps_done) == ("running", 1)
    with open_file(writer.path) as file:
        assert file.status == "interrupted"


def test_a_file_that_appears_meanwhile_is_not_overwritten(create, tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    monkeypatch.setattr("twin.runfile.writer._check_room", lambda *_: path.write_text("theirs"))
    with pytest.raises(InputError, match="exists"):
        create()
    assert path.read_text() == "theirs"
    assert list(tmp_path.iterdir()) == [path]


def test_steps_and_statuses_never_change_the_files_size(create):
    with create() as writer:
        size = writer.path.stat().st_size
        for status in ["interrupted", "running", "failed", "running"] * 30 + ["complete"]:
            writer.mark(status)
        writer.commit({}, 1.0)
    assert writer.path.stat().st_size == size
    with h5py.File(writer.path) as h5:
        assert h5.attrs["status"] == "complete"


def test_a_state_of_any_size_survives(create, tmp_path):
    with create() as writer:
        for size in (10, 50_000, 20, 3_000_000):
            writer.put("networks/A/import_mw", writer.steps_done, size)
            writer.commit({"text": "x" * size}, 0.0)
            assert writer.saved_state() == {"text": "x" * size}
    with xr.open_datatree(writer.path) as tree:
        assert tree["networks/A"].import_mw[:4].values.tolist() == [10, 50_000, 20, 3_000_000]
    assert list(tmp_path.iterdir()) == [writer.path]


def test_a_write_cut_short_anywhere_leaves_the_last_whole_step(create, monkeypatch):
    with create() as writer:
        writer.commit({"step": 0}, 0.0)
    for allowed in range(4):
        budget, write = iter(range(allowed)), Writer._write

        def failing(self, data, offset, budget=budget, write=write):
            if next(budget, None) is None:
                raise OSError(errno.ENOSPC, "full")
            write(self, data, offset)

        with Writer.reopen(writer.path) as again, monkeypatch.context() as patch:
            patch.setattr(Writer, "_write", failing)
            with pytest.raises(OSError, match="full"):
                again.commit({"step": "one"}, 0.0)
        with Writer.reopen(writer.path) as again:
            assert (again.steps_done, again.saved_state()) == (1, {"step": 0})


def test_a_disk_that_is_too_small_is_refused_first(create, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="needs about 1 MB"):
        create()
    assert not list(tmp_path.iterdir())


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_file_that_cannot_be_built_or_enlarged_leaves_the_old_one(create, tmp_path):
    with create() as writer:
        writer.commit({"step": 0}, 0.0)
        whole = writer.path.read_bytes()
        with files_limited_to(len(whole) + 1000), pytest.raises(OSError, match="too large"):
            writer.commit({"text": "x" * 100_000}, 0.0)
    for size in (len(whole) // 3, len(whole) - 10):
        with files_limited_to(size), pytest.raises(InputError, match=r"cannot be written.*large"):
            create(force=True)
    assert list(tmp_path.iterdir()) == [writer.path]
    assert writer.path.read_bytes() == whole


def test_a_disk_that_fills_up_loses_no_step(
    tiny_scenario, restless, simulated, datasets, tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "run.h5"
    with monkeypatch.context() as patch:

        class Filling(restless):
            def decide(self, observation):
                if observation.step == 5 and not path.with_suffix(".seen").exists():
                    path.with_suffix(".seen").touch()
                    patch.setattr(Writer, "_write", full)
                return super().decide(observation)

        with pytest.raises(RunError, match=r"step 5: No space left.*\nFinished steps kept: 5"):
            twin.run(tiny_scenario(), scheme=Filling, out=path)
    twin.resume(path, plugin=Filling)
    np.testing.assert_equal(datasets(path), simulated(tiny_scenario(), scheme=restless))
