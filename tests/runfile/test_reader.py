"""Opening run files: old, broken and other people's."""

import shutil
from pathlib import Path

import h5py
import pytest

import twin
from twin import InputError
from twin.runfile import open_file


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(Path(__file__).parents[1] / "released/format-1/run.h5", tmp_path))


def assert_refused(path, message):
    for read in (lambda: open_file(path).__enter__(), lambda: twin.resume(path)):
        with pytest.raises(InputError, match=message) as caught:
            read()
        assert str(caught.value).startswith(str(path))
        assert "\n" not in str(caught.value)


def test_resuming_with_another_version_warns(sample):
    with h5py.File(sample, "r+") as h5:
        h5.attrs["version_twin"] = "0.0.1"
    with pytest.warns(twin.InputWarning, match="begun by twin 0.0.1"):
        twin.resume(sample)


def test_a_running_file_that_no_one_holds_is_interrupted(sample):
    with h5py.File(sample, "r+") as h5:
        h5.attrs["status"] = "running"
    with open_file(sample) as file:
        assert file.status == "interrupted"


def test_a_file_opens_while_other_tools_have_it_open(sample):
    with h5py.File(sample), open_file(sample) as file:
        assert file.steps_done == 12


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(sample, share):
    data = sample.read_bytes()
    sample.write_bytes(data[: int(share * len(data))])
    assert_refused(sample, "is cut short")


def test_other_things_are_refused(tmp_path):
    path = tmp_path / "x.h5"
    assert_refused(path, "No such file")
    assert_refused(tmp_path, "is not a file")
    path.write_text("time,price")
    assert_refused(path, "is not a run file")
    with h5py.File(path, "w") as h5:
        h5.attrs["format_version"] = 7
    assert_refused(path, "not a run file written by twin")


def newer(h5, _):
    h5.attrs["format_version"] = 3
    del h5["networks"]


def linked(h5, other):
    h5["series/x"] = h5py.ExternalLink(other, "/")


def stored_outside(h5, other):
    h5.create_dataset("x", (4,), "u1", external=[(other, 0, 4)])


def virtual(h5, other):
    layout = h5py.VirtualLayout((4,), "u1")
    layout[:] = h5py.VirtualSource(other, "x", (4,))
    h5.create_virtual_dataset("x", layout)


def huge(h5, _):
    h5.create_dataset("x", (10**6, 10**6), "f8", chunks=(10, 10))


def foreign(h5, _):
    net = h5["inputs/grids/A/net"]
    net[()] = net[()].decode().replace("pandas.core.frame", "somewhere.foreign")


def miscounted(h5, _):
    h5["steps_done"][()] = 99


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (newer, "format version 3.*Upgrade"),
        (linked, "'series/x' points outside"),
        (stored_outside, "points outside"),
        (virtual, "points outside"),
        (huge, "larger than the file"),
        (foreign, "names 'somewhere.foreign"),
        (miscounted, "is damaged"),
    ],
)
def test_a_changed_file_is_refused(sample, change, message):
    with h5py.File(sample, "r+") as h5:
        change(h5, str(sample.with_name("other.h5")))
    assert_refused(sample, message)
