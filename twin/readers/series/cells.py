"""A text file, a workbook or a pandas object, as rows of text."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from twin.errors import InputError
from twin.limits import MAX_FILE_BYTES, MAX_SERIES_CELLS
from twin.readers.series.encodings import decode

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    **{bytes([0x80, n]): "a pickle, which can run code and is never read" for n in range(2, 6)},
}
_QUOTED = re.compile(r'"[^"]*"')


class Exact(str):
    """A cell that was stored as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, and the line or row number of each."""

    rows: list[list[str]]
    lines: list[int]
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


def read_cells(path: Path, sheet: str | None, encoding: str | None) -> Cells:
    """Read a file by its content, whatever its name ends in."""
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise _too_large("holds", size)
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _workbook_cells(data, sheet)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"this is {kind}; save the table as CSV or xlsx")
    if sheet is not None:
        raise InputError("this is a text file, which has no sheets; remove `sheet`")
    return _text_cells(*decode(data, encoding))


def frame_cells(frame: pd.DataFrame | pd.Series) -> Cells:
    """A pandas object's header and rows. An index other than row numbers is a column."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else str(frame.name))
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns: list[Any] = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        counts_rows = index.dtype.kind in "iu" and (
            index.empty or (index.name is None and index.max() < 10**7)
        )
        if not counts_rows and index.name not in header:
            header.insert(0, str(index.name or ""))
            columns.insert(0, index)
    rows = [[_text(value) for value in row] for row in zip(*columns, strict=True)]
    return Cells([header, *rows], list(range(len(rows) + 1)))


def _too_large(verb: str, size: int) -> InputError:
    return InputError(
        f"the file {verb} {size / 2**20:,.0f} MB, and the limit is {MAX_FILE_BYTES // 2**20} MB; "
        "keep only the columns and dates that you need"
    )


def _too_many_cells() -> InputError:
    return InputError(
        f"the table passes the limit of {MAX_SERIES_CELLS:,} cells; "
        "keep only the columns and dates that you need"
    )


def _collect(numbered: Iterable[tuple[int, list[str]]]) -> tuple[list[list[str]], list[int]]:
    rows, lines, count = [], [], 0
    for line, row in numbered:
        count += len(row) + 4  # a row costs about as much memory as four cells
        if count > MAX_SERIES_CELLS:
            raise _too_many_cells()
        if any(row):
            rows.append(row)
            lines.append(line)
    return rows, lines


def _text_cells(text: str, encoding: str) -> Cells:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file; save it as CSV or xlsx, or set `encoding`")
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
        raise InputError("this is HTML, XML or JSON, not a table; download it as CSV or xlsx")
    declared = re.match(r'"?sep=([^"\n])"?[,;]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    if declared:
        text = text[declared.end() - 1 :]
    # A comment's stray quote would swallow the rows that follow it.
    text = re.sub(r'(?m)^#.*".*$', lambda found: found[0].replace('"', ""), text)
    if separator and text.count(separator.strip(" ") or "\n") > MAX_SERIES_CELLS:
        raise _too_many_cells()
    text = re.sub(r'(?<![^,;\t\n])="', '"', text) if '="' in text else text  # Excel's ="text"
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(
        (line.strip(" \n") + "\n" for line in io.StringIO(text)),
        delimiter=separator or "\x1f",
        skipinitialspace=True,
    )
    try:
        rows, lines = _collect((reader.line_num, [c.strip() for c in row]) for row in reader)
    except csv.Error:
        raise InputError(
            f"line {reader.line_num}: a cell never ends; close the quote that opens it"
        ) from None
    return Cells(rows, lines, encoding, separator)


def _without_marks(quoted: re.Match[str]) -> str:
    return re.sub(r"[\s;|,]", "", quoted[0])


def _separator(text: str) -> str | None:
    """The mark that most rows hold. A comma comes late, since numbers hold it too."""
    lines = [_QUOTED.sub(_without_marks, x).strip(" ") for x in text[:500_000].split("\n")[:600]]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    body = [line for line in lines if re.search(r"\d", line)] or lines
    words = [line for line in lines if re.search(r"[^\W\d]", line)]
    headers = [line for line in words if not re.search(r"\d[-/.:]\d", line)]
    for mark in "\t;|,":
        if mark == "|" and headers and not any(mark in line for line in headers):
            continue  # as in the area code BZN|FR
        inner = [line.strip().rstrip(mark) if mark != "," else line for line in body]
        if 2 * sum(mark in line for line in inner) <= len(body):
            continue
        decimal_commas = (
            mark == ","
            and not any("," in line for line in words)
            and all(re.fullmatch(r"[-+]?[\d.]+(,\d+)?", x) for x in set(body) - set(words))
        )
        return None if decimal_commas else mark
    for mark in "\t;":
        if 2 * sum(line.endswith(mark) for line in body) > len(body):
            return mark
    widths = Counter(len(line.split()) for line in body)
    return " " if widths and widths.most_common(1)[0][0] > 1 else None


def _workbook_cells(data: bytes, sheet: str | None) -> Cells:
    import openpyxl  # slow to import, and most series are text

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile stops at each member's declared size, so a false one gains nothing.
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_FILE_BYTES:
                raise _too_large("unpacks to", size)
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError("this archive is not an xlsx workbook; unpack it, or save as xlsx")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            return _chosen_sheet(book.worksheets, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl, zlib or the XML parser
        raise InputError(
            f"the workbook is damaged ({type(error).__name__}); download or save it again"
        ) from None


def _chosen_sheet(sheets: list[Any], name: str | None) -> Cells:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return _sheet_cells(sheet)
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(f"there is no sheet {name!r}; set `sheet` to one of {titles}")
    filled = []
    for sheet in sheets:
        cells = _sheet_cells(sheet)
        if sum(any(re.match(r"[-+]?\d", cell) for cell in row) for row in cells.rows[:500]) > 5:
            filled.append(cells)
        if len(filled) > 1:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise InputError(f"several sheets hold data; set `sheet` to one of {titles}")
    return filled[0] if filled else _sheet_cells(sheets[0])


def _sheet_cells(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # some writers declare too few rows, and some far too many
    values = enumerate(sheet.iter_rows(values_only=True), 1)
    rows, lines = _collect((line, [_text(value) for value in row]) for line, row in values)
    return Cells(rows, lines, sheet=sheet.title)


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel stores the time 24:00
        value = value.replace(tzinfo=None) - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = datetime.combine(date.min, value, None) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Real) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0")) if math.isfinite(value) else ""
    return str(value)
