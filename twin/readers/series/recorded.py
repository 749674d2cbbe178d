"""A series on the scenario's steps."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError, InputWarning
from twin.model.clock import Clock
from twin.readers.series.columns import Column, curve_of, read_column
from twin.readers.series.resampling import LONGEST_FILLED_GAP, Curve
from twin.readers.series.source import LevelSource, SeriesSource, file_label
from twin.readers.series.timeline import Timeline
from twin.readers.series.typical_years import has_leap_day, in_years
from twin.readers.series.units import Use, misfit
from twin.readers.series.zones import (
    DAY,
    EPOCH,
    Times,
    month_and_day,
    offset_text,
    seasonal_offsets,
    to_wall,
    wall_offsets,
)

_HISTORY_DAYS = 365
_NO_DATA_CODES = (-999, -9999, -99999)


@dataclass(frozen=True)
class Recorded:
    """What a series' files hold for each step of a run."""

    day_ahead: NDArray[np.float64]
    intraday: NDArray[np.float64] | None
    actual: NDArray[np.float64] | None
    past_errors: NDArray[np.float64]
    """(days, steps of a 24-hour day), ending the day before the run. A day with a gap is NaN."""
    hidden_swing: float = 0.0
    """The furthest that the file's real values lie from the means over the steps."""


@dataclass(frozen=True)
class _Level:
    """The day-ahead, intraday or actual values, before the series' `normalise` and `scale`."""

    source: LevelSource
    column: Column
    line: Timeline
    curve: Curve
    values: NDArray[np.float64]
    """For each step of the run."""
    interval: int
    """The seconds that an energy is given for."""


def read_series(
    name: str,
    source: SeriesSource,
    clock: Clock,
    folder: Path,
    *,
    per_unit: bool,
    history: bool,
    use: Use = "any",
) -> Recorded:
    """Read the series `name` for the steps of `clock`.

    `per_unit` says that it multiplies a load or a rating, and `history` asks for its past errors.
    A unit in the file that does not fit `use` gives a warning.
    """
    levels: dict[str, _Level] = {}
    problems = []
    messages = []
    for key, own in source.levels().items():
        place = f"series.{name}: {file_label(own.file)}"
        notes: list[str] = []
        try:
            levels[key] = _read_level(own, clock, folder, levels.get("day_ahead"), notes)
            notes += _unit_notes(levels[key], levels.get("day_ahead"), source, use)
        except InputError as error:
            problems += [f"{place}: {problem}" for problem in error.problems]
        messages += [f"{place}: {note}" for note in notes]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    files = dict.fromkeys(file_label(level.source.file) for level in levels.values())
    place = f"series.{name}: {', '.join(files)}"
    notes = []
    try:
        recorded = _scaled(levels, source, clock, history)
        if per_unit:
            arrays = (recorded.day_ahead, recorded.intraday, recorded.actual)
            check_per_unit(arrays, notes, '`normalise = "peak"`, or `scale`')
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None
    for message in dict.fromkeys(messages + [f"{place}: {note}" for note in notes]):
        warnings.warn(message, InputWarning, stacklevel=2)
    return recorded


def _read_level(
    source: LevelSource, clock: Clock, folder: Path, forecast: _Level | None, notes: list[str]
) -> _Level:
    column = read_column(source, folder, clock.timezone, source.column)
    notes += column.notes
    line = _for_the_run(column.line, source, clock, notes)
    starts = _step_starts(source, line, clock)
    length = 60 * clock.step_minutes
    interval = _energy_interval(line, int(starts[0]))
    # Forecast and outcome are compared, so their energies must be for intervals of one length.
    if forecast and source.scale == forecast.source.scale:
        interval = 3600 if forecast.column.quantity == "power" else forecast.interval
        if forecast.column.line is column.line:
            interval = forecast.interval
    curve = curve_of(column, line, interval, source.gaps)
    _check_coverage(curve, line, starts, length)
    values = _on_steps(curve, line, starts, length, column.name, notes)
    if line.on_change and source.gaps is None:
        notes += _long_holds(curve, line, starts, length, column.name)
    factor = source.scale / (_peak([curve]) if source.normalise else 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        curve = Curve(curve.edges, curve.values * factor)
        return _Level(source, column, line, curve, values * factor, interval)


def _scaled(
    levels: Mapping[str, _Level], source: SeriesSource, clock: Clock, history: bool
) -> Recorded:
    """value = level / peak * scale, where the peak is 1 without `normalise`."""
    peak = _peak(level.curve for level in levels.values()) if source.normalise else 1.0
    steps_a_day = DAY // (60 * clock.step_minutes)
    with np.errstate(over="ignore", invalid="ignore"):
        errors = _past_errors(levels, clock) if history else np.empty((0, steps_a_day))
        values = {key: level.values / peak * source.scale for key, level in levels.items()}
        errors = errors / peak * source.scale
    if not all(np.isfinite(array).all() for array in values.values()):
        raise InputError(f"`scale` = {source.scale:g} makes the values overflow; use a smaller one")
    real = curves.get("actual") or curves.get("intraday") or curves["day_ahead"]
    swing = real.swing(starts, length) / peak * abs(source.scale)
    return Recorded(
        values["day_ahead"], values.get("intraday"), values.get("actual"), errors, swing
    )


def _unit_notes(
    level: _Level, forecast: _Level | None, series: SeriesSource, use: Use
) -> list[str]:
    """Warnings about a unit that does not fit the use, or that differs from the forecast's."""
    column = level.column
    normalised = bool(series.normalise or level.source.normalise)
    scaled = "scale" in series.model_fields_set | level.source.model_fields_set
    notes = []
    problem = misfit(column.unit, use, normalised or scaled)
    if problem:
        notes.append(f"column {column.name!r} {problem}")
    lengths = level.line.ends - level.line.starts
    converted = np.any(np.abs(lengths / level.interval - 1) > 0.4)
    if column.quantity != "power" and converted and not normalised:
        notes.append(
            f"column {column.name!r} has energies for intervals of other lengths too, so all were "
            f"converted to energy per {level.interval / 60:g} minutes; `scale` applies to that"
        )
    if forecast and level.source.scale == forecast.source.scale and not level.source.normalise:
        ours = column.unit
        theirs = forecast.column.unit
        if None not in (ours.prefix, theirs.prefix) and ours.prefix != theirs.prefix:
            notes.append(
                f"column {column.name!r} is in {ours.text!r}, but the day-ahead forecast is in "
                f"{theirs.text!r}; give one of them a table with a `scale` of its own"
            )
    return notes


def _energy_interval(line: Timeline, start: int) -> int:
    """The file's step where the run starts, or an hour if it has no step."""
    if line.on_change:
        return 3600
    row = max(int(np.searchsorted(line.starts, start, "right")) - 1, 0)
    length = int(np.median((line.ends - line.starts)[row : row + 5]))
    return line.step if abs(length / line.step - 1) < 0.11 else length


def _for_the_run(line: Timeline, source: LevelSource, clock: Clock, notes: list[str]) -> Timeline:
    """The timeline with a typical year put on the run's calendar, and the clock of `start` set."""
    first_day = source.start or clock.start
    _midnight(first_day)
    local_offsets = seasonal_offsets(clock.timezone, first_day.year)
    local = line.offsets is None or line.offsets[0] in local_offsets
    if line.calendar == "year":
        notes += _typical_year_notes(line, source, clock, local)
        last_year = first_day.year + clock.days // 365 + 1
        line = in_years(line, range(first_day.year - 1, last_year + 1))
    # A provider's clock has no summer time, but the site's does, and `start` is a day there.
    if line.zone_origin == "provider" and local:
        return replace(line, offsets=None)
    return line


def _typical_year_notes(
    line: Timeline, source: LevelSource, clock: Clock, local: bool
) -> list[str]:
    notes = []
    first = _midnight(source.start or clock.start) // DAY
    days = first + np.arange(clock.days)
    month, day = month_and_day(days)
    if np.any((month == 2) & (day == 29)) and not has_leap_day(line):
        notes.append("the typical year has no 29 February, so its 28 February plays that day")
    if not local and source.start is None and line.offsets is not None:
        notes.append(
            f"the typical year is on {offset_text(int(line.offsets[0]))}, so its noon is not noon "
            f"in {clock.timezone}; set `time.timezone` to the site's, or set the series' `start` "
            "to play it by its own clock"
        )
    whole_year = line.ends[-1] - line.starts[0] > 300 * DAY
    if line.on_standard_time and line.zone_origin == "default" and not whole_year:
        offsets = wall_offsets(days * DAY + DAY // 2, line.zone)[0]
        if offsets.max() > min(seasonal_offsets(line.zone, clock.start.year)):
            notes.append(
                f"the dates have no year, so the times were read as standard time in {line.zone}; "
                "set `timezone` to confirm that, or add the year if they follow summer time"
            )
    return notes


def _midnight(day: date) -> int:
    if not 1900 < day.year < 2200:
        raise InputError(f"{day} is outside the years 1901 to 2199; check `start`")
    return (day - EPOCH.date()).days * DAY


def _step_starts(source: LevelSource, line: Timeline, clock: Clock) -> Times:
    """Where each step of the run starts, on the file's timeline."""
    if line.calendar == "day":
        return to_wall(clock.times, line.zone) % DAY
    if source.start is None:
        return clock.times
    if line.zone_origin == "provider" and line.offsets is None:
        # The sun must keep its hour even if only one of the two calendars has a clock change.
        days_later = _midnight(source.start) - _midnight(clock.start)
        return line.to_utc(to_wall(clock.times, line.zone) + days_later)
    return clock.times - clock.times[0] + line.to_utc(np.array([_midnight(source.start)]))


def _check_coverage(curve: Curve, line: Timeline, starts: Times, length: int) -> None:
    first = int(starts.min())
    last = int(starts.max()) + length
    if curve.edges[0] <= first and last <= curve.edges[-1]:
        return
    has = f"{line.text(curve.edges[0])} to {line.text(curve.edges[-1])}"
    if line.calendar == "day":
        raise InputError(
            f"a file without dates is one typical day, but this one runs from {has}; "
            "give the whole day, or check `stamp`"
        )
    nearly = max(curve.edges[0] - first, last - curve.edges[-1]) < DAY
    raise InputError(
        f"the run needs {line.text(first)} to {line.text(last)}, but the file has {has}; "
        + ("check `timezone`, `stamp` and `gaps`, or " if nearly else "")
        + "set the series' `start` to the day of the file that plays the first day, "
        "or change `time.start` or `time.days`"
    )


def _on_steps(
    curve: Curve, line: Timeline, starts: Times, length: int, name: str, notes: list[str]
) -> NDArray[np.float64]:
    """The mean over each step, with short gaps filled."""
    first = starts.min()
    last = starts.max() + length
    gaps = [(start, end) for start, end in curve.gaps() if start < last and end > first]
    long = [(start, end) for start, end in gaps if end - start > LONGEST_FILLED_GAP]
    other_fills = 'set `gaps = "zero"` if no value means zero, or "hold" if it means no change'
    if long:
        raise InputError(
            f"column {name!r} has no values {_spans(line, long)}; only gaps of up to "
            f"{LONGEST_FILLED_GAP // 3600} hours are filled, so complete the file, "
            f"simulate other days, or {other_fills}"
        )
    if gaps:
        notes.append(
            f"column {name!r} has no values {_spans(line, gaps)}; filled by interpolation"
            + (f"; {other_fills}" if len(gaps) > 3 else "")
        )
    used = curve.values[(curve.edges[:-1] < last) & (curve.edges[1:] > first)]
    codes = used[np.isin(used, _NO_DATA_CODES)]
    if len(codes):
        notes.append(
            f"column {name!r} holds {codes[0]:g}, which was used as a value; "
            "if it stands for no data, empty those cells"
        )
    return (curve.filled(line.step) if gaps else curve).means(starts, length)


def _long_holds(curve: Curve, line: Timeline, starts: Times, length: int, name: str) -> list[str]:
    """A logger that is silent for hours may have stopped, unless the value is zero."""
    in_run = (curve.edges[:-1] < starts.max() + length) & (curve.edges[1:] > starts.min())
    silent = np.diff(curve.edges) > max(LONGEST_FILLED_GAP, 10 * line.step)
    pieces = np.flatnonzero(in_run & silent & (np.abs(curve.values) > 0))
    if not len(pieces):
        return []
    spans = [(int(curve.edges[i]), int(curve.edges[i + 1])) for i in pieces]
    return [
        f"column {name!r} has no row {_spans(line, spans)}, so its last value was held; "
        'set `gaps = "hold"` to confirm that'
    ]


def _spans(line: Timeline, gaps: list[tuple[int, int]]) -> str:
    shown = ", ".join(f"from {line.text(start)} to {line.text(end)}" for start, end in gaps[:3])
    return shown + (f" and in {len(gaps) - 3} more gaps" if len(gaps) > 3 else "")


def _peak(curves: Iterable[Curve]) -> float:
    peak = max(float(np.nanmax(curve.values, initial=0)) for curve in curves)
    if peak <= 0:
        raise InputError(
            "no value is above zero, so there is no peak; replace `normalise` by `scale`"
        )
    return peak


def check_per_unit(
    levels: Iterable[NDArray[np.float64] | None], notes: list[str], keys: str
) -> None:
    """Warn of a series that peaks well above 1 per unit, and refuse one that stays there."""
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


def _past_errors(levels: Mapping[str, _Level], clock: Clock) -> NDArray[np.float64]:
    """error = outcome - day-ahead forecast, for each step of the days before the run."""
    forecast = levels["day_ahead"]
    outcome = levels.get("actual") or levels.get("intraday")
    other_model = 'or use the error model "uniform" or "normal"'
    if outcome is None or "day" in (forecast.line.calendar, outcome.line.calendar):
        raise InputError(
            'the error model "history" needs past forecasts and outcomes; '
            f"give a file with dates, and name `day_ahead` and `actual`, {other_model}"
        )
    days = (_past_year(outcome, clock) - _past_year(forecast, clock)).reshape(_HISTORY_DAYS, -1)
    usable = ~np.isnan(days).any(axis=1)
    if not usable.any():
        line = max(forecast.line, outcome.line, key=lambda line: line.starts[0])
        raise InputError(
            f'the error model "history" needs a whole day without gaps in the year before '
            f"{forecast.source.start or clock.start}, and the file, which begins "
            f"{line.text(line.starts[0])}, has none; "
            f"add earlier days, set a later `start`, {other_model}"
        )
    days[~usable] = np.nan
    return days[usable.argmax() :]


def _past_year(level: _Level, clock: Clock) -> NDArray[np.float64]:
    length = 60 * clock.step_minutes
    start = level.source.start
    wall = _midnight(start or clock.start) + np.arange(-_HISTORY_DAYS * DAY, 0, length)
    starts = level.line.to_utc(wall) if start else wall - wall_offsets(wall, clock.timezone)[0]
    return level.curve.means(starts, length)
