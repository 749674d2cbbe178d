"""Which columns of a table give its times."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from twin.errors import InputError
from twin.readers.series.numerals import is_number
from twin.readers.series.numeric_times import (
    UNIX_FORMS,
    numeric_form,
    plain_number,
    stamp_of_number,
)
from twin.readers.series.stamps import Stamp, offsets_or_ends, parse_stamp
from twin.readers.series.table import Table, quoted
from twin.readers.series.zones import ABBREVIATIONS, DAY, header_clock, words_of

_VOCABULARY = {
    "year": "year yr yyyy jahr année annee año ano anno jaar år 年 年份",
    "month": "month mo mm monat mois mes mês mese maand 月 月份",
    "day": "day dy dd tag jour día dia giorno dag 日",
    "date": "date datum fecha data dato datetime timestamp dt 日期 日付 年月日 дата",
    "hour": "hour hours hr h he hh stunde heure heures hora ora ore uur godzina godz "
    "hodina timme 时 小时 時 час",
    "minute": "minute minutes min minuto 分 分钟",
    "period": "period sp periode période periodo período interval quarter slot step timestep block "
    "ptu isp mtu 时段 时点 時刻コード",
    "time": "time t zeit uhrzeit zeitstempel tijd tid czas epoch unix ts utc 时间 时刻 時刻 время",
    "start": "start begin beginning starting from von anfang beginn début debut inicio van fra "
    "开始时间",
    "end": "end ending ended stop he to until bis ende fin fine tot til 结束时间",
    "aside": "publish published publication created creation updated update issue issued run "
    "modified changed lastchanged exported version generated printed",
    "filler": "of the at in delivery settlement trading trade operating oper opr local market "
    "number no nr index id s ms seconds stamp excel serial del de la du der gmt "
    + " ".join(ABBREVIATIONS),
}
_WORDS = {kind: set(words.split()) for kind, words in _VOCABULARY.items()}
_KNOWN = set().union(*_WORDS.values())
_PART = re.compile("|".join(sorted((w for w in _KNOWN if len(w) > 2), key=len, reverse=True)))
_IN_TITLE = re.compile(
    r"\b(?:time.?zone|zeitzone|times?|timestamps?)\W{1,5}(?:(?:are |is )?in )?([a-z][\w/+:-]+)",
    re.I,
)
_OFFSET_IN_TITLE = re.compile(
    r"\b(?:time.?zone|utc.offset)[ :=]+([-+](?:1[0-4]|0?\d)(?:\.(?:0+|50*|75))?)(?![\d:.])", re.I
)
ROWS_A_YEAR = {
    days * 24 * per_hour: 3600 // per_hour
    for days in (365, 366)
    for per_hour in (1, 2, 4, 6, 12, 60)
}
"""The step in seconds of an undated table with so many rows."""
PERIOD = re.compile(r"(?:[a-z]{1,7} ?)?(\d{1,4})(?:[.,]0+)? ?(?:([abx*])|q([1-4])|h)?", re.I)


@dataclass(frozen=True)
class TimeColumns:
    """The part that each column plays. A table with no `dates` is one typical day."""

    dates: tuple[int, ...] = ()
    """A column of dates, perhaps with times; or the year, month and day; or month and day."""
    within_day: tuple[int, ...] = ()
    """A column of times, hours or periods, and perhaps one of minutes or parts of the hour."""
    local: int | None = None
    """The same times on the local clock, beside a column in UTC."""

    @property
    def used(self) -> tuple[int, ...]:
        """All the columns that give the times."""
        return self.dates + self.within_day


def says(name: str, *kinds: str) -> bool:
    """Whether a column's name has a word of one of these kinds."""
    return any(word in _WORDS[kind] for word in _words(name) for kind in kinds)


def find_time_columns(table: Table, named: str | tuple[str, ...] | None) -> TimeColumns:
    """The columns that the user named, or else the ones that look the part."""
    if named is not None:
        return _as_named(
            table, [table.find(n) for n in ([named] if isinstance(named, str) else named)]
        )
    kinds = {i: _kind(table, i) for i in range(len(table.names))}
    wanted = {i: kind for i, kind in kinds.items() if not says(table.names[i], "aside")}
    moments, days, clocks = (
        [i for i in wanted if wanted[i] == kind] for kind in ("moment", "day", "clock")
    )
    if moments:
        best = _best(table, moments)
        in_utc = _is_absolute(table, best)
        beside = [
            i
            for i in moments
            if in_utc and not _is_absolute(table, i) and _ends(table, i) == _ends(table, best)
        ]
        return TimeColumns((best,), local=beside[0] if len(beside) == 1 else None)
    dates = (_best(table, days),) if days else _calendar_columns(table) or _unnamed_dates(table)
    if len(dates) == 1 and _kind(table, dates[0], named=True) == "moment":
        return TimeColumns(dates)
    within = (_best(table, clocks),) if clocks else _counting_columns(table, dates)
    aside = [i for i, kind in kinds.items() if kind == "moment"]
    if aside and not dates and not within:  # such as the time at which a value changed
        return TimeColumns((_best(table, aside),))
    if not dates:
        _refuse_unread_dates(table, within, kinds)
    return TimeColumns(dates, within)


def column_stamps(table: Table, index: int) -> list[Stamp]:
    """Every row's stamp. A date that is given once holds for the rows below it."""
    cells = table.column(index)
    form = _form(table, index)
    parsed = {c: stamp_of_number(c, form) if form else parse_stamp(c) for c in dict.fromkeys(cells)}
    dates_only = not any(stamp and (stamp.seconds or not stamp.day) for stamp in parsed.values())
    stamps: list[Stamp] = []
    for cell, line in zip(cells, table.lines, strict=True):
        stamp = stamps[-1] if not cell and stamps and dates_only else parsed[cell]
        if stamp is None:
            raise InputError(
                f"line {line}: {cell[:60]!r} in column {table.names[index]!r} is not a date or "
                "time; correct it (2024-05-31 13:00 is always understood), or set `time_column`"
            )
        stamps.append(stamp)
    return offsets_or_ends(cells, stamps)


def has_clock_times(table: Table, index: int) -> bool:
    """Whether a column holds times of day, with or without dates."""
    return _kind(table, index) in ("clock", "moment")


def stated_clock(table: Table, columns: tuple[int, ...]) -> tuple[int | None, str | None]:
    """The UTC offset or the zone that the columns' headings give, or else the file's title."""
    heading = " ".join(text for i in columns for text in table.headings[i])
    if (clock := header_clock(heading)) != (None, None) or "local" in words_of(heading):
        return clock
    hours = _OFFSET_IN_TITLE.search(table.title)
    if hours:
        return round(3600 * float(hours[1])), None
    found = _IN_TITLE.search(table.title)
    return header_clock(found[1]) if found else (None, None)


@lru_cache(maxsize=1024)
def _words(name: str) -> frozenset[str]:
    """A name's words, also where they run together, as in INTERVALSTARTTIME."""
    words = set()
    for word in words_of(name):
        parts = _PART.findall(word)
        words |= set(parts) if word not in _KNOWN and "".join(parts) == word else {word}
    return frozenset(words)


def _only_says(name: str, *kinds: str) -> bool:
    """`Delivery hour` names a time, but `Price per hour` does not."""
    return says(name, *kinds) and _words(name) <= _KNOWN


def _as_named(table: Table, columns: list[int]) -> TimeColumns:
    if not 1 <= len(set(columns)) == len(columns) <= 5:
        raise InputError("`time_column` takes one to five different columns")
    dated = [i for i in columns if _kind(table, i, named=True) in ("moment", "day")]
    calendar = _calendar_columns(table)
    if not calendar or not set(calendar) <= set(columns):
        calendar = tuple(columns[:3]) if len(columns) >= 3 else ()
    dates = dated[:1] or calendar
    if dated and _kind(table, dated[0], named=True) == "moment":
        return TimeColumns((dated[0],))
    within = [i for i in columns if i not in dates]
    if len(within) > 2:
        raise InputError("`time_column` takes at most two columns after the date")
    return TimeColumns(tuple(dates), tuple(within))


def _kind(table: Table, index: int, named: bool = False) -> str | None:
    """Whether a column holds moments, days or times of day."""
    cells = table.sample(index)
    form = _form(table, index)
    figures = 2 * sum(map(is_number, cells)) > len(cells)
    if figures and not (form and (named or _may_be_time(table, index))):
        return None
    stamps = [s for c in cells if (s := stamp_of_number(c, form) if form else parse_stamp(c))]
    if 2 * len(stamps) <= len(cells):
        return None
    if not any(stamp.day for stamp in stamps):
        return "clock"
    times = {stamp.seconds or 0 for stamp in stamps}
    if len(times) == 1:  # the sample may have hit the same time each day
        more = (
            stamp_of_number(c, form) if form else parse_stamp(c) for c in set(table.column(index))
        )
        times = {stamp.seconds or 0 for stamp in more if stamp}
    if len(times) > 1:
        return "moment"
    return "day" if times == {0} or len({stamp.day for stamp in stamps}) > 1 else None


def _may_be_time(table: Table, index: int) -> bool:
    """Loads of 45,000 MW look like Excel's dates, so numbers need a name or an even pace."""
    if _only_says(table.names[index], "date", "time", "day", "hour", "start", "end", "period"):
        return True
    if index > 0:
        return False
    values = [plain_number(cell) for cell in table.column(0)[:200]]
    paces = np.abs(np.diff(values))
    paces = paces[paces > 0]
    if len(paces) < 3:
        return False
    pace = np.median(paces)
    return bool(np.mean(np.abs(paces - pace) < 0.02 * pace) > 0.8)


def _form(table: Table, index: int) -> str | None:
    form = numeric_form(table.sample(index))
    return form if form != "fraction" or _only_says(table.names[index], "time", "hour") else None


def _ends(table: Table, index: int) -> bool:
    return says(table.names[index], "end") and not says(table.names[index], "start")


def _is_absolute(table: Table, index: int) -> bool:
    stamp = parse_stamp(table.sample(index)[0]) or Stamp()
    return (
        stated_clock(table, (index,))[0] is not None
        or stamp.offset is not None
        or stamp.zone in ("utc", "gmt", "z")
        or _form(table, index) in UNIX_FORMS
    )


def _best(table: Table, columns: list[int]) -> int:
    """Of several columns of times: one in UTC before a local one, and a start before an end."""
    ranks = {
        i: (
            not _is_absolute(table, i),
            _ends(table, i),
            not says(table.names[i], "start"),
            "local" not in words_of(table.names[i]),
        )
        for i in columns
    }
    first, *others = (i for i in columns if ranks[i] == min(ranks.values()))
    cells = table.column(first)
    for other in others:
        theirs = table.column(other)
        unnamed_end = not any(table.headings[other]) and cells[1:3] == theirs[:2]
        if cells != theirs and not unnamed_end and not _same_moments(table, first, other):
            choices = quoted([table.names[i] for i in (first, *others)])
            raise InputError(f"several columns hold times; set `time_column` to one of {choices}")
    return first


def _same_moments(table: Table, *pair: int) -> bool:
    """Whether two columns are one time in two zones, as far as their first row shows."""
    if not all(_is_absolute(table, i) for i in pair):
        return False
    head = replace(table, rows=table.rows[:1], lines=table.lines[:1])
    times = set()
    for i in pair:
        stamp = column_stamps(head, i)[0]
        offset = stated_clock(table, (i,))[0] if stamp.offset is None else stamp.offset
        times.add(((stamp.seconds or 0) - (offset or 0)) % DAY)
    return len(times) == 1


def _within(table: Table, index: int, low: int, high: int) -> bool:
    cells = table.sample(index)
    return bool(cells) and all(
        low <= plain_number(c) <= high and plain_number(c) % 1 == 0 for c in cells
    )


def _calendar_columns(table: Table) -> tuple[int, ...]:
    """Year, month and day: by name, or by their values where there is no header."""
    ranges = {"year": (1901, 2199), "month": (1, 12), "day": (1, 31)}
    if table.names[:3] == ["column 1", "column 2", "column 3"]:
        fits = all(_within(table, i, *limits) for i, limits in enumerate(ranges.values()))
        return (0, 1, 2) if fits else ()
    found = [
        [
            i
            for i, name in enumerate(table.names)
            if _only_says(name, part)
            and not says(name, "hour", "period")
            and (part == "month" or _within(table, i, *limits))
        ]
        for part, limits in ranges.items()
    ]
    if all(found):
        return tuple(columns[0] for columns in found)
    has_year = any(_only_says(name, "year") for name in table.names)
    if has_year or not all(found[1:]):
        return ()
    month = found[1][0]
    day = found[2][0]
    several_days = len({*zip(table.column(month), table.column(day), strict=True)}) > 1
    return (month, day) if month != day and several_days else ()


def _unnamed_dates(table: Table) -> tuple[int, ...]:
    """Dates that only their values show: 2024053113, or a year, month and day side by side."""
    for i in range(min(len(table.names), 50)):
        if says(table.names[i], "aside"):
            continue
        if _form(table, i) == "digits" and len(set(table.sample(i))) > 1:
            return (i,)
        if _holds_years(table, i) and _within(table, i + 1, 1, 12) and _within(table, i + 2, 1, 31):
            return (i, i + 1, i + 2) if len(set(table.column(i + 2))) > 1 else ()
    return ()


def _holds_years(table: Table, index: int) -> bool:
    return _within(table, index, 1950, 2100) and len(set(table.sample(index))) <= 12


def _counting_columns(table: Table, dates: tuple[int, ...]) -> tuple[int, ...]:
    """The column that numbers each day's hours or periods, and any that divides the hour."""
    counting = [
        i
        for i in range(len(table.names))
        if i not in dates
        and (cells := table.sample(i))
        and 10 * sum(bool(PERIOD.fullmatch(c)) or plain_number(c) <= 24 for c in cells)
        >= 9 * len(cells)
    ]
    hours, periods, times, minutes = (
        [i for i in counting if _only_says(table.names[i], kind)]
        for kind in ("hour", "period", "time", "minute")
    )
    if hours:
        parts = minutes or [i for i in periods if i != hours[0] and _within(table, i, 0, 12)]
        whole_day = [i for i in periods if not _within(table, i, 0, 25)]
        return (whole_day[0],) if whole_day and not parts else (hours[0], *parts[:1])
    if periods or times or (minutes and not dates):
        return ((periods or times or minutes)[0],)
    beside = max(dates, default=-1) + 1
    return (beside,) if beside in counting and _counts_by_one(table, beside) else ()


def _counts_by_one(table: Table, index: int) -> bool:
    found = (PERIOD.fullmatch(cell) for cell in table.column(index)[:2000])
    numbers = [int(match[1]) for match in found if match]
    paces = np.diff(numbers)
    by_one = max(np.sum(paces == 1), np.sum(paces == -1)) > 0.8 * np.count_nonzero(paces)
    return len(set(numbers)) >= 23 and min(numbers) <= 1 and bool(by_one)


def _refuse_unread_dates(
    table: Table, within: tuple[int, ...], kinds: dict[int, str | None]
) -> None:
    """Dates that we failed to read must not pass for a typical day or year."""
    whole_year = len(table.rows) in ROWS_A_YEAR
    for i, name in enumerate(table.names):
        cells = table.sample(i)
        if i in within or kinds[i] == "clock" or len(set(cells)) < 2:
            continue
        if whole_year and plain_number(cells[0]) <= 1:
            continue  # it counts the year's hours, days or months from the first
        coded = all(re.search(r"\d\D+\d", c) and not is_number(c) for c in cells)
        titled = _only_says(name, "date", "day", "month") or (
            not within and _only_says(name, "time", "hour")
        )
        if coded or titled or (not within and _spans_days(table, i)):
            raise InputError(
                f"column {name!r} seems to hold times, but {cells[0][:60]!r} is not a full date; "
                "write it like 2024-05-31 13:00, or name the columns in `time_column`"
            )


def _spans_days(table: Table, index: int) -> bool:
    """Whether numbers beside other columns count through several days, whatever their name."""
    if len(table.names) < 2:
        return False
    values = np.array([plain_number(cell) for cell in table.column(index)[:2000]])
    paces = np.diff(values)
    if np.isnan(values).any() or not np.any(paces > 0):
        return False
    rises = paces[paces > 0]
    pace = np.median(rises)
    if values.min() >= 1e6 and len(set(paces)) <= 6 and np.abs(paces).max() > 20 * pace:
        return True  # a date in digits, such as 24053113, leaps at each midnight
    if np.mean(np.abs(rises - pace) < 0.02 * pace) < 0.9:
        return False
    if np.any(paces < 0):  # the hours or periods of a day, again and again
        last_of_day = set(values[:-1][paces < 0].tolist())
        return last_of_day <= {23, 24, 47, 48, 95, 96, 2300, 2330, 2345, 2400}
    form = _form(table, index)
    in_seconds = pace in (300, 600, 900, 1800, 3600) and np.ptp(values) >= DAY
    return bool(in_seconds or form in UNIX_FORMS or (form == "excel" and pace < 1))
