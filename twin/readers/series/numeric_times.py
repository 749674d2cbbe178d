"""Times written as numbers: 2024053113, Excel's serial dates, and Unix time."""

import re
from datetime import timedelta

import numpy as np

from twin.readers.series.numerals import is_number
from twin.readers.series.stamps import Stamp, parse_stamp
from twin.readers.series.zones import DAY, EPOCH

UNIX_FORMS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def plain_number(cell: str) -> float:
    """The value of a cell with no sign, unit or thousands mark, and otherwise NaN."""
    plain = re.fullmatch(r"\d{1,20}([.,]\d+)?([eE][-+]?\d\d?)?", cell)
    return float(cell.replace(",", ".")) if plain else np.nan


def numeric_form(sample: list[str]) -> str | None:
    """The way in which a column's numbers could be times, going by their size."""
    cells = [cell for cell in sample if is_number(cell)]
    values = np.array([plain_number(cell) for cell in cells])
    if not cells or 2 * len(cells) < len(sample) or np.isnan(values).any():
        return None
    if all(
        re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?", c) for c in cells
    ):
        return "digits"
    low, high = values.min(), values.max()
    if low > 20_000 and high < 80_000:
        return "excel"
    for form, per_second in UNIX_FORMS.items():
        if low / per_second > 3e8 and high / per_second < 7e9:
            return form
    if 0 < high <= 1 and len(set(cells)) > 2:
        return "fraction"
    return None


def stamp_of_number(cell: str, form: str) -> Stamp | None:
    """The time that a number stands for in `form`, or None if it is none."""
    if form == "digits":
        return parse_stamp(cell)
    value = plain_number(cell)
    if form in UNIX_FORMS:
        seconds = value / UNIX_FORMS[form]
    else:  # Excel counts days from 1899-12-30, and its decimals are often cut short
        seconds = np.round((value - 25569 * (form == "excel")) * 1440) * 60
    if not -2e9 < seconds < 7e9:
        return None
    if form == "fraction":
        return Stamp(None, int(seconds)) if seconds <= DAY else None
    day, rest = divmod(round(seconds), DAY)
    return Stamp(f"{EPOCH + timedelta(day):%Y-%m-%d}", rest, 0 if form in UNIX_FORMS else None)
