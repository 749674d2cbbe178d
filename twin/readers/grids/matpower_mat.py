"""A MATPOWER case's matrices from a MAT-file of versions 5 to 7.

scipy's reader ends the whole process with a segmentation fault on some damaged files, so we read
the little that a case needs ourselves: real matrices, text, cells and structs.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.errors import InputError
from twin.limits import MAX_FILE_BYTES, MAX_NESTING
from twin.readers.grids.matlab_tokens import MAX_VALUES
from twin.readers.grids.matpower import FIELDS, Case
from twin.readers.grids.tables import as_input_error

_HEADER_BYTES = 128
_COMPRESSED, _UTF8 = 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
# pandapower's to_mpc writes these beside the branch matrix, which has no column for them.
_EXTRAS = ("branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")


def case_from_mat(data: bytes, origin: str) -> Case:
    """The MATPOWER case in a MAT-file of versions 5 to 7."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{origin}: not a MAT-file of versions 5 to 7. Save it with save(..., '-v7')."
        )
    with as_input_error(origin, "not a whole MAT-file; save it again with savecase"):
        content = dict(_MatFile(order, origin).variables(memoryview(data)[_HEADER_BYTES:]))
    cases = {name: v for name, v in content.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{origin}: holds the cases {', '.join(cases)}. Name one `mpc`.")
    fields = cases.get("mpc") or next(iter(cases.values()), content)
    matrices = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    if extras := [name for name in _EXTRAS if name in matrices and matrices[name].any()]:
        raise InputError(
            f"{origin}: has {', '.join(extras)}, which MATPOWER's branches cannot hold. "
            "Save the grid with pandapower.to_json instead."
        )
    names = fields.get("bus_name")
    return Case(
        {name: matrices[name] for name in FIELDS if name in matrices},
        [name for name in names if isinstance(name, str)] if isinstance(names, list) else [],
        dc_lines="dcline" in matrices,
        costs="gencost" in matrices,
    )


class _MatFile:
    def __init__(self, order: str, origin: str) -> None:
        self._order, self._origin = order, origin
        self._bytes_left, self._elements_left = MAX_FILE_BYTES, MAX_VALUES

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                _, body = next(self._elements(self._unpacked(body)))
            yield self._array(body, depth=0)

    def _unpacked(self, data: memoryview) -> memoryview:
        unpacked = zlib.decompressobj().decompress(data, self._bytes_left + 1)
        self._bytes_left -= len(unpacked)
        if self._bytes_left < 0:
            raise InputError(
                f"{self._origin}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB. "
                "Save the case alone."
            )
        return memoryview(unpacked)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            self._elements_left -= 1
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if self._elements_left < 0:
                raise ValueError("it has far more parts than a case")
            if kind >> 16:  # up to four bytes share their tag's eight
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
            elif at + 8 + size > len(data):
                raise ValueError("it is cut short")
            else:
                yield kind, data[at + 8 : at + 8 + size]
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, kind: int, data: memoryview) -> Any:
        return np.frombuffer(data, self._order + _DTYPES[kind])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        """A name and a value, which is None if it is of a kind that no case needs."""
        if not data or depth > MAX_NESTING:
            return "", None
        parts = self._elements(data)
        flags = int(self._numbers(*next(parts))[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _TEXT, *_NUMERIC) or flags & _COMPLEX_FLAG:
            return "", None
        shape = self._numbers(*next(parts))[:3].tolist()
        name = bytes(next(parts)[1]).decode("ascii", "replace")
        if kind == _CELL:
            return name, [self._array(part, depth + 1)[1] for _, part in parts]
        if kind == _STRUCT:
            return name, self._struct(parts, depth) if shape == [1, 1] else None
        if len(shape) != 2 or not 0 < shape[0] * shape[1] <= MAX_VALUES:
            return name, None
        stored, body = next(parts)
        if kind != _TEXT:
            return name, self._numbers(stored, body).reshape(shape, order="F").astype(float)
        if stored == _UTF8:
            return name, bytes(body).decode("utf-8", "replace")
        return name, "".join(map(chr, self._numbers(stored, body)[:MAX_VALUES]))

    def _struct(self, parts: Iterator[tuple[int, memoryview]], depth: int) -> dict[str, Any]:
        width = int(self._numbers(*next(parts))[0])
        padded = bytes(next(parts)[1]).decode("ascii", "replace")
        names = (padded[at : at + width].partition("\0")[0] for at in range(0, len(padded), width))
        values = (self._array(part, depth + 1)[1] for _, part in parts)
        return dict(zip(names, values, strict=True))
