"""What a grid reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower import pandapowerNet

from twin.model.grid import Follower

FLOW_OPTIONS = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": True,
    "voltage_depend_loads": False,  # we apply these ourselves, to the loads alone
    "numba": False,
}
"""How pandapower turns a net into matrices, for the plant and the controller's model alike."""


class Shape(NamedTuple):
    """An OpenDSS load shape. It starts at the year's first midnight, and repeats."""

    values: NDArray[np.float64]
    interval_h: float
    hours: NDArray[np.float64] | None
    """The time of each value, if there is no interval."""

    def at(self, hours: NDArray[np.float64]) -> NDArray[np.float64]:
        """The first value holds through the first interval. Timed values are interpolated."""
        if self.hours is None:
            return self.values[(hours // self.interval_h).astype(int) % len(self.values)]
        return np.interp(hours % self.hours[-1], self.hours, self.values)


@dataclass(frozen=True, eq=False)
class Grid:
    """A net, with the profiles that its elements follow if it came with any (SimBench does).

    Ids are those of the grid's own file. A line with no rating has a NaN `max_i_ka`, and
    `net.trafo["rated"]` says whether `sn_mva` is a limit. Every slack is an `ext_grid`.
    """

    net: pandapowerNet
    profiles: pd.DataFrame | None = None
    followers: tuple[Follower, ...] = ()
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    """The profiles of an OpenDSS feeder."""
    opendss_script: str | None = None
    """The circuit, if it is solved phase by phase."""
