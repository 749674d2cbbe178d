"""Dates and times as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.zones import ABBREVIATIONS

# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian, without accents.
_MONTH_STEMS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "ma[yijg]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "o[ckut]t", "nov", "d[ei][czs]"),
)
_MONTH = rf"(?:{'|'.join(_MONTH_STEMS)})[a-z]{{0,7}}"
_DATE = (
    r"\d{4}[-/. ] ?\d\d?[-/. ] ?\d\d?(?!\d)\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)(?!\d)\.?"
    r"|\d\d? \d\d? (?:19|20)\d\d(?!\d)"
    rf"|\d\d?(?:st|nd|rd|th|er)?[-/. ]*(?:de |of )?{_MONTH}[-/., ]*(?:de )?(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_MONTH}[-/. ]*\d\d?(?:st|nd|rd|th)?[-/., ]+(?:\d{{4}}|\d\d)(?!\d)"
    rf"|\d{{4}}[-/. ]{_MONTH}[-/. ]+\d\d?(?!\d)|(?:19|20)\d\d[01]\d[0-3]\d"
)
_DATED = re.compile(rf"(?:[a-z]{{2,10}}\.?,? )??({_DATE})(?:,? (?:at |- )?|[t_:,-]|)(.*)")
_YEARLESS = re.compile(
    rf"(\d\d?[-/.]\d\d?|{_MONTH}[-. ]+\d\d?|\d\d?[-. ]+{_MONTH})[., ]* (\d\d?:\d\d(?:[: ].*)?)"
)
LEAP_YEAR = 2000
"""The year that is given to a date without one, so that 29 February exists."""
_TIME_FIRST = re.compile(rf"^(\d\d?:[\d:]+(?: ?[ap]m)?),? ({_DATE})$")
_YEAR_LAST = re.compile(r" (\d\d?:[\d:]+(?: [a-z]+)?) (\d{4})$")  # Fri May 31 13:00:00 2024
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?P<early_mark>[ab](?=:))?"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?(?: ?(?:h|uhr)\b)?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?(?: ?(?P<mark>[abx]\b|\*|dst\b))?"
    rf"(?: ?\(?(?P<zone>{'|'.join(ABBREVIATIONS)})\b\)?)?(?P<rest>.*)"
)
_OFFSET = re.compile(r" ?([-+])(\d\d?)(?::?(\d\d))?\)?(?: [a-z]{3,4}\b|\[[a-z_/]+\])?(?![\d:])(.*)")
_UNTIL = re.compile(r" ?(?:-|/|~|to|bis|a) ?(\w.*)")
_PLAIN = str.maketrans(
    {"年": "-", "月": "-", "日": " ", "时": "h", "時": "h", "点": "h", "分": ""}
    | dict.fromkeys("–—−", "-")
)
FOLDS = {"a": 0, "b": 1, "x": 1, "*": 1, "dst": 1}
"""Marks for the first and second pass through the hour that repeats. ERCOT's DST is the second."""


class Stamp(NamedTuple):
    """What one cell says. Of an interval, it is the start."""

    day: str | None = None
    seconds: int | None = None
    offset: int | None = None
    zone: str | None = None
    fold: int | None = None
    interval: bool = False
    yearless: bool = False


def parse_stamp(cell: str) -> Stamp | None:
    """A date, a time of day, both, or an interval of those. None for anything else."""
    if not 3 <= len(cell) <= 90:
        return None
    text = " ".join((cell if cell.isascii() else _ascii(cell)).lower().lstrip("'").split())
    if ":" in text[:3]:
        text = _TIME_FIRST.sub(r"\2 \1", text)
    elif text[-5:-4] == " ":
        text = _YEAR_LAST.sub(r" \2 \1", text)
    yearless = _YEARLESS.fullmatch(text)
    if yearless:
        time = _time(yearless[2])
        day = f"{yearless[1]}{'.' if '.' in yearless[1] else '/'}{LEAP_YEAR}"
        return time._replace(day=day, yearless=True) if time else None
    dated = _DATED.fullmatch(text)
    if dated:
        if not dated[2]:
            return Stamp(dated[1])
        time = _time(dated[2])
        return Stamp(dated[1], *time[1:]) if time else None
    # Without a date, 12 and 12.30 are numbers.
    return (
        _time(text)
        if re.match(r"\d\d?[ab]?(?::|h\d| ?[ap]\.?m|(\.\d\d|h)? ?- ?\d)", text)
        else None
    )


def dates_in(text: str) -> list[str]:
    """The dates among the words of a title."""
    found = re.findall(rf"(?<![\w/.-])(?:{_DATE})", _ascii(text[:500]).lower())
    return [day for day in found if any(_day(day, order) is not None for order in _ORDERS)]


def parse_days(
    texts: Sequence[str], order: str | None, usual_order: str | None = None
) -> tuple[NDArray[np.int64], str, str | None]:
    """Days since 1970, the order of their fields, and a warning if that order was inferred.

    `order` is the user's. `usual_order` is the provider's, and settles dates like 06/12/2024.
    """
    distinct = list(dict.fromkeys(texts))
    readings = {o: [_day(text, o) for text in distinct] for o in ([order] if order else _ORDERS)}
    valid = {o: [d for d in days if d is not None] for o, days in readings.items()}
    complete = {o: days for o, days in valid.items() if len(days) == len(distinct)}
    if not complete:
        best = max(valid, key=lambda o: len(valid[o]))
        wrong = distinct[readings[best].index(None)]
        fix = f"check `date_order` = {order!r}" if order else "write every date the same way"
        raise InputError(f"{wrong!r} is not a date, read like the others; correct it, or {fix}")
    if not order and usual_order in complete and "/" in distinct[0]:
        order = usual_order
    chosen, note = (order, None) if order else _settle(complete, distinct)
    lookup = dict(zip(distinct, complete[chosen], strict=True))
    return np.array([lookup[text] for text in texts], dtype=np.int64), chosen, note


_ORDERS = ("dmy", "mdy", "ymd")


def _settle(readings: dict[str, list[int]], texts: list[str]) -> tuple[str, str | None]:
    if re.match(r"\d{4}", texts[0]) and len({tuple(days) for days in readings.values()}) == 1:
        return "ymd", None
    if not re.search(r"\d{4}|[a-z]", texts[0]) or len(readings) == 1:
        orders = list(readings)
    else:
        orders = [order for order in readings if order != "ymd"]
    if len({tuple(readings[order]) for order in orders}) == 1:
        return orders[0], None
    if "dmy" in orders and all(re.fullmatch(r"\d+\. ?\d+\. ?\d{4}\.?", text) for text in texts):
        return "dmy", None  # no country writes the month first with points
    running = [o for o in orders if len(texts) > 1 and np.median(np.diff(sorted(readings[o]))) == 1]
    if len(running) == 1:
        note = (
            f"dates such as {texts[-1]!r} were read as {running[0]}, the only order in which "
            "the days follow one another; set `date_order` to confirm or change that"
        )
        return running[0], note if {"dmy", "mdy"} <= set(orders) else None
    example = next(t for t in texts if len({_day(t, order) for order in orders}) > 1)
    choices = " or ".join(f'"{order}"' for order in orders)
    raise InputError(
        f"the date {example!r} can be read several ways; set `date_order` to {choices}"
    )


def _day(text: str, order: str) -> int | None:
    fields = re.findall(r"\d+", text)
    if named := re.search(_MONTH, text):
        month = next(i for i, stems in enumerate(_MONTH_STEMS, 1) if re.match(stems, named[0]))
        year_first = len(fields[0]) == 4 or (order == "ymd" and len(fields[1]) == 2)
        year, day = fields if year_first else fields[::-1]
        fields = [year, str(month), day]
    elif len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    elif len(fields[0]) != 4:
        if order == "ymd" and (len(fields[2]) == 4 or len(fields[0]) == 1):
            return None
        fields = [fields[order.index(part)] for part in "ymd"]
    y, m, d = map(int, fields)
    if len(fields[0]) <= 2:
        y += 2000 if y < 70 else 1900
    try:
        return (date(y, m, d) - date(1970, 1, 1)).days if 1900 < y < 2200 else None
    except ValueError:
        return None


def _ascii(cell: str) -> str:
    text = re.sub(r"上午 ?([\d:]+)", r"\1 am", re.sub(r"下午 ?([\d:]+)", r"\1 pm", cell))
    text = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(letter for letter in text if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def _time(text: str) -> Stamp | None:
    found = _TIME.fullmatch(text)
    if not found:
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p") if hour <= 12 else hour
    seconds = round(3600 * hour + 60 * minute + second)
    if minute > 59 or second > 60 or seconds > 86400:
        return None
    rest, offset = found["rest"], None
    # In 00:00-01:00 the second part is an end. After seconds or a zone, it is an offset.
    zoned = _OFFSET.fullmatch(rest)
    if zoned and (zoned[1] == "+" or found["zone"] or _is_offset(found, zoned, seconds)):
        offset = int(f"{zoned[1]}1") * (3600 * int(zoned[2]) + 60 * int(zoned[3] or 0))
        rest = zoned[4]
        if abs(offset) > 14 * 3600:
            return None
    until = _UNTIL.fullmatch(rest)
    end = (parse_stamp(until[1]) or _time(until[1])) if until else None
    if rest and not end:
        return None
    fold = FOLDS.get(found["early_mark"] or found["mark"])
    zone = found["zone"] or (end.zone if end and end.zone in ("utc", "gmt", "z") else None)
    return Stamp(None, seconds, offset, zone, fold, bool(end))


def _is_offset(time: re.Match[str], tail: re.Match[str], seconds: int) -> bool:
    later = (3600 * int(tail[2]) + 60 * int(tail[3] or 0) - seconds) % 86400
    return bool(time["minute"]) and not 0 < later <= 3600 and int(tail[2]) <= 12


def offsets_or_ends(cells: Sequence[str], stamps: list[Stamp]) -> list[Stamp]:
    """Settle 04:00-05:00, which alone is an interval, but is an offset beside 09:00-05:00."""
    with_offset = sum(stamp.offset is not None for stamp in stamps)
    if with_offset in (0, len(stamps)) or 2 * with_offset < len(stamps):
        return stamps
    settled = []
    for cell, stamp in zip(cells, stamps, strict=True):
        tail = re.search(r"-(\d\d):?(\d\d)?$", cell) if stamp.offset is None else None
        if tail and stamp.interval:
            offset = -3600 * int(tail[1]) - 60 * int(tail[2] or 0)
            stamp = stamp._replace(offset=offset, interval=False)
        settled.append(stamp)
    return settled
