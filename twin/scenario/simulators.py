"""Series whose real values come from someone else's mosaik simulator."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twin.errors import InputError, InputWarning, choices
from twin.model.clock import Clock
from twin.model.forecast import Array
from twin.plugins import Plugins
from twin.process.shell import command_line
from twin.readers.series.recorded import check_per_unit
from twin.scenario.external_simulator import Samples, sample_simulator
from twin.scenario.mistakes import Mistakes
from twin.scenario.resolved import Series
from twin.scenario.settings import SeriesSettings, SimulatorSettings

_LONGEST_LEAD = timedelta(days=366)


def check_aliases(
    aliases: Mapping[str, Any],
    keys: Mapping[str, SeriesSettings],
    plugins: Plugins,
    mistakes: Mistakes,
) -> None:
    """Note the mistakes in how a scenario's mosaik simulators are named and used."""
    for name, one in keys.items():
        if one.actual_from is None:
            continue
        if (alias := one.actual_from.simulator) not in aliases:
            mistakes.add(
                f"series.{name}.actual_from.simulator",
                f"there is no [simulators.{alias}]. {choices(alias, aliases)}",
            )
        elif alias not in plugins.simulators:
            mistakes.add(
                f"simulators.{alias}",
                "a scenario cannot load code. Say what this simulator is with --simulator "
                f"{command_line(f'{alias}=MODULE:CLASS')}.",
            )
    for alias in (alias for alias in plugins.simulators if alias not in aliases):
        mistakes.add("--simulator", f"there is no [simulators.{alias}]. {choices(alias, aliases)}")


def sample_series(
    alias: str,
    simulator: SimulatorSettings,
    keys: Mapping[str, SeriesSettings],
    series: Mapping[str, Series],
    clock: Clock,
    folder: Path,
    plugins: Plugins,
) -> dict[str, Series]:
    """The series that take their real values from this simulator, with those values."""
    sources = {
        name: one.actual_from
        for name, one in keys.items()
        if one.actual_from and one.actual_from.simulator == alias
    }
    if not sources:
        raise InputError(
            f'nothing uses it. Give a series `actual_from = {{ simulator = "{alias}", '
            'attribute = "..." }`, or remove it.'
        )
    start = _start(simulator, clock)
    edges = np.append(clock.times, clock.local(clock.steps).timestamp()) - start.timestamp()
    attributes = dict.fromkeys(source.attribute for source in sources.values())
    heard = sample_simulator(
        plugins.simulators[alias], _filled(simulator, start, folder), attributes, edges[-1]
    )
    found = {}
    for name, source in sources.items():
        notes: list[str] = []
        try:
            actual = source.scale * _means(heard[source.attribute], edges, start, notes)
            if series[name].forecast.kind != "any":
                check_per_unit([actual], notes, "`actual_from.scale`")
        except InputError as error:
            raise InputError(f"{source.attribute!r}, for series.{name}: {error}.") from None
        for note in notes:
            place = f"simulators.{alias}: {source.attribute!r}, for series.{name}"
            warnings.warn(f"{place}: {note}.", InputWarning, stacklevel=2)
        forecast = replace(series[name].forecast, exact_intraday=False)
        found[name] = replace(series[name], forecast=forecast, actual=actual)
    return found


def _start(simulator: SimulatorSettings, clock: Clock) -> datetime:
    zone, first = ZoneInfo(clock.timezone), clock.local(0)
    start = simulator.start or first
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    if not first - _LONGEST_LEAD <= start <= first:
        raise InputError(
            f"`start` is {start:%Y-%m-%d %H:%M}. It must be the run's start, "
            f"{first:%Y-%m-%d %H:%M}, or up to a year before it."
        )
    return start


def _filled(simulator: SimulatorSettings, start: datetime, folder: Path) -> SimulatorSettings:
    words = {
        "{start}": f"{start:%Y-%m-%d %H:%M:%S}",
        "{start_utc}": f"{start.astimezone(UTC):%Y-%m-%d %H:%M:%S}",
        "{folder}": folder.resolve().as_posix(),
    }

    def fill(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: fill(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [fill(inner) for inner in value]
        for word, meaning in words.items() if isinstance(value, str) else ():
            value = value.replace(word, meaning)
        return value

    tables = ("parameters", "model_parameters")
    return simulator.model_copy(update={key: fill(getattr(simulator, key)) for key in tables})


def _means(samples: Samples, edges: Array, start: datetime, notes: list[str]) -> Array:
    """The mean between each pair of `edges`, with each value held until the next."""

    def when(seconds: float) -> str:
        return f"{datetime.fromtimestamp(start.timestamp() + seconds, start.tzinfo):%Y-%m-%d %H:%M}"

    earlier = sum(time <= edges[0] for time, _ in samples)
    if not earlier:
        raise InputError(f"there is no value at {when(edges[0])}. Start the simulator earlier")
    samples = samples[earlier - 1 :]
    for time, value in samples:
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"is {value!r:.40} at {when(time)}, and must be a finite number")
    times, values = np.array(samples, dtype=float).T
    if edges[-1] - times[-1] > 1.5 * np.diff(times).max(initial=edges[1] - edges[0]):
        notes.append(f"nothing new comes after {when(times[-1])}, so that value is held to the end")
    cuts = np.union1d(times[1:], edges)
    held = values[np.searchsorted(times, cuts[:-1], side="right") - 1]
    shares = np.diff(cuts) / (edges[1] - edges[0])
    return np.add.reduceat(held * shares, np.searchsorted(cuts, edges[:-1]))
