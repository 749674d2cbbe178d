"""From a series' keys to its table and times, parsing each file only once."""

import json
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from twin.errors import InputError
from twin.readers.series.cells import frame_cells
from twin.readers.series.day_rows import unfold_days
from twin.readers.series.encodings import code_page_that_spells
from twin.readers.series.files import read_cells
from twin.readers.series.providers import recognise
from twin.readers.series.source import FileKeys
from twin.readers.series.table import Table, find_table
from twin.readers.series.timeline import Timeline, build_timeline

_Version = tuple[Path, int, int]
_READING_KEYS = set(FileKeys.model_fields) - {"file", "quantity"}


def load(
    keys: FileKeys, folder: Path, zone: str | None, columns: Iterable[str]
) -> tuple[Table, Timeline]:
    """The rows that `keys` select. `zone` is the scenario's, and `columns` will be asked for."""
    if not isinstance(keys.file, Path):
        table = find_table(frame_cells(keys.file)).where(keys.where)
        return table, build_timeline(table, keys, zone)
    times = [keys.time_column] if isinstance(keys.time_column, str) else keys.time_column or ()
    wanted = (value if isinstance(value, tuple) else (value,) for value in keys.where.values())
    typed = (*columns, *times, *keys.where, *(str(value) for some in wanted for value in some))
    try:
        version = _version(folder / keys.file)
        table = _table(version, keys.sheet, keys.encoding)
        foreign = tuple(name for name in typed if not name.isascii())
        if foreign and table.cells.encoding and not keys.encoding:
            page = _code_page(version, foreign)
            if page not in (None, table.cells.encoding):
                keys = keys.model_copy(update={"encoding": page})
        return _timed(version, keys.model_dump_json(include=_READING_KEYS), zone)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}); check `file`") from None


def _version(path: Path) -> _Version:
    if "\0" in str(path) or not path.exists():
        raise InputError(f"there is no such file (looked for {path.absolute()}); check `file`")
    if not path.is_file():
        raise InputError("this is a folder or a device, not a file; check `file`")
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns


@lru_cache(maxsize=8)
def _table(version: _Version, sheet: str | None, encoding: str | None) -> Table:
    return unfold_days(find_table(recognise(read_cells(version[0], sheet, encoding))))


@lru_cache(maxsize=64)
def _code_page(version: _Version, names: tuple[str, ...]) -> str | None:
    return code_page_that_spells(list(names), version[0].read_bytes())


@lru_cache(maxsize=16)
def _timed(version: _Version, keys_json: str, zone: str | None) -> tuple[Table, Timeline]:
    keys = FileKeys(file=version[0], **json.loads(keys_json))
    table = _table(version, keys.sheet, keys.encoding).where(keys.where)
    return table, build_timeline(table, keys, zone)
