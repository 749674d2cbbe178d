"""Meters' columns: running totals, energy per interval, and which interval a reading closes."""

import re

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.readers.series.resampling import LONGEST_FILLED_GAP, Curve
from twin.readers.series.table import Table
from twin.readers.series.timeline import Timeline
from twin.readers.series.zones import DAY

Values = NDArray[np.float64]

TOTAL_NAME = re.compile(
    r"cumul|kumul|register|counter|z(ä|ae)hlerstand|meterstand|meter.?reading|[12]\.8\.\d", re.I
)


def only_rises(readings: Values, line: Timeline) -> bool:
    """Whether readings in order of time climb like a running total, apart from its resets.

    A load or a price falls about as often as it rises. A total falls only when it starts again
    from nearly nothing, as a daily yield does each night, or at a rare change of meter.
    """
    known = readings[~np.isnan(readings)]
    changes = np.diff(known)
    rises = np.sum(changes > 0)
    falls = changes < 0
    resets = falls & (known[1:] <= 0.1 * known[:-1])
    if rises < 8 or known.min() < 0 or line.ends[-1] - line.starts[0] < DAY - 3600:
        return False
    return bool(6 * resets.sum() <= rises and 200 * np.sum(falls & ~resets) <= rises)


def rises_evenly(readings: Values) -> bool:
    """Whether every rise is the same, as in a ramp or a count of rows."""
    changes = np.diff(readings[~np.isnan(readings)])
    rises = changes[changes > 0]
    return bool(np.all(rises < 1.1 * rises.min()) or np.mean(rises == np.median(rises)) > 0.8)


def total_as_energy(readings: Values, line: Timeline, interval: int) -> Curve:
    """The energy per `interval` seconds between a running total's readings.

    E = (R[i+1] - R[i]) * interval / (t[i+1] - t[i])
    """
    known = ~np.isnan(readings)
    times = (line.ends if line.stamp == "end" else line.starts)[known]
    readings = readings[known]
    # A logger that misses the meter writes 0, and then carries on from the true total.
    positive = np.flatnonzero(readings > 0)
    dropped = np.zeros(len(readings), bool)
    for place in np.flatnonzero(np.diff(positive) > 1):
        before, after = positive[place : place + 2]
        dropped[before + 1 : after] = readings[after] >= readings[before]
    times = times[~dropped]
    readings = readings[~dropped]
    if len(readings) < 2:
        raise InputError("a running total needs at least two readings; check `quantity`")
    energy = np.diff(readings)
    # After a reset, the total holds only what was counted since. Any other fall is a gap.
    since_reset = np.where(readings[1:] <= energy.max(), readings[1:], np.nan)
    energy = np.where(energy < 0, since_reset, energy)
    seconds = np.diff(times)
    unresolved = (seconds > max(LONGEST_FILLED_GAP, 1.1 * line.step)) & (energy > 0)
    if not line.on_change:
        energy[unresolved] = np.nan
    return Curve(times, energy * interval / seconds)


def per_interval(energies: Values, line: Timeline, interval: int) -> Values:
    """Energies of rows of any length, as the energy per `interval` seconds at the same power.

    E = E_row * interval / length_of_row
    """
    ratio = interval / (line.ends - line.starts)
    return energies * np.where(np.abs(ratio - 1) < 0.11, 1, ratio)  # loggers drift by seconds


def follows_the_step(values: Values, line: Timeline) -> bool:
    """Whether a column's level changes with the file's step, as an energy's does."""
    lengths = line.ends - line.starts
    others = (np.abs(lengths / line.step - 1) > 0.4) & ~np.isnan(values)
    usual = (lengths == line.step) & ~np.isnan(values)
    if line.on_change or lengths[others].sum() < DAY / 2 or not usual.any():
        return False
    levels = np.array([np.abs(values[others]).mean(), np.abs(values[usual]).mean()])
    if not levels.all():
        return False
    as_power = np.log(levels[0] / levels[1])
    as_energy = as_power - np.log(lengths[others].mean() / line.step)
    return bool(abs(as_energy) < abs(as_power))


def closes_a_total(table: Table, line: Timeline, index: int, decimal: str | None) -> bool:
    """Whether a column is what a running total beside it gained since the row before."""
    head = table.take(line.rows[:200].tolist())
    columns = {}
    for other in {index, *range(min(len(table.names), 20))} - set(line.columns.used):
        try:
            columns[other] = head.numbers(other, decimal)[0]
        except InputError:
            continue
    uses = columns.pop(index, None)
    if uses is None:
        return False
    for total in columns.values():
        gains = np.diff(total)
        since_last = np.nansum(np.abs(gains - uses[1:]))
        until_next = np.nansum(np.abs(gains - uses[:-1]))
        matches = np.sum(gains > 0) >= 8 and not np.any(gains < 0)
        if matches and since_last < min(0.2 * until_next, 0.05 * np.nansum(gains)):
            return True
    return False


def opens_with_no_use(values: Values, line: Timeline) -> bool:
    """Whether rows run from midnight to midnight, and only the first of them has no value."""
    if len(values) < 3 or line.step >= DAY or line.calendar != "dated":
        return False
    at_midnight = all(line.text(int(time)).endswith("00:00") for time in line.starts[[0, -1]])
    return at_midnight and bool(np.isnan(values[0]) and not np.isnan(values[[1, -1]]).any())
