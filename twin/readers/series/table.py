"""The table among a file's rows: its header, its columns, and the rows that hold data."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.cells import Cells
from twin.readers.series.numerals import is_number, marks_shown, parse_numbers
from twin.readers.series.source import Wanted
from twin.readers.series.stamps import parse_stamp

_UNIT = re.compile(r"[\[(].*[\])]|(\w{0,3}[€$£]?/)?[kmg]?(wh?|var?)|%|p\.?u\.?|-|units?|eur", re.I)
_TOTAL = re.compile(
    r"\b(sub|grand )?(total|sum|mean|aver|avg|min|max|gesamt|mittel|合计|平均)", re.I
)


@dataclass(frozen=True)
class Table:
    """Rows of text under named columns."""

    cells: Cells
    names: list[str]
    headings: list[list[str]]
    """For each column, what stands above it: a name, a unit, or the levels of a name."""
    header_line: int | None
    rows: list[list[str]]
    lines: list[int]
    _parsed: dict[tuple[int, str | None], tuple[NDArray[np.float64], str | None]] = field(
        default_factory=dict, init=False
    )

    def take(self, rows: Sequence[int]) -> "Table":
        """The table with only these rows."""
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def column(self, index: int) -> list[str]:
        """Every row's cell in a column."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def sample(self, index: int) -> list[str]:
        """Some filled cells from all along a column."""
        stride = len(self.rows) // 100 | 1
        rows = self.rows[:3] + self.rows[3::stride]
        return [row[index] for row in rows if index < len(row) and row[index]]

    def find(self, name: str) -> int:
        """The column of a name. Case and spacing count only where they tell two apart."""
        key = _folded(name)
        for matches in (
            [i for i, own in enumerate(self.names) if own == name],
            [i for i, own in enumerate(self.names) if _folded(own) == key],
            [i for i, above in enumerate(self.headings) if key in map(_folded, above)],
            [i for i, above in enumerate(self.headings) if key == _folded(" ".join(above))],
            [i for i in range(len(self.names)) if key == f"column{i + 1}"],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                choices = quoted([self.names[i] for i in matches])
                raise InputError(f"{name!r} heads several columns; use one of {choices}")
        hint = "" if name.isascii() or not self.cells.encoding else " (if garbled, set `encoding`)"
        raise InputError(f"there is no column {name!r}; {_offer(name, self.names)}{hint}")

    def numbers(self, index: int, decimal: str | None) -> tuple[NDArray[np.float64], str | None]:
        """A column's values, NaN where a cell holds no number, and its decimal mark."""
        if (index, decimal) not in self._parsed:
            try:
                parsed = parse_numbers(self.column(index), decimal, lambda: self._usual_mark)
            except InputError as error:
                raise InputError(f"column {self.names[index]!r}: {error}") from None
            self._parsed[index, decimal] = parsed
        return self._parsed[index, decimal]

    def where(self, wanted: Mapping[str, Wanted | tuple[Wanted, ...]]) -> "Table":
        """The rows that hold, in each named column, the wanted value or one of several."""
        table = self
        for name, values in wanted.items():
            cells = table.column(table.find(name))
            distinct = list(dict.fromkeys(cells))
            kept = set()
            for value in values if isinstance(values, tuple) else (values,):
                same = {str(value)} & set(distinct) or {c for c in distinct if _same(c, value)}
                if not same:
                    offer = _offer(str(value), distinct)
                    raise InputError(f"`where`: no row has {name} = {value!r}; {offer}")
                kept |= same
            table = table.take([i for i, cell in enumerate(cells) if cell in kept])
        return table

    @cached_property
    def title(self) -> str:
        """The text above the header."""
        top = zip(self.cells.rows[:40], self.cells.lines, strict=False)
        return "\n".join(" ".join(row) for row, line in top if line < (self.header_line or 0))

    @cached_property
    def _usual_mark(self) -> str | None:
        shown = marks_shown(cell for i in range(len(self.names)) for cell in self.sample(i))
        if len(shown) == 1:
            return next(iter(shown))
        if shown or self.cells.separator != ",":
            return None
        # With commas between the cells and none within a number, a point is a decimal point.
        commas = any("," in cell and is_number(cell) for row in self.rows for cell in row)
        return None if commas else "."


def quoted(names: list[str], most: int = 12) -> str:
    """The first few of some names, in quotes, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more


def _named_table(cells: Cells) -> Table:
    """The table of rows whose first is known to be the header."""
    header, *rows = cells.rows
    if not rows:
        raise InputError("the table has no rows")
    headings = [[name] for name in header]
    return Table(cells, _names(header, headings), headings, None, rows, cells.lines[1:])


def find_table(cells: Cells) -> Table:
    """Tell the header and data from titles, comments, units and footers."""
    if cells.named:
        return _named_table(cells)
    is_data, anchor, width = _data_rows(cells.rows)
    plain = [i for i, row in enumerate(cells.rows) if not row[0].startswith("#")]
    pairs = (i for i, j in pairwise(plain) if is_data[i] and is_data[j])
    first = next(pairs, is_data.index(True))
    above = _header_rows(cells, first, width)
    size = max([width, *(len(cells.rows[i]) for i in above)])
    padded = {i: _padded(cells.rows[i], size) for i in above}
    best = max(above, key=lambda i: (_naming_power(padded[i]), i), default=None)
    header = [""] * size if best is None else padded[best]
    headings = [[padded[i][column] for i in above] for column in range(size)]
    last = len(is_data) - is_data[::-1].index(True)
    kept = [i for i in range(first, last) if is_data[i] or _is_entry(cells, i, anchor, header)]
    if best is not None and cells.separator:
        _refuse_split_numbers(cells, kept, max(len(cells.rows[i]) for i in above))
    return Table(
        cells,
        _names(header, headings),
        headings,
        None if best is None else cells.lines[best],
        [cells.rows[i] for i in kept],
        [cells.lines[i] for i in kept],
    )


def _data_rows(rows: list[list[str]]) -> tuple[list[bool], int, int]:
    """Which rows are data, by the column that shows it best, and how wide they are."""
    sample = [row for row in rows[:: len(rows) // 200 | 1] if _has_figures(row)]
    if not sample:
        raise InputError("the file holds no rows of numbers")
    width = Counter(map(len, sample)).most_common(1)[0][0]
    for test in (_is_time, is_number):
        for anchor in range(min(width, 50)):
            if 2 * sum(anchor < len(row) and test(row[anchor]) for row in sample) > len(sample):
                marks = [anchor < len(row) and test(row[anchor]) for row in rows]
                for i in (*range(min(50, len(rows))), *range(max(0, len(rows) - 50), len(rows))):
                    marks[i] = marks[i] and not _is_remark(
                        rows[i], anchor, sample[len(sample) // 2]
                    )
                if any(marks):
                    return marks, anchor, width
    raise InputError("no column holds times or numbers; save the table as CSV or xlsx")


def _is_time(cell: str) -> bool:
    # The quick test spares parsing every row twice.
    return bool(re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d|\d{4}[-/.]\d\d?[-/.]\d", cell)) or (
        not is_number(cell) and parse_stamp(cell) is not None
    )


def _has_figures(row: list[str]) -> bool:
    return not row[0].startswith("#") and any(is_number(c) or _is_time(c) for c in row[:50])


def _is_remark(row: list[str], anchor: int, usual: list[str]) -> bool:
    """A date or number in a title or footer, such as `Exported, 2024-05-01`."""
    if row[0].startswith("#"):
        return True
    if not _is_time(row[anchor]):
        return anchor > 0 and (bool(_TOTAL.fullmatch(row[0])) or _numbers_the_hours(row[anchor:]))
    if any(row[anchor + 1 :]) or not any(usual[anchor + 1 :]):
        return False
    return len(row) < len(usual) or row[anchor].count(":") != usual[anchor].count(":")


def _numbers_the_hours(cells: list[str]) -> bool:
    """Whether cells count 1, 2, 3 and so on through a day, as a header of hours does."""
    return any(cells[:24] == [str(first + hour) for hour in range(24)] for first in (0, 1))


def _is_entry(cells: Cells, index: int, anchor: int, header: list[str]) -> bool:
    """Whether a row amid the data belongs to it, although its leading cell does not look so."""
    row = cells.rows[index]
    if row[0].startswith("#"):
        return False
    if _has_figures(row):
        return not any(_TOTAL.search(cell) for cell in row[: anchor + 1])
    names = _padded(row, len(header))
    if names != header and len(set(names) & set(header) - {""}) > 1:
        raise InputError(
            f"line {cells.lines[index]} starts a second table with other columns; "
            "give each table a file of its own"
        )
    return names != header and len(header) == 1


def _header_rows(cells: Cells, first: int, width: int) -> list[int]:
    """The run of rows above the data that are wide enough to name its columns."""
    filled = max(sum(map(bool, row)) for row in cells.rows[first : first + 20])
    found: list[int] = []
    for i in range(first - 1, max(first - 30, -1), -1):
        row = cells.rows[i]
        wide = 2 * sum(map(bool, row)) > filled or (len(row) >= width > 1 and any(row[1:]))
        if found and (
            not wide or row[0].startswith("#") or cells.lines[i] + 1 < cells.lines[i + 1]
        ):
            break
        if wide and not re.fullmatch(r"[-=_+ ]*", "".join(row)):
            found.insert(0, i)
    plain = [i for i in found if not cells.rows[i][0].startswith("#")]
    return plain or found


def _padded(row: list[str], size: int) -> list[str]:
    return [row[0].lstrip("# "), *row[1:]] + [""] * (size - len(row))


def _naming_power(row: list[str]) -> int:
    return len({c for c in row if c and not _UNIT.fullmatch(c) and not _is_time(c)})


def _names(header: list[str], headings: list[list[str]]) -> list[str]:
    """A different name for each column, from its other headings or its place if need be."""
    counts = Counter(header)
    names = [
        name if name and counts[name] == 1 else " ".join(filter(None, above))
        for name, above in zip(header, headings, strict=True)
    ]
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} column {place}".lstrip()
        for place, name in enumerate(names, 1)
    ]


def _refuse_split_numbers(cells: Cells, kept: list[int], named: int) -> None:
    for i in kept:
        if any(is_number(cell) or cell == "NA" for cell in cells.rows[i][named:]):
            raise InputError(
                f"line {cells.lines[i]} has {len(cells.rows[i])} cells under {named} names; "
                f"name every column, and quote any cell that holds {cells.separator!r}"
            )


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _same(cell: str, value: Wanted) -> bool:
    if isinstance(value, str):
        return _folded(cell) == _folded(value)
    plain = re.fullmatch(r"-?\d+([.,]\d+)?", cell)
    return bool(plain) and float(cell.replace(",", ".")) == value


def _offer(name: str, choices: list[str]) -> str:
    by_key = {_folded(choice): choice for choice in choices[:5000]}
    key = _folded(name)
    near = [choice for own, choice in by_key.items() if key in own]
    near += [by_key[own] for own in difflib.get_close_matches(key, by_key, n=4)]
    if near:
        return f"the nearest are {quoted(list(dict.fromkeys(near)), 5)}"
    return f"the file has {quoted(choices)}"
