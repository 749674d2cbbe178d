"""A MATPOWER case's matrices from a `.mat` file."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from ..errors import InputError
from ..limits import MAX_FILE_BYTES
from .matlab_values import matrix
from .matpower import FIELDS, Case
from .tables import as_input_error

_HEADER_BYTES = 128
_COMPRESSED = 15
# pandapower's to_mpc writes these beside the branch matrix, which has no column for them.
_EXTRAS = ("branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")


def case_from_mat(data: bytes, origin: str) -> Case:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{origin}: is a version 7.3 MAT-file. Save it with save(..., '-v7').")
    with as_input_error(origin, "not a whole MAT-file; save it again with savecase"):
        _check_unpacked_size(data, origin)
        content = loadmat(io.BytesIO(data), simplify_cells=True)
        cases = {k: v for k, v in content.items() if isinstance(v, dict) and "bus" in v}
        if len(cases) > 1 and "mpc" not in cases:
            raise InputError(f"{origin}: holds the cases {', '.join(cases)}. Name one `mpc`.")
        fields: dict[str, Any] = cases.get("mpc") or next(iter(cases.values()), content)
        if extras := [name for name in _EXTRAS if np.any(fields.get(name, 0))]:
            raise InputError(
                f"{origin}: has {', '.join(extras)}, which MATPOWER's branches cannot hold. "
                "Save the grid with pandapower.to_json instead."
            )
        return Case(
            {name: matrix(fields[name]) for name in FIELDS if name in fields},
            [name for name in np.ravel(fields.get("bus_name", [])) if isinstance(name, str)],
        )


def _check_unpacked_size(data: bytes, origin: str) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, room = _HEADER_BYTES, MAX_FILE_BYTES
    while order and at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[at + 8 : at + 8 + size], room + 1))
            if room < 0:
                raise InputError(
                    f"{origin}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB. "
                    "Save the case alone."
                )
        at += 8 + size
