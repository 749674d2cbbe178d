"""What a user chooses for a figure: its devices, networks and period, and its size on paper."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

from twin.errors import InputError

Names = str | Iterable[str]
Time = str | date | None

_WIDTHS_MM = {"column": 88.0, "page": 181.0}
_USUAL_FONT_SIZE = 8.0
_LEAST_LETTERS = 20
POINTS_PER_MM = 72 / 25.4


@dataclass(frozen=True)
class Choice:
    """The part of a run to draw. What is empty or None is not narrowed."""

    devices: tuple[str, ...] = ()
    networks: tuple[str, ...] = ()
    start: datetime | None = None
    end: datetime | None = None

    @classmethod
    def of(cls, device: Names, network: Names, start: Time, end: Time) -> Self:
        """From a user's arguments. A date as the `end` includes that day."""
        return cls(_names(device), _names(network), _time("start", start), _time("end", end))

    @property
    def made(self) -> set[str]:
        """Which of "device", "network" and "period" were chosen."""
        given = {"device": self.devices, "network": self.networks, "period": self.start or self.end}
        return {kind for kind, value in given.items() if value}


@dataclass(frozen=True)
class Paper:
    """A figure's whole width and its font size, both in points."""

    width: float
    font_size: float

    @classmethod
    def of(cls, width: str | float | None, font_size: float | None) -> Self | None:
        """From a width in mm or by name. None if neither is given, which is the size on screen."""
        if width is None and font_size is None:
            return None
        size = _USUAL_FONT_SIZE if font_size is None else _number(font_size)
        if not 4 <= size <= 40:
            raise InputError(f"--font-size {font_size}: give a size in points, from 4 to 40.")
        width_mm = _WIDTHS_MM.get(str("page" if width is None else width)) or _number(width)
        least_mm = math.ceil(_LEAST_LETTERS * size / POINTS_PER_MM)
        if not least_mm <= width_mm <= 1000:
            raise InputError(
                f"--width {width or 'page'}: give column (88 mm), page (181 mm), or millimetres "
                f"from {least_mm} to 1000. A narrower figure needs a smaller --font-size."
            )
        return cls(width_mm * POINTS_PER_MM, size)


def _number(value: object) -> float:
    try:
        return float(str(value).removesuffix("mm"))
    except ValueError:
        return math.nan


def _names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))


def _time(option: str, given: Time) -> datetime | None:
    if given is None:
        return None
    text = str(given)
    try:
        day = datetime.combine(date.fromisoformat(text), datetime.min.time())
        return day + timedelta(days=1) if option == "end" else day
    except (ValueError, OverflowError):
        pass
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--{option} {text}: write a date or a time, as 2024-05-09 or 2024-05-09T06:00."
        ) from None
