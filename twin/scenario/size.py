"""Refusing a job that is too large, before any of it is built."""

from collections.abc import Mapping, Sized
from typing import Any

from twin import limits
from twin.model.settings import ControlSettings
from twin.scenario.mistakes import Mistakes
from twin.scenario.settings import TimeSettings

_FLOAT_BYTES = 8


def check_counts(keys: Mapping[str, Any], mistakes: Mistakes) -> None:
    """Raises at once, since even checking so many tables would take long."""
    most = dict.fromkeys(("series", "devices", "events"), limits.MAX_ENTRIES)
    for key, limit in {**most, "networks": limits.MAX_NETWORKS}.items():
        if isinstance(tables := keys.get(key), Sized) and len(tables) > limit:
            mistakes.add(key, f"there are {len(tables):,}, and the limit is {limit:,}. Use fewer.")
            mistakes.raise_any()


def run_fits(time: TimeSettings, buses: int, series: int, mistakes: Mistakes) -> bool:
    """Whether the run is within the limits on its size. If not, a mistake is noted."""
    a_day = 1440 // (time.plant_step_minutes or time.step_minutes)
    steps = time.days * a_day
    most = min(
        limits.MAX_STEPS,
        limits.MAX_RUN_VALUES // max(buses, 1),
        limits.MAX_SERIES_VALUES // max(series, 1),
    )
    if steps > most:
        # Each bus has a voltage, an angle and about one branch; each series has three levels.
        mistakes.add(
            "time.days",
            f"{time.days:,} days are {steps:,} steps, which on {buses:,} buses and {series:,} "
            f"series would need about {_size(3 * steps * (buses + series))}. The limit here is "
            f"{most:,} steps: use at most {most // a_day:,} days, or longer steps.",
        )
    return steps <= most


def check_plans(
    control: ControlSettings, days: int, step_minutes: int, buses: int, mistakes: Mistakes
) -> None:
    """Note a mistake if the day-ahead plans would be too large."""
    a_day = 1440 // step_minutes
    voltages = a_day * max(buses, 1)
    if control.scenarios > (most := min(limits.MAX_SCENARIOS, limits.MAX_PLAN_VALUES // voltages)):
        mistakes.add(
            "control.scenarios",
            f"{control.scenarios:,} scenarios of {a_day} steps on {buses:,} buses would need about "
            f"{_size(2 * control.scenarios * voltages)} for each day's plan. Use at most {most:,}.",
        )
    steps = days * a_day
    if control.bins > (most := min(limits.MAX_SCENARIOS, limits.MAX_RANGE_VALUES // steps)):
        mistakes.add(
            "control.bins",
            f"{control.bins:,} bins over {steps:,} steps would need about "
            f"{_size(2 * control.bins * steps)} for each device's ranges. Use at most {most:,}.",
        )


def _size(floats: int) -> str:
    megabytes = floats * _FLOAT_BYTES / 1e6
    return f"{megabytes:,.0f} MB" if megabytes < 2000 else f"{megabytes / 1000:,.0f} GB"
