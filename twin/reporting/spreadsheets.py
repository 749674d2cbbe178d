"""Tables as CSV, Parquet and xlsx, a piece at a time. Text stays text in each."""

import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from twin.errors import InputError

Pieces = Iterable[pd.DataFrame]

SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*(?![+-]?[0-9.]+\Z)[=+\-@]")


def write_csv(pieces: Pieces, path: Path) -> None:
    """CSV has no types, so text that a spreadsheet would run gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for place, piece in enumerate(pieces):
            words = {
                key: _mapped(piece[key], inert) for key in piece.select_dtypes([object, "string"])
            }
            shown = _times_as_text(piece.assign(**words)).rename(columns=inert)
            # Only the line end's own characters are quoted, and a bare \r would start a new row.
            shown.to_csv(file, header=not place, index=False, lineterminator="\r\n")


def write_parquet(pieces: Pieces, path: Path) -> None:
    """Write a table's pieces as one Parquet file."""

    def arrow(piece: pd.DataFrame) -> Any:
        words = dict.fromkeys(piece.select_dtypes(object), "string")
        return pa.Table.from_pandas(piece.astype(words), preserve_index=False)

    tables = map(arrow, pieces)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.cast(first.schema))


def check_fits_a_sheet(name: str, pieces: Pieces) -> None:
    """Refuse a table that has more rows than an xlsx sheet holds."""
    if any(rows > SHEET_ROWS for rows in itertools.accumulate(map(len, pieces))):
        raise InputError(
            f"The table {name!r} has more than the {SHEET_ROWS:,} rows that a sheet holds. Write "
            "Parquet or CSV, or choose smaller tables with --table."
        )


def write_workbook(sheets: Mapping[str, Pieces], path: Path) -> None:
    """Write an xlsx workbook with a sheet for each table."""
    book = Workbook(write_only=True)
    for name, pieces in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for place, piece in enumerate(pieces):
            rows = _times_as_text(piece).itertuples(index=False)
            for row in itertools.chain([] if place else [piece.columns], rows):
                sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda c: repr(c[0])[1:-1], value))
    cell.data_type = "s"  # openpyxl takes "=1+1" for a formula, and "#N/A" for an error
    return cell


def _times_as_text(piece: pd.DataFrame) -> pd.DataFrame:
    """ISO 8601 with the offset: a spreadsheet has no zones, and autumn has one hour twice."""
    zoned = piece.select_dtypes("datetimetz")
    return piece.assign(**{key: _mapped(piece[key], pd.Timestamp.isoformat) for key in zoned})


def _mapped(column: pd.Series, convert: Any) -> Any:
    """Each distinct value is converted once."""
    codes, values = pd.factorize(column)
    return pd.Series([*map(convert, values), None], dtype=object).to_numpy()[codes]
