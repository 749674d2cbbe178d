"""The invented series that the tutorials use in place of a user's downloads."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

_DAYS = 30
_HOURS = 24 * _DAYS
_WIND_FARM_MW = 50.0


def sample_series() -> dict[str, bytes]:
    """By file name: June 2024 in Berlin, as a market and a control room would export it."""
    times = pd.date_range("2024-06-01", periods=12 * _HOURS, freq="5min")
    hour = np.arange(len(times)) / 12
    workday = np.asarray(times.weekday < 5)
    random = np.random.RandomState(0)  # whose numbers numpy keeps the same in every release

    def weather(lasting_h: float) -> Array:
        """Standard normal values `lasting_h` apart, joined by straight lines."""
        knots = np.arange(0, _HOURS + lasting_h, lasting_h)
        return np.interp(hour, knots, random.standard_normal(len(knots)))

    def peak(at_h: float, width_h: float) -> Array:
        return np.exp(-(((hour % 24 - at_h) / width_h) ** 2))

    homes = (0.35 + 0.2 * peak(7.5, 2) + 0.6 * peak(19, 3)) * (1 + 0.04 * weather(6))
    works = (0.3 + 0.65 * workday * peak(12, 4.5)) * (1 + 0.04 * weather(6))
    daylight = np.sin(np.pi * (hour % 24 - 5) / 16).clip(0) ** 2
    sun = daylight * (0.7 + 0.2 * weather(24)).clip(0.2, 0.95)
    forecast = (0.45 + 0.25 * weather(12)).clip(0, 1)
    wind = (forecast + 0.12 * weather(4) + 0.06 * weather(0.25)).clip(0, 1)
    price = 75 + 30 * peak(8, 2) + 60 * peak(19.5, 2.5) - 35 * sun - 30 * forecast

    prices = pd.DataFrame({"Price [EUR/MWh]": price}, times).resample("h").mean()
    measured = {
        "Homes [MW]": 40 * homes,
        "Works [MW]": 25 * works,
        "Sun [pu]": sun,
        "Wind forecast [MW]": _WIND_FARM_MW * forecast,
        "Wind [MW]": _WIND_FARM_MW * wind,
    }
    return {
        "prices.csv": _as_csv(prices.tz_localize("Europe/Berlin")),
        "measured.csv": _as_csv(pd.DataFrame(measured, times)),
    }


def _as_csv(table: pd.DataFrame) -> bytes:
    return table.round(3).to_csv(index_label="Time", lineterminator="\n").encode()
