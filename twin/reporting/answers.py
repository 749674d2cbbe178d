"""The page and the tables of an answer that is no run: a plan, a calibration, a planning study."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from twin.analysis.columns import Cell, Heading, Table
from twin.analysis.figures.style import Figure
from twin.errors import InputError
from twin.reporting.page import rendered
from twin.reporting.spreadsheets import write_csv
from twin.runfile.outputs import drafted, not_ours

OUR_PAGE = b'<meta name="generator" content="sop-twin">'
_MOST_ROWS = 2000


def write_page(
    path: Path,
    name: str,
    scope: str,
    answer: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure | None],
) -> None:
    """One HTML file: the answer's sentences, the first table, the figures, and the other tables."""
    page = rendered(
        "answer.html",
        name=name,
        scope=scope,
        answer=answer,
        tables=[_table(title, table) for title, table in tables.items() if len(table)] or [None],
        figures={key: figure for key, figure in figures.items() if figure},
    )
    write_text(path, page)


def write_text(path: Path, text: str) -> None:
    """Write a file whole. Whether it may be replaced has been settled before."""
    with drafted(path, force=True) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """The same for a CSV file."""
    with drafted(path, force=True) as draft:
        write_csv([table], draft)


def check_replaceable(marks: Mapping[Path, bytes], force: bool) -> None:
    """Refuse to replace any of these files that lacks the mark by which twin knows its own."""
    if problems := [why for path, mark in marks.items() for why in not_ours(path, mark, force)]:
        raise InputError(*problems)


def heading(column: str) -> str:
    """A column's name in words, with its unit in brackets."""
    units = {"mw": "MW", "mvar": "Mvar", "mwh": "MWh", "mva": "MVA", "pu": "pu", "percent": "%"}
    stem, _, last = column.rpartition("_")
    words = (stem if last in units and stem else column).replace("_", " ")
    return words[:1].upper() + words[1:] + (f" ({units[last]})" if last in units and stem else "")


def number_format(values: Sequence[Any]) -> Callable[[Any], str]:
    """One number of decimals for a column: enough for four digits of its largest value."""
    finite = [abs(v) for v in values if isinstance(v, float) and math.isfinite(v)]
    largest = max(finite, default=0.0)
    decimals = min(max(3 - math.floor(math.log10(largest)), 0), 6) if largest else 0

    def shown(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, pd.Timestamp):
            return f"{value:%Y-%m-%d %H:%M}"
        if isinstance(value, list | tuple):
            return ", ".join(map(str, value))
        if pd.isna(value):
            return "–"
        return f"{value:z,.{decimals}f}" if isinstance(value, float) else str(value)

    return shown


def _table(title: str, table: pd.DataFrame) -> Table:
    columns = []
    for key in table:
        values = table[key].head(_MOST_ROWS).tolist()
        is_number = (
            any(type(value) in (int, float) for value in values) and table[key].dtype.kind in "if"
        )
        columns.append(
            [Cell(text, number=is_number) for text in map(number_format(values), values)]
        )
    note = f"These are the first {_MOST_ROWS:,} of {len(table):,} rows." * (len(table) > _MOST_ROWS)
    return Table(
        title, [Heading(heading(key)) for key in table], list(zip(*columns, strict=True)), note
    )
