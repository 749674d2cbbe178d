"""What a grid reader returns."""

from dataclasses import dataclass

import pandas as pd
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


@dataclass(frozen=True, eq=False)
class Grid:
    """A net, with the profiles that its elements follow if it came with any (SimBench does).

    Ids are those of the grid's own file. A line with no rating has a NaN `max_i_ka`, and
    `net.trafo["rated"]` says whether `sn_mva` is a limit. Every slack is an `ext_grid`.
    """

    net: pandapowerNet
    profiles: pd.DataFrame | None = None
    followers: tuple[Follower, ...] = ()
