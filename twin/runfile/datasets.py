"""Creating datasets that xarray can label, and that can later be filled in place."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from twin.runfile.names import group_name

UTC_SECONDS = "seconds since 1970-01-01 00:00:00"


def ordered_group(parent: h5py.Group, name: str) -> h5py.Group:
    """A new group that keeps its members in the order of their creation."""
    return parent.create_group(name, track_order=True)


def named_group(parent: h5py.Group, name: str, **attributes: Any) -> h5py.Group:
    """The group of something that the user named."""
    group = parent.create_group(group_name(name))
    group.attrs.update(name=name, **attributes)
    return group


def constant(
    group: h5py.Group, name: str, values: Any, dims: Sequence[h5py.Dataset] = (), units: str = ""
) -> h5py.Dataset:
    """Numbers, text or a list of texts that are known from the start."""
    if isinstance(values, list) and all(isinstance(value, str) for value in values):
        values = np.array([text.replace("\0", "") for text in values], h5py.string_dtype())
    return _labelled(group.create_dataset(name, data=values), dims, units)


def coordinate(group: h5py.Group, name: str, values: Any, units: str = "") -> h5py.Dataset:
    """A new dataset that labels a dimension."""
    dataset = constant(group, name, values, units=units)
    dataset.make_scale(name)
    return dataset


def blank(
    group: h5py.Group, name: str, dims: Sequence[h5py.Dataset], units: str = "", dtype: str = "<f8"
) -> h5py.Dataset:
    """Contiguous and allocated now, so that filling it changes none of the file's structure."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    fill = {"f": np.nan, "i": -1, "S": None}[np.dtype(dtype).kind]
    shape = tuple(len(dim) for dim in dims)
    dataset = group.create_dataset(
        name, shape, dtype, dcpl=options, fillvalue=fill, fill_time="alloc"
    )
    return _labelled(dataset, dims, units)


def flag(
    group: h5py.Group, name: str, time: h5py.Dataset, meanings: Sequence[str] = ("no", "yes")
) -> None:
    """A new dataset of codes along `time`, with what each code means."""
    blank(group, name, [time], dtype="i1").attrs.update(
        flag_values=np.arange(len(meanings), dtype=np.int8), flag_meanings=" ".join(meanings)
    )


def state_slots(root: h5py.Group, size: int) -> None:
    """Two slots of `size` bytes, so that one is whole while the other is written."""
    group = root.create_group("state")
    slot = coordinate(group, "slot", np.arange(2))
    constant(group, "length", np.zeros(2, "<i8"), [slot])
    byte = group.create_dataset("byte", (size,), "u1")
    byte.make_scale("This is a netCDF dimension but not a netCDF variable.")
    constant(group, "json", np.zeros((2, size), np.uint8), [slot, byte])


def _labelled(dataset: h5py.Dataset, dims: Sequence[h5py.Dataset], units: str) -> h5py.Dataset:
    for axis, scale in enumerate(dims):
        dataset.dims[axis].attach_scale(scale)
    if units:
        dataset.attrs["units"] = units
    return dataset
