"""What a store's content is worth in electricity, measured from the device's own physics."""

import math
from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np

from twin.model.clock import Moment
from twin.model.device import StorageDevice
from twin.model.setpoint import Setpoint

_TEST_SHARES = (0.01, 1.0)
"""The test set-points, as shares of the power that would fill the store in one step."""
_LEAST_SOC_CHANGE = 1e-9


def electricity_per_mwh(device: StorageDevice, moments: Iterable[Moment]) -> float:
    """The MWh of electricity that one MWh of the store's content stands for. NaN if unknown.

    A device that does not say is measured over `moments`. Its content is worth no more than the
    electricity that charging takes, and no less than what discharging gives or saves. Within
    those bounds the value nearest to 1 is taken: 1 for a battery, and 1 / COP for a heat store.
    """
    stated = device.electricity_per_mwh
    if stated is not None:
        return float(stated)
    moments = list(moments)
    try:
        ratios = [list(_ratios(device, moments, direction)) for direction in (-1, 1)]
    except Exception:  # a plugin's error is reported by the run, in the step that meets it
        return math.nan
    bounds = [median(found) for found in ratios if found]
    if not bounds or min(bounds) <= 0:
        return math.nan
    return min(max(1.0, min(bounds)), max(bounds))


def _ratios(device: StorageDevice, moments: list[Moment], direction: int) -> Iterator[float]:
    """Extra electricity drawn over extra content stored, for departures from no control."""
    state = device.initial_state()
    terminals = len(device.terminals)
    for moment in moments:
        idle = device.simulate(Setpoint(), dict(state), moment)
        idle_mw = np.broadcast_to(idle.p_mw, terminals)
        for share in _TEST_SHARES:
            asked_mw = idle_mw + direction * share * device.capacity_mwh / moment.step_h
            asked = Setpoint(p_mw=asked_mw.tolist() if terminals > 1 else float(asked_mw[0]))
            moved = device.simulate(asked, dict(state), moment)
            soc_change = moved.state["soc"] - idle.state["soc"]
            if abs(soc_change) > _LEAST_SOC_CHANGE:
                drawn_mwh = float(np.sum(idle_mw - np.asarray(moved.p_mw))) * moment.step_h
                yield drawn_mwh / (soc_change * device.capacity_mwh)
        state = idle.state
