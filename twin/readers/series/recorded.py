"""A series on the scenario's steps."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError, InputWarning
from twin.model.clock import Clock
from twin.readers.series.loading import load
from twin.readers.series.resampling import LONGEST_FILLED_GAP, Curve
from twin.readers.series.source import SeriesSource, file_label
from twin.readers.series.table import Table
from twin.readers.series.timeline import Timeline
from twin.readers.series.zones import DAY, EPOCH, Times, to_wall, wall_offsets

_HISTORY_DAYS = 365
_NO_DATA_CODES = (-999, -9999, -99999)


@dataclass(frozen=True)
class Recorded:
    """What a file holds for each step of a run."""

    day_ahead: NDArray[np.float64]
    intraday: NDArray[np.float64] | None
    actual: NDArray[np.float64] | None
    past_errors: NDArray[np.float64]
    """(days, steps of a 24-hour day), ending the day before the run. A day with a gap is NaN."""


def read_series(
    name: str, source: SeriesSource, clock: Clock, folder: Path, *, per_unit: bool, history: bool
) -> Recorded:
    """Read the series `name` for the steps of `clock`.

    `per_unit` says that it multiplies a load or a rating, and `history` asks for its past errors.
    """
    place = f"series.{name}: {file_label(source.file)}"
    notes: list[str] = []
    try:
        recorded = _read(source, clock, folder, history, notes)
        if per_unit:
            levels = (recorded.day_ahead, recorded.intraday, recorded.actual)
            check_per_unit(levels, notes, '`normalise = "peak"`, or `scale`')
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{place}: {note}", InputWarning, stacklevel=2)
    return recorded


def _read(
    source: SeriesSource, clock: Clock, folder: Path, history: bool, notes: list[str]
) -> Recorded:
    levels = {
        "day_ahead": source.day_ahead if source.column is None else source.column,
        "intraday": source.intraday,
        "actual": source.actual,
    }
    names = {level: name for level, name in levels.items() if name is not None}
    table, line = load(source, folder, clock.timezone, names.values())
    notes += line.notes
    names = names or {"day_ahead": table.names[-1]}  # a pandas Series has only one column
    starts, length = _step_starts(source, line, clock), 60 * clock.step_minutes
    _check_coverage(line, starts, length)
    curves, values = {}, {}
    problems: list[str] = []
    for level, name in names.items():
        try:
            curves[level] = _curve(table, line, name, source.decimal)
            values[level] = _on_steps(curves[level], line, starts, length, name, notes)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    peak = _peak(curves) if source.normalise else 1.0
    errors = _past_errors(curves, source, line, clock) if history else np.empty((0, DAY // length))
    with np.errstate(over="ignore"):
        values = {level: array / peak * source.scale for level, array in values.items()}
        errors = errors / peak * source.scale
    if not all(np.isfinite(array).all() for array in values.values()):
        raise InputError(f"`scale` = {source.scale:g} makes the values overflow; use a smaller one")
    return Recorded(values["day_ahead"], values.get("intraday"), values.get("actual"), errors)


def _curve(table: Table, line: Timeline, name: str, decimal: str | None) -> Curve:
    index = table.find(name)
    column = table.numbers(index, decimal)[0]
    if np.isnan(column).all():
        held = (
            f"text such as {cells[0][:40]!r}" if (cells := table.sample(index)) else "empty cells"
        )
        raise InputError(f"column {name!r} holds no numbers, only {held}; name another column")
    return Curve.of(line, column)


def _midnight(day: date) -> int:
    if not 1900 < day.year < 2200:
        raise InputError(f"{day} is outside the years 1901 to 2199; check `start`")
    return (day - EPOCH.date()).days * DAY


def _step_starts(source: SeriesSource, line: Timeline, clock: Clock) -> Times:
    """Where each step of the run starts, on the file's timeline."""
    if not line.columns.dates:
        return to_wall(clock.times, line.zone) % DAY
    midnight = _midnight(source.start or clock.start)
    if source.start is None:
        return clock.times
    return clock.times - clock.times[0] + line.to_utc(np.array([midnight]))


def _check_coverage(line: Timeline, starts: Times, length: int) -> None:
    first, last = int(starts.min()), int(starts.max()) + length
    if line.starts[0] <= first and last <= line.ends[-1]:
        return
    has = f"{line.text(line.starts[0])} to {line.text(line.ends[-1])}"
    if not line.columns.dates:
        raise InputError(
            f"a file without dates is one typical day, but this one runs from {has}; "
            "give the whole day, or check `stamp`"
        )
    nearly = max(line.starts[0] - first, last - line.ends[-1]) < DAY
    raise InputError(
        f"the run needs {line.text(first)} to {line.text(last)}, but the file has {has}; "
        + ("check `timezone` and `stamp`, or " if nearly else "")
        + "set the series' `start` to the day of the file that plays the first day, "
        "or change `time.start` or `time.days`"
    )


def _on_steps(
    curve: Curve, line: Timeline, starts: Times, length: int, name: str, notes: list[str]
) -> NDArray[np.float64]:
    first, last = starts.min(), starts.max() + length
    gaps = [(start, end) for start, end in curve.gaps() if start < last and end > first]
    hours = LONGEST_FILLED_GAP // 3600
    if long := [(start, end) for start, end in gaps if end - start > LONGEST_FILLED_GAP]:
        raise InputError(
            f"column {name!r} has no values {_spans(line, long)}; only gaps of up to {hours} "
            "hours are filled, so complete the file or simulate other days"
        )
    if gaps:
        notes.append(f"column {name!r} has no values {_spans(line, gaps)}; filled by interpolation")
    used = curve.values[(curve.edges[:-1] < last) & (curve.edges[1:] > first)]
    if len(codes := used[np.isin(used, _NO_DATA_CODES)]):
        notes.append(
            f"column {name!r} holds {codes[0]:g}, which was used as a value; "
            "if it stands for no data, empty those cells"
        )
    return (curve.filled(line.step) if gaps else curve).means(starts, length)


def _spans(line: Timeline, gaps: list[tuple[int, int]]) -> str:
    shown = ", ".join(f"from {line.text(start)} to {line.text(end)}" for start, end in gaps[:3])
    return shown + (f" and in {len(gaps) - 3} more gaps" if len(gaps) > 3 else "")


def _peak(curves: dict[str, Curve]) -> float:
    peak = max(float(np.nanmax(curve.values)) for curve in curves.values())
    if peak <= 0:
        raise InputError(
            "no value is above zero, so there is no peak; replace `normalise` by `scale`"
        )
    return peak


def check_per_unit(
    levels: Iterable[NDArray[np.float64] | None], notes: list[str], keys: str
) -> None:
    """A brief overload may be meant, but a series that stays far above 1 is in other units."""
    sizes = [np.abs(level[level != 0]) for level in levels if level is not None and level.any()]
    peak = max((size.max() for size in sizes), default=0.0)
    if peak <= 2:
        return
    message = (
        f"the series multiplies a load or a rating, so it should be about 0 to 1, but it peaks at "
        f"{peak:g}; set {keys} to one over the rated value"
    )
    if peak > 50 or any(np.median(size) > 5 for size in sizes):
        raise InputError(message)
    notes.append(f"{message}, unless that is meant")


def _past_errors(
    curves: dict[str, Curve], source: SeriesSource, line: Timeline, clock: Clock
) -> NDArray[np.float64]:
    outcome = curves.get("actual") or curves.get("intraday")
    other_model = 'or use the error model "uniform" or "normal"'
    if outcome is None or not line.columns.dates:
        raise InputError(
            'the error model "history" needs past forecasts and outcomes; '
            f"give a file with dates, and name `day_ahead` and `actual`, {other_model}"
        )
    length, first_day = 60 * clock.step_minutes, source.start or clock.start
    wall = _midnight(first_day) + np.arange(-_HISTORY_DAYS * DAY, 0, length)
    starts = line.to_utc(wall) if source.start else wall - wall_offsets(wall, clock.timezone)[0]
    errors = outcome.means(starts, length) - curves["day_ahead"].means(starts, length)
    days = errors.reshape(_HISTORY_DAYS, -1)
    usable = ~np.isnan(days).any(axis=1)
    if not usable.any():
        raise InputError(
            f'the error model "history" needs a whole day without gaps in the year before '
            f"{first_day}, and the file, which begins {line.text(line.starts[0])}, has none; "
            f"add earlier days, set a later `start`, {other_model}"
        )
    days[~usable] = np.nan
    return days[usable.argmax() :]
