"""How users' names and our codes are spelled in a run file."""

import re
from collections.abc import Iterable
from typing import Literal

FORMAT_VERSION = 2

RunStatus = Literal["running", "complete", "interrupted", "failed"]
DEVICE_STATUSES = ("ok", "stuck", "off")

# xarray cannot hold a group that has the name of a coordinate above it.
_ESCAPED = re.compile(r"[/%\x00-\x1f]|^(?=(time|control_time|day|network|edge|\.+)\Z).")
_DEVICE_DATASETS = re.compile(
    r"time|[pq]_m(w|var)|curtailed_mw|tap|status|terminal(_.*)?|(asked|state)_.*|", re.DOTALL
)


def group_name(name: str) -> str:
    """The HDF5 name of a network, device or series."""
    return _ESCAPED.sub(lambda match: f"%{ord(match[0]):02X}", name)


def state_datasets(keys: Iterable[str]) -> dict[str, str]:
    """The dataset that records each key of a device's state."""
    return {k: group_name(f"state_{k}" if _DEVICE_DATASETS.fullmatch(k) else k) for k in keys}
