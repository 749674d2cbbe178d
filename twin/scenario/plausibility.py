"""Warnings about a scenario that runs, but probably not as it was meant."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.errors import InputWarning
from twin.readers.grids.elements import GENERATORS, LOADS, active_power_mw
from twin.scenario.resolved import Scenario
from twin.scenario.series import NETWORK_SERIES
from twin.scenario.taps import tap_warnings

_FAR_LARGER = {"mw": 30, "mva": 30, "mvar": 30, "mwh": 300}
"""By a key's unit: how many times its network's power a device may have."""
_CLIPPED = 0.05
_MOST_CARBON = 5


def warn_if_implausible(scenario: Scenario, origin: str) -> None:
    """Warn of what would run, but is probably a mistake."""
    taps = tap_warnings(scenario.networks, scenario.terminals)
    for problem in (
        *_oversized(scenario),
        *_unused(scenario),
        *_clipped(scenario),
        *_carbon(scenario),
        *taps,
    ):
        warnings.warn(f"{origin}: {problem}", InputWarning, stacklevel=3)


def _oversized(scenario: Scenario) -> Iterator[str]:
    powers = {name: _power_mw(network.net) for name, network in scenario.networks.items()}
    for name, device in scenario.devices.items():
        network = max((at.network for at in scenario.terminals[name]), key=powers.__getitem__)
        for key, value in vars(device).items():
            most = _FAR_LARGER.get(key.rpartition("_")[2], np.inf) * powers[network]
            if isinstance(value, int | float) and abs(value) > most > 0:
                yield (
                    f"devices.{name}.{key}: is {value:g}, and {network} has only "
                    f"{powers[network]:.3g} MW of its own. If that is in kilo-units, divide it by "
                    "1,000."
                )


def _power_mw(net: Any) -> float:
    """All its loads and generators, or its largest transformer if that is more."""
    own = sum(active_power_mw(net, table).abs().sum() for table in (*LOADS, *GENERATORS))
    return float(max([own, *net.trafo.sn_mva[net.trafo.rated.astype(bool)]]))


def _unused(scenario: Scenario) -> Iterator[str]:
    """Only beside a network that follows nothing: a series may be there for a controller."""
    networks = scenario.networks.values()
    used = {device.followed_series for device in scenario.devices.values()}
    used |= {vars(network).get(key) for network in networks for key in NETWORK_SERIES}
    used |= {follower.profile for network in networks for follower in network.followers}
    unused = [name for name in scenario.series if name not in used]
    for name, network in scenario.networks.items():
        has_loads = any(len(network.net[table]) for table in LOADS)
        if unused and has_loads and not network.followers:
            yield (
                f"networks.{name}: its loads are constant, and nothing uses the series "
                f"{', '.join(unused)}. To have them follow one, name it as the network's `load`."
            )


def _carbon(scenario: Scenario) -> Iterator[str]:
    for name, network in scenario.networks.items():
        highest = scenario.series[network.carbon].forecast.day_ahead.max() if network.carbon else 0
        if highest > _MOST_CARBON:
            yield (
                f"networks.{name}.carbon: reaches {highest:.4g}, and is taken as tonnes for each "
                "MWh. If it is in g/kWh, give its series `scale = 0.001`."
            )


def _clipped(scenario: Scenario) -> Iterator[str]:
    for name, series in scenario.series.items():
        levels = (series.forecast.day_ahead, series.intraday, series.actual)
        values = np.concatenate([level for level in levels if level is not None])
        low, high = values.min(), values.max()
        if series.forecast.kind in ("wind", "pv") and (low < -_CLIPPED or high > 1 + _CLIPPED):
            yield (
                f"series.{name}: runs from {low:.3g} to {high:.3g}, and a generator gives only "
                "what lies from 0 to 1. Check its `scale`."
            )
