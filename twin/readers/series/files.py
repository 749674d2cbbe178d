"""From a file of any kind to rows of text. The content decides the kind, and not the name."""

import io
import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from twin.errors import InputError
from twin.limits import MAX_ARCHIVE_DEPTH, MAX_FILE_BYTES, MAX_SERIES_CELLS
from twin.readers.series.archives import Unpacker, damage_reported
from twin.readers.series.cells import Cells, collect, frame_cells, too_large, too_many_cells
from twin.readers.series.encodings import decode
from twin.readers.series.json_files import is_json, json_cells
from twin.readers.series.providers import DATA_FILE_NAME
from twin.readers.series.stamps import parse_stamp
from twin.readers.series.table import quoted
from twin.readers.series.text_files import text_cells
from twin.readers.series.workbooks import xls_cells, xlsx_cells

_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"%PDF": "a PDF document",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    **{bytes([0x80, n]): "a pickle, which can run code and is never read" for n in range(2, 6)},
}
_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.|read.?me|licen[cs]e)|\.(pdf|md|html?)$", re.I)


def read_cells(path: Path, sheet: str | None, encoding: str | None) -> Cells:
    """The rows of a text file, a workbook, JSON or Parquet, which may be in a zip or gzip."""
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise too_large("holds", size)
    return _cells(path.read_bytes(), sheet, encoding, Unpacker(), 0)


def is_json_series(path: Path) -> bool:
    """Whether a file is JSON that has no sign of being a pandapower grid."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return False
        text = decode(path.read_bytes(), None)[0]
    except (OSError, ValueError):
        return False
    return is_json(text) and not re.search(r'pandapowerNet|"ext_grid"|"_module"', text)


def _cells(
    data: bytes, sheet: str | None, encoding: str | None, unpacker: Unpacker, depth: int
) -> Cells:
    if depth > MAX_ARCHIVE_DEPTH:
        raise InputError(f"archives are nested more than {MAX_ARCHIVE_DEPTH} deep; unpack the file")
    if data.startswith(b"\x1f\x8b"):
        return _cells(unpacker.gunzip(data), sheet, encoding, unpacker, depth + 1)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        files = unpacker.unzip(data)
        if "[Content_Types].xml" in files:
            return xlsx_cells(files, sheet)
        return _archive_cells(files, sheet, encoding, unpacker, depth + 1)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return xls_cells(data, sheet)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"this is {kind}; save the table as CSV or xlsx")
    if data[257:262] == b"ustar":
        raise InputError("this is a tar archive; unpack the file that you need")
    if data.startswith(b"PAR1"):
        _refuse_sheet(sheet, "a Parquet file")
        return _parquet_cells(data)
    text, encoding = decode(data, encoding)
    if is_json(text):
        return json_cells(text, encoding, sheet)
    _refuse_sheet(sheet, "a text file")
    return text_cells(text, encoding)


def _refuse_sheet(sheet: str | None, kind: str) -> None:
    if sheet is not None:
        raise InputError(f"this is {kind}, which has no sheets; remove `sheet`")


def _archive_cells(
    files: dict[str, bytes], sheet: str | None, encoding: str | None, unpacker: Unpacker, depth: int
) -> Cells:
    """The file that `sheet` names, or the only one with data, or all if they make one table."""
    if "mimetype" in files:
        raise InputError("this is an OpenDocument file; save the table as CSV or xlsx")
    names = sorted(name for name in files if not _NOT_DATA.search(name))
    named = [name for name in files if sheet in (name, PurePosixPath(name).name)]
    if not named and not names:
        raise InputError("the archive holds no table; download it again")
    chosen = named or [name for name in names if DATA_FILE_NAME.search(name)] or names
    if len(chosen) == 1:
        cells = _cells(files[chosen[0]], None if named else sheet, encoding, unpacker, depth)
        return replace(cells, sheet=cells.sheet or chosen[0])
    several = InputError(f"the archive holds several files; set `sheet` to one of {quoted(chosen)}")
    if sheet is not None:
        raise several
    parts: list[Cells] = []
    size = 0
    for name in chosen:
        try:
            part = _cells(files[name], None, encoding, unpacker, depth)
        except InputError as error:
            raise InputError(*several.problems, f"{name[:80]!r}: {error}") from None
        if not _is_dated_table(part) or (parts and part.rows[0] != parts[0].rows[0]):
            raise several
        size += sum(len(row) + 4 for row in part.rows)
        if size > MAX_SERIES_CELLS:
            raise too_many_cells()
        parts.append(part)
    joined = collect(
        row for part in parts for row in zip(part.lines[1:], part.rows[1:], strict=True)
    )
    first = parts[0]
    return replace(first, rows=first.rows[:1] + joined.rows, lines=first.lines[:1] + joined.lines)


def _is_dated_table(cells: Cells) -> bool:
    """Whether a header is followed at once by a row with a date, so that files can be joined."""
    if len(cells.rows) < 2 or len(cells.rows[1]) < 2:
        return False
    return any(stamp and stamp.day for stamp in map(parse_stamp, cells.rows[1]))


def _parquet_cells(data: bytes) -> Cells:
    import pyarrow as pa  # slow to import, and most series are text
    import pyarrow.parquet as pq

    with damage_reported("Parquet file"):
        footer = pq.read_metadata(io.BytesIO(data))
        groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
        declared = sum(group.total_byte_size for group in groups)
        if declared > MAX_FILE_BYTES:
            raise too_large("unpacks to", declared)
        schema = footer.schema.to_arrow_schema()
        names = [field.name for field in schema if _is_plain(field.type)]
        if footer.num_rows * (len(names) + 4) > MAX_SERIES_CELLS:
            raise too_many_cells()
        # As a dictionary, a long text that every row repeats is held in memory only once.
        file = pq.ParquetFile(io.BytesIO(data), read_dictionary=names)
        batches = []
        size = 0
        rows = 0
        for batch in file.iter_batches(columns=names, use_threads=False):
            size += batch.nbytes  # the footer's figures may be false, so these are counted too
            rows += batch.num_rows
            if size > MAX_FILE_BYTES:
                raise too_large("unpacks to at least", size)
            if rows * (len(names) + 4) > MAX_SERIES_CELLS:
                raise too_many_cells()
            batches.append(batch)
        if not batches:
            raise InputError("the table has no rows")
        table = pa.Table.from_batches(batches).replace_schema_metadata(schema.metadata)
        return frame_cells(table.to_pandas(use_threads=False))


def _is_plain(column_type: Any) -> bool:
    """Whether a Parquet column holds numbers, times or text, and not lists or blobs."""
    from pyarrow import types

    stored = getattr(column_type, "storage_type", column_type)
    blobs = (types.is_binary, types.is_large_binary, types.is_fixed_size_binary)
    return not types.is_nested(stored) and not any(is_blob(stored) for is_blob in blobs)
