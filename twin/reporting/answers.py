"""The page and the tables of an answer that is no run: a plan, a calibration, a planning study."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from twin.analysis.columns import MISSING, Cell, Heading, Table, split_unit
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
        tables=[as_table(title, table) for title, table in tables.items() if len(table)] or [None],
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


def _heading(column: str) -> Heading:
    """A field's name becomes words and a unit. A head that is in words already stays as it is."""
    if not (column.isidentifier() and column.islower()):
        name, bracket, unit = column.rpartition(" (")
        is_unit = bracket and unit.endswith(")")
        return Heading(name, unit[:-1]) if is_unit else Heading(column)
    words, unit = split_unit(column)
    return Heading(words.capitalize().replace("Rms", "RMS error"), unit)


def number_format(values: Sequence[Any]) -> Callable[[Any], str]:
    """One number of decimals for a column: enough for four digits of a typical value."""
    sizes = [abs(v) for v in values if isinstance(v, float) and math.isfinite(v) and abs(v) > 5e-6]
    typical = statistics.median(sizes) if sizes else 1.0
    decimals = min(max(3 - math.floor(math.log10(typical)), 0), 5) if sizes else 0
    decimals = 0 if all(size == round(size) for size in sizes) else decimals

    def shown(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, pd.Timestamp):
            return f"{value:%Y-%m-%d %H:%M}"
        if isinstance(value, list | tuple):
            return ", ".join(map(str, value))
        if pd.isna(value):
            return MISSING
        return f"{value:z,.{decimals}f}" if isinstance(value, float) else str(value)

    return shown


def as_table(title: str, table: pd.DataFrame) -> Table:
    """A table for a reader, with its heads in words and each column rounded alike."""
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
    return Table(title, [*map(_heading, table)], list(zip(*columns, strict=True)), note)
