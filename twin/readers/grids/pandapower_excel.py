"""pandapower's Excel format: a sheet a table, with the ids in the first column."""

import io
import zipfile
from contextlib import closing
from typing import Any

import openpyxl
import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.limits import MAX_FILE_BYTES
from twin.readers.allowlist import parse_checked
from twin.readers.grids.tables import (
    OBJECT_TABLES,
    as_input_error,
    assemble,
    place_buses,
    table_names,
)

# One far-off cell makes a tiny file into a huge table. This allows eight bytes a cell.
_MAX_CELLS = MAX_FILE_BYTES // 8
_MAX_ROWS = 2**20
_HEADINGS = {"in_service", "closed", "id_characteristic"}
"""The header of every element table has one of these."""


def is_grid_workbook(data: bytes, origin: str) -> bool:
    """Whether a workbook has the sheets of a pandapower grid."""
    with as_input_error(origin, "not an Excel workbook"), closing(_open(data, origin)) as book:
        names = {_name(title) for title in book.sheetnames}
    return "bus" in names and bool(names & {"line", "trafo", "ext_grid", "parameters"})


def net_from_excel(data: bytes, origin: str) -> pandapowerNet:
    """The grid in a workbook that `pandapower.to_excel` wrote."""
    with as_input_error(origin, "not a pandapower grid as pandapower.to_excel writes them"):
        with closing(_open(data, origin)) as book:
            sheets = {
                _name(sheet.title): _table(_rows(sheet, origin), sheet.title, origin)
                for sheet in book.worksheets
            }
        settings = _settings(sheets.get("parameters"))
        settings["user_pf_options"] = _settings(sheets.get("user_pf_options"))
        net = assemble({n: sheets[n] for n in table_names() if n in sheets}, settings, origin)
        if "bus_geodata" in sheets:
            place_buses(net, sheets["bus_geodata"])
    net.update({name: sheets[name] for name in OBJECT_TABLES if name in sheets})
    net["profiles"] = {
        name.removesuffix("_profiles"): sheet
        for name, sheet in sheets.items()
        if name.endswith("_profiles")
    }
    return net


def _open(data: bytes, origin: str) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{origin}: unpacks to {size / 2**20:,.0f} MB, and the limit is "
            f"{MAX_FILE_BYTES // 2**20} MB. Save it without results."
        )
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)


def _name(title: Any) -> str:
    return "_".join(str(title).lower().split())


def _rows(sheet: Any, origin: str) -> list[list[Any]]:
    """The rows that hold anything."""
    sheet.reset_dimensions()
    rows: list[list[Any]] = []
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        width = max(width, len(row))
        if number > _MAX_ROWS or width * len(rows) > _MAX_CELLS:
            raise InputError(
                f"{origin}: sheet {sheet.title!r} spans more than {_MAX_CELLS:,} cells or "
                f"{_MAX_ROWS:,} rows. Delete the cells outside its table."
            )
        cells = [_cell(value, origin) for value in row]
        if any(cell is not None for cell in cells):
            rows.append(cells)
    return rows


def _cell(value: Any, origin: str) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith(("{", "[")) and ('"_module"' in text or "\\u" in text):
        return parse_checked(text, origin)
    return None if text in ("", "null") else text


def _table(rows: list[list[Any]], title: str, origin: str) -> pd.DataFrame:
    if _name(title) in table_names() and rows:
        return _element_table(rows, f"{origin}: sheet {title!r}")
    if len(rows) < 2:
        return pd.DataFrame()
    cells = pd.DataFrame(rows, dtype=object)
    return _labelled(cells.iloc[1:], cells.iloc[0, 1:].dropna(), ids=0)


def _element_table(rows: list[list[Any]], where: str) -> pd.DataFrame:
    """People edit these sheets: they add titles, move the table and retype its headings."""
    cells = pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")
    top = next((i for i, row in enumerate(rows) if _HEADINGS & set(map(_name, row))), None)
    if top is None:
        raise InputError(f"{where} has no row of pandapower's column names. Add it.")
    header, body = cells.iloc[top].dropna().map(_name), cells.iloc[top + 1 :]
    if len(twice := header[header.duplicated()]):
        raise InputError(f"{where} has two columns {twice.iloc[0]!r}. Remove one.")
    if body.empty:
        return pd.DataFrame(columns=header.tolist())
    ids = [c for c in body if header.get(c) in (None, "index", "id") and body[c].notna().any()]
    if not ids:
        raise InputError(f"{where} has no ids. Put them in a first column with no heading.")
    return _labelled(body, header.drop(ids[0], errors="ignore"), ids[0])


def _labelled(body: pd.DataFrame, header: pd.Series, ids: int) -> pd.DataFrame:
    table = body[header.index].set_axis(header.tolist(), axis=1)
    return table.set_axis(body[ids].tolist()).infer_objects()


def _settings(sheet: pd.DataFrame | None) -> dict[str, Any]:
    if sheet is None or sheet.empty:
        return {}
    # Before version 2 the scalars went down a column.
    return (sheet["parameter"] if "parameter" in sheet else sheet.iloc[0]).dropna().to_dict()
