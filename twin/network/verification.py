"""The check of the controller's model against pandapower, before a run."""

import copy
from typing import Any

import numpy as np
import pandapower as pp

from twin.errors import InputError
from twin.model.grid import Network
from twin.model.view import View
from twin.network.elements import voltage_shares
from twin.network.flow import PowerFlow
from twin.network.tables import tables_of

_TOLERANCE_PU = 1e-6
_LOAD_LEVELS = (1.0, 0.3, 0.0)


def verify(view: View) -> dict[str, float]:
    """Each network's greatest voltage difference between the two, in pu."""
    differences, problems = {}, []
    for name, network in view.networks.items():
        try:
            differences[name] = _difference(network)
        except InputError as error:
            problems += [f"networks.{name}.grid: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return differences


def _difference(network: Network) -> float:
    model = PowerFlow(tables_of(network, (), {}), [])
    buses, nodes = list(model.tables.node_of), list(model.tables.node_of.values())
    # A file's nominal load can be more than its grid carries, with series that never reach it.
    for level in _LOAD_LEVELS:
        flow = model.solve(np.full((1, len(model.tables.series)), level), np.empty((1, 0)))
        ours = dict(zip(buses, np.abs(flow.voltage[0, nodes]), strict=True))
        if np.isfinite(flow.import_mw[0]) and (theirs := _pandapower(network, level, ours)):
            worst = max(buses, key=lambda bus: np.nan_to_num(abs(ours[bus] - theirs[bus]), nan=9))
            difference = abs(ours[worst] - theirs[worst])
            if difference <= _TOLERANCE_PU:
                return float(difference)
            raise InputError(
                f"the controller's model gives {ours[worst]:.6f} pu at bus {worst}, and pandapower "
                f"{theirs[worst]:.6f} pu; look for an unusual element near that bus"
            )
    raise InputError(
        "the controller's power flow and pandapower's do not both converge, even at low load; "
        "check the units of the grid's loads and impedances"
    )


def _pandapower(network: Network, level: float, ours: dict[int, Any]) -> dict[int, float] | None:
    net = copy.deepcopy(network.net)
    net["user_pf_options"] = {}
    for follower in network.followers:
        net[follower.table].loc[follower.index, follower.column] *= level
    # pandapower's own voltage-dependent loads would rescale generators on the same bus.
    voltage = net.load.bus.map(ours).fillna(1.0).to_numpy(float)
    for column in ("p_mw", "q_mvar"):
        net.load[column] *= (voltage_shares(net.load, column) * voltage ** np.c_[:3]).sum(axis=0)
    try:
        pp.runpp(net, voltage_depend_loads=False, numba=False, max_iteration=30)
    except pp.LoadflowNotConverged:
        return None
    return dict(net.res_bus.vm_pu)
