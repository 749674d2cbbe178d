"""Numbers as people write them: either decimal mark, thousands marks, units and signs."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.cells import Exact

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "，": ",", "．": ".", "－": "-"}
    | dict.fromkeys("\xa0\u202f\u2009'’", " ")
    | dict.fromkeys("€$£¥￥", "")
)
_DRESSED = re.compile(
    r"([-+(]?) ?([.,]?\d[\d., ]*?(?:[eE][-+]?\d+)?) ?([-)]?) ?"
    r"(%|p\.?u\.?|[kMG]?(?:Wh?|VA|[vV][aA][rR])|(?:[A-Z]{3})?/[kM]Wh|[A-Z]{3})?"
)
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other} ]\d{{3}})+|(?:,\d\d)+,\d{{3}}))"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_BARE = re.compile(r"-?\d+(?:[.,]\d+)?")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    digits = _undressed(cell)[0]
    return any(spelling.fullmatch(digits) for spelling in _SPELLING.values())


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell proves, with such a cell."""
    shown: dict[str, str] = {}
    for cell in cells:
        if not isinstance(cell, Exact) and ("." in cell or "," in cell or not cell.isascii()):
            digits = _undressed(cell)[0]
            fits = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(digits)]
            if len(fits) == 1:
                shown.setdefault(fits[0], cell)
    return shown


def parse_numbers(
    cells: Sequence[str], decimal: str | None, mark_elsewhere: Callable[[], str | None]
) -> tuple[NDArray[np.float64], str | None]:
    """A column's values, NaN where a cell holds no number, and its decimal mark if it has one."""
    texts = list(dict.fromkeys(cell for cell in cells if not isinstance(cell, Exact)))
    mark = _decimal_mark(texts, decimal, mark_elsewhere)
    spelling = _SPELLING[mark or "."]
    plain = str.maketrans({",": ".", ".": "", " ": ""} if mark == "," else {",": "", " ": ""})
    values, units = {}, {}
    for text in texts:
        digits, unit = _undressed(text)
        if spelling.fullmatch(digits):
            values[text] = float(digits.translate(plain)) / (100 if unit == "%" else 1)
            if values[text]:
                units[unit] = text
    if len(units) > 1 and (len(units.keys() - {""}) > 1 or "%" in units):
        first, second, *_ = (units[unit] for unit in sorted(units, reverse=True))
        raise InputError(f"{first!r} and {second!r} have different units; convert them to one")
    column = np.array(
        [float(cell) if isinstance(cell, Exact) else values.get(cell, np.nan) for cell in cells]
    )
    return np.where(np.abs(column) < 1e100, column, np.nan), mark


def _undressed(cell: str) -> tuple[str, str]:
    """A cell's sign and digits, and its unit."""
    if _BARE.fullmatch(cell):
        return cell, ""
    found = _DRESSED.fullmatch(cell.translate(_PLAIN).strip()) if len(cell) < 60 else None
    if not found or found[1] + found[3] not in ("", "+", "-", "()"):
        return "", ""
    return ("-" if found[1] + found[3] in ("-", "()") else "") + found[2], found[4] or ""


def _decimal_mark(
    texts: list[str], decimal: str | None, mark_elsewhere: Callable[[], str | None]
) -> str | None:
    shown = marks_shown(texts)
    if len(shown) > 1:
        raise InputError(
            f"{shown['.']!r} and {shown[',']!r} have different decimal marks; use one throughout"
        )
    if decimal and shown and decimal not in shown:
        raise InputError(
            f"{next(iter(shown.values()))!r} does not fit `decimal` = {decimal!r}; remove the key"
        )
    if decimal or shown:
        return decimal or next(iter(shown))
    numbers = [_undressed(text)[0].lstrip("-") for text in texts if is_number(text)]
    unsure = [digits for digits in numbers if "." in digits or "," in digits]
    if not unsure:
        return None
    marks = {digits[-4] for digits in unsure}
    hundreds = sum(len(digits) == 3 for digits in numbers)
    if len(marks) == 1 and hundreds >= 3 and all(len(digits) < 7 for digits in unsure):
        return "," if marks == {"."} else "."  # 870, 940, 990 and then 1,020
    if mark := mark_elsewhere():
        return mark
    raise InputError(
        f"{unsure[0]!r} could be a fraction or thousands; "
        'set `decimal` to the file\'s decimal mark, "." or ","'
    )
