"""A series on the scenario's steps: its levels together, scaled and checked."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError, InputWarning
from twin.model.clock import Clock
from twin.readers.series.columns import EmptyColumnError
from twin.readers.series.levels import Level, peak_of, read_level
from twin.readers.series.source import LEVELS, SeriesSource, file_label
from twin.readers.series.units import Use, misfit
from twin.readers.series.written import written_on_steps
from twin.readers.series.zones import DAY

_HISTORY_DAYS = 365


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


def read_series(
    name: str,
    source: SeriesSource,
    clock: Clock,
    folder: Path,
    *,
    per_unit: bool,
    history: bool,
    use: Use = "any",
    forecasts_only: bool = False,
) -> Recorded:
    """Read the series `name` for the steps of `clock`.

    value = level / peak * scale, where the peak is 1 without `normalise`.

    `per_unit` says that it multiplies a load or a rating, and `history` asks for its past errors.
    A unit in the file that does not fit `use` gives a warning. With `forecasts_only`, the intraday
    and actual values may stop early: they count for the peak and the past errors, and come back
    as None.
    """
    report = _Report(f"series.{name}")
    levels: dict[str, Level] = {}
    values: dict[str, NDArray[np.float64]] = {}
    if source.values is not None:
        values["day_ahead"] = written_on_steps(source.values, clock)
    for key, own in source.levels().items():
        needed = key == "day_ahead" or not forecasts_only
        excused = () if needed else (EmptyColumnError,)
        with report.on(file_label(own.file)) as notes, suppress(*excused):
            level = read_level(own, clock, folder, levels.get("day_ahead"), notes)
            notes += _unit_notes(level, levels.get("day_ahead"), source, use)
            if needed:
                if key != "day_ahead" and "day_ahead" in values:
                    level.refuse_early_end(clock)
                values[key] = level.on_steps(clock, notes)
            levels[key] = level
    report.raise_any()
    errors = np.empty((0, DAY // (60 * clock.step_minutes)))
    with report.on(*(file_label(level.source.file) for level in levels.values())) as notes:
        peak = peak_of(levels.values()) if source.normalise else 1.0
        values = {key: array / peak * source.scale for key, array in values.items()}
        if history:
            errors = _past_errors(levels, clock) / peak * source.scale
        if not all(np.isfinite(array).all() for array in values.values()):
            raise InputError("`scale` makes the values overflow; use a smaller one")
        if per_unit:
            fix = '`normalise = "peak"`, or `scale`' if levels else "`scale`"
            check_per_unit(values.values(), notes, fix)
    report.raise_any()
    report.warn()
    real = next((levels[key] for key in LEVELS[::-1] if key in levels and key in values), None)
    swing = real.swing(clock) / peak * abs(source.scale) if real else 0.0
    return Recorded(
        values["day_ahead"], values.get("intraday"), values.get("actual"), errors, swing
    )


class _Report:
    """Gathers a series' errors and warnings, each with the name of the file that it is about."""

    def __init__(self, series: str) -> None:
        self._series = series
        self._problems: list[str] = []
        self._notes: list[str] = []

    @contextmanager
    def on(self, *files: str) -> Iterator[list[str]]:
        place = ": ".join(filter(None, [self._series, ", ".join(dict.fromkeys(files))]))
        notes: list[str] = []
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # overflow is checked at the end
                yield notes
        except InputError as error:
            self._problems += [f"{place}: {problem}" for problem in error.problems]
        self._notes += [f"{place}: {note}" for note in notes]

    def raise_any(self) -> None:
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))

    def warn(self) -> None:
        for note in dict.fromkeys(self._notes):
            warnings.warn(note, InputWarning, stacklevel=3)


def _unit_notes(level: Level, forecast: Level | None, series: SeriesSource, use: Use) -> list[str]:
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


def _past_errors(levels: Mapping[str, Level], clock: Clock) -> NDArray[np.float64]:
    """error = outcome - day-ahead forecast, for each step of the days before the run."""
    forecast = levels["day_ahead"]
    outcome = levels.get("actual") or levels.get("intraday")
    other_model = 'or use the error model "uniform" or "normal"'
    if outcome is None or "day" in (forecast.line.calendar, outcome.line.calendar):
        raise InputError(
            'the error model "history" needs past forecasts and outcomes; '
            f"give a file with dates, and name `day_ahead` and `actual`, {other_model}"
        )
    days = outcome.before_the_run(clock, _HISTORY_DAYS) - forecast.before_the_run(
        clock, _HISTORY_DAYS
    )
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
