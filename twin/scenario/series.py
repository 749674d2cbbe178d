"""A scenario's series: what each is used for, and its three levels."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from twin.errors import InputError, choices
from twin.model.clock import Clock
from twin.model.device import SeriesKind
from twin.model.forecast import Array, Forecast, HistoryError, shared_past_days
from twin.readers.series import inspect_series, read_series
from twin.readers.series.source import LEVELS, FileKeys, LevelSource
from twin.readers.series.units import Use as SeriesUse
from twin.scenario.mistakes import Mistakes
from twin.scenario.resolved import Series
from twin.scenario.settings import NetworkSettings, SeriesSettings

_LARGEST_LOAD_FACTOR = 5
_MOST_CARBON = 5
_STRICTEST_FIRST: tuple[SeriesKind, ...] = ("pv", "wind", "load")
NETWORK_SERIES: dict[str, SeriesUse] = {
    "price": "price",
    "export_price": "price",
    "load": "load",
    "import_limit_mw": "any",
    "export_limit_mw": "any",
    "carbon": "any",
}
"""The keys of a network that take a series or a number, and what each takes it for."""


class Use(NamedTuple):
    """A key that names a series, and what it takes the series for."""

    key: str
    series: str
    kind: SeriesUse


def as_table(series: Any) -> Any:
    """A series' keys. A number alone is short for a table with that as its `values`."""
    return {"values": series} if type(series) in (int, float) else series


def network_uses(name: str, table: Mapping[str, Any]) -> Iterator[Use]:
    """Read from the unchecked table, so that a mistake elsewhere in it hides none of these."""
    named = {key: table.get(key) for key in NETWORK_SERIES}
    for group in ("loads", "generators"):
        if isinstance(table.get(group), dict):
            named |= {f"{group}.{element}": series for element, series in table[group].items()}
    for key, series in named.items():
        if isinstance(series, str):
            yield Use(f"networks.{name}.{key}", series, NETWORK_SERIES.get(key, "load"))


def name_constants(
    name: str, keys: NetworkSettings, clock: Clock | None, mistakes: Mistakes
) -> tuple[NetworkSettings, dict[str, Series]]:
    """A network's keys with each number replaced by a series' name, and those constant series."""
    names = {}
    series = {}
    for key, use in NETWORK_SERIES.items():
        number = getattr(keys, key)
        if not isinstance(number, float):
            continue
        if use == "load" and not 0 <= number <= _LARGEST_LOAD_FACTOR:
            mistakes.add(
                f"networks.{name}.{key}",
                f"is {number:g}. It multiplies the grid's own loads, and is not in MW. "
                f"Write a factor from 0 to {_LARGEST_LOAD_FACTOR}.",
            )
        if key == "carbon" and not 0 <= number <= _MOST_CARBON:
            mistakes.add(
                f"networks.{name}.{key}",
                f"is {number:g}. Write tonnes for each MWh, from 0 to {_MOST_CARBON}: "
                "400 g/kWh is 0.4.",
            )
        names[key] = f"{name}:{key}"  # no series of the user's or the grid's has a colon
        values = np.full(clock.steps if clock else 0, number)
        forecast = Forecast(values, "load" if use == "load" else "any")
        series[names[key]] = Series(forecast, actual=values)
    return keys.model_copy(update=names), series


def kinds_of(
    names: Collection[str], uses: Iterable[Use], mistakes: Mistakes
) -> dict[str, SeriesUse]:
    """What each series is taken for, which sets the range that its values must keep."""
    keys: dict[str, dict[str, str]] = {name: {} for name in names}
    for use in uses:
        if use.series in keys:
            keys[use.series].setdefault(use.kind, use.key)
        else:
            mistakes.add(
                use.key, f"there is no series {use.series!r}. {choices(use.series, names)}"
            )
    kinds: dict[str, SeriesUse] = {}
    for name, used in keys.items():
        kinds[name] = next((kind for kind in _STRICTEST_FIRST if kind in used), "any")
        if "price" in used and kinds[name] != "any":
            mistakes.add(
                f"series.{name}",
                f"is a price in {used['price']}, but per unit in {used[kinds[name]]}. "
                "Give each a series of its own.",
            )
        if "price" in used:
            kinds[name] = "price"
    return kinds


def read_levels(
    name: str,
    keys: SeriesSettings,
    use: SeriesUse,
    clock: Clock,
    folder: Path,
    forecasts_only: bool = False,
) -> Series:
    """Read a series' day-ahead, intraday and actual values for the steps of `clock`."""
    kind: SeriesKind = "any" if use == "price" else use
    recorded = read_series(
        name,
        keys,
        clock,
        folder,
        per_unit=kind != "any",
        history=isinstance(keys.error, HistoryError),
        use=use,
        forecasts_only=forecasts_only,
    )
    actual: Array | None
    if keys.day_ahead is None:
        actual = recorded.day_ahead
        exact = True
    else:
        actual = recorded.intraday if recorded.actual is None else recorded.actual
        levels = keys.levels()
        intraday = levels.get("intraday")
        exact = intraday is not None and _same(intraday, levels.get("actual", intraday))
    forecast = Forecast(
        recorded.day_ahead,
        kind,
        keys.error,
        keys.persistence,
        recorded.past_errors,
        exact,
        published=keys.published,
    )
    hidden_swing = 0.0 if kind == "any" or keys.actual_from else recorded.hidden_swing
    return Series(forecast, recorded.intraday, actual, hidden_swing)


def check_levels(name: str, keys: SeriesSettings, mistakes: Mistakes) -> bool:
    """Whether the series says enough for its real values, and its errors, to be known."""
    recorded = keys.intraday is not None or keys.actual is not None
    if keys.actual_from and keys.column is not None:
        mistakes.add(
            f"series.{name}.column",
            "is for a series known exactly. With `actual_from`, name the forecast as `day_ahead`.",
        )
    if keys.actual_from and keys.actual is not None and not isinstance(keys.error, HistoryError):
        mistakes.add(f"series.{name}", "has both `actual` and `actual_from`. Keep one of them.")
    if keys.day_ahead is not None and not (recorded or keys.actual_from) and keys.error is None:
        mistakes.add(
            f"series.{name}",
            "has a forecast, and nothing says what happens. Add `actual`, or an `error` to draw "
            'it from, as { model = "uniform", range = 0.2 }; or use `column` if it is exact.',
        )
    if isinstance(keys.error, HistoryError) and not recorded:
        mistakes.add(
            f"series.{name}.error",
            "`history` draws from the file's own errors, so it needs `day_ahead` and `actual`. "
            "Add them, or choose uniform or normal.",
        )
        return False
    return True


def check_columns(table: Mapping[str, Any], folder: Path) -> None:
    """Look for the columns of a series that another mistake keeps from being read."""
    problems: list[str] = []
    for level in ("column", *LEVELS):
        own = table.get(level)
        keys = {**table, **own} if isinstance(own, dict) else {**table, "column": own}
        given = {key: value for key, value in keys.items() if key in FileKeys.model_fields}
        try:
            file = FileKeys.model_validate(given).file
        except ValidationError:
            continue
        del given["file"]
        if file is not None and isinstance(keys.get("column"), str):
            try:
                path = folder / file if isinstance(file, Path) else file
                inspect_series(path, column=keys["column"], **given)
            except InputError as error:
                problems += error.problems
    if problems:
        raise InputError(*problems)


def check_history(series: Mapping[str, Series], mistakes: Mistakes) -> None:
    """The series that draw from their past errors must share at least one whole day of them."""
    forecasts = {
        name: one.forecast
        for name, one in series.items()
        if isinstance(one.forecast.error, HistoryError)
    }
    if forecasts and not len(shared_past_days(forecasts)):
        mistakes.add(
            ", ".join(f"series.{name}.error" for name in forecasts),
            "`history` needs a day before the run that is whole in every series that uses it, "
            "and there is none. Start later, give a longer file, or choose uniform or normal.",
        )


def _same(level: LevelSource, other: LevelSource) -> bool:
    """Whether two levels are one column of one file, read in the same way."""
    both = (level, other)
    paths = all(isinstance(one.file, Path) for one in both)
    same_file = level.file == other.file if paths else level.file is other.file
    columns = [(one.column or "").casefold().split() for one in both]
    keys = [one.model_dump(exclude={"file", "column"}) for one in both]
    return bool(same_file) and columns[0] == columns[1] and keys[0] == keys[1]
