"""Excel workbooks, both xlsx and the older xls, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from twin.errors import InputError
from twin.readers.series.archives import damage_reported
from twin.readers.series.cells import Cells, cell_text, collect

_SheetRows = Callable[[str], Iterable[Iterable[object]]]


def xlsx_cells(parts: Mapping[str, bytes], sheet: str | None) -> Cells:
    """A sheet of an xlsx workbook, given the files that it unpacks to."""
    import openpyxl  # slow to import, and most series are text

    # openpyxl trusts an archive's declared sizes, so it gets one that is already unpacked.
    unpacked = io.BytesIO()
    with damage_reported("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
        with zipfile.ZipFile(unpacked, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        book = openpyxl.load_workbook(unpacked, read_only=True, data_only=True, keep_links=False)

        def rows_of(title: str) -> Iterable[Iterable[object]]:
            book[title].reset_dimensions()  # some writers declare too few rows, some far too many
            return book[title].iter_rows(values_only=True)

        return _chosen_sheet([one.title for one in book.worksheets], rows_of, sheet)


def xls_cells(data: bytes, sheet: str | None) -> Cells:
    """A sheet of an Excel 97-2003 workbook."""
    import xlrd

    log = io.StringIO()
    try:
        _check_sector_chains(xlrd.compdoc.CompDoc(data, logfile=log).SSAT)
        book = xlrd.open_workbook(file_contents=data, logfile=log, on_demand=True, ragged_rows=True)
    except Exception:  # a damaged file can fail in any way
        raise InputError(
            "this is a damaged or password-protected workbook, or another kind of Office file; "
            "save the table as CSV or xlsx"
        ) from None

    def rows_of(title: str) -> Iterator[list[object]]:
        for row in book.sheet_by_name(title).get_rows():
            yield [_xls_value(cell, book.datemode) for cell in row]
        book.unload_sheet(title)

    with damage_reported("workbook"):
        return _chosen_sheet(book.sheet_names(), rows_of, sheet)


def _check_sector_chains(following: list[int]) -> None:
    """xlrd would follow a circular chain of short sectors until the memory runs out."""
    reached_from: dict[int, int] = {}
    for first in range(len(following)):
        sector = first
        while 0 <= sector < len(following) and sector not in reached_from:
            reached_from[sector] = first
            sector = following[sector]
            if reached_from.get(sector) == first:
                raise ValueError("a circular chain of sectors")


def _xls_value(cell: Any, datemode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        if cell.value < 2:  # a time of day, up to 24:00
            return timedelta(days=cell.value)
        return xlrd.xldate_as_datetime(cell.value, datemode)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value


def _chosen_sheet(titles: list[str], rows_of: _SheetRows, wanted: str | None) -> Cells:
    """The sheet that the user named, or else the only one that holds data."""
    listed = ", ".join(map(repr, titles))
    if wanted is not None:
        for title in titles:
            if title.strip().casefold() == wanted.strip().casefold():
                return _sheet_cells(title, rows_of)
        raise InputError(f"there is no sheet {wanted!r}; set `sheet` to one of {listed}")
    filled = []
    for title in titles:
        cells = _sheet_cells(title, rows_of)
        if sum(any(re.match(r"[-+]?\d", cell) for cell in row) for row in cells.rows[:500]) > 5:
            filled.append(cells)
        if len(filled) > 1:
            raise InputError(f"several sheets hold data; set `sheet` to one of {listed}")
    return filled[0] if filled else _sheet_cells(titles[0], rows_of)


def _sheet_cells(title: str, rows_of: _SheetRows) -> Cells:
    rows = ([cell_text(value) for value in row] for row in rows_of(title))
    return replace(collect(enumerate(rows, 1)), sheet=title)
