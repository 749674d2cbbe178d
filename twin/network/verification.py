"""The check of the controller's model against pandapower, before a run."""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from twin.errors import InputError, InputWarning
from twin.model.clock import moments_of
from twin.model.grid import Network
from twin.model.view import View
from twin.network.conversion import Conversion
from twin.network.elements import voltage_shares
from twin.network.flow import PowerFlow
from twin.network.import_limits import unreachable_limits
from twin.network.phases.verification import phase_difference
from twin.network.system import System
from twin.network.tables import tables_of
from twin.readers.grids import FLOW_OPTIONS

_TOLERANCE_PU = 1e-6
_IMPORT_TOLERANCE = 1e-4
"""As a share of all the power that the grid's elements draw and give."""
_ROUNDING_MW = 1e-6
_LOAD_LEVELS = (1.0, 0.3, 0.0)


def verify(view: View, strict: bool = False) -> dict[str, float]:
    """Each network's greatest voltage difference between the two, in pu.

    Raises `InputError` where voltages or imports differ. With `strict`, it also does for a limit
    at a substation that can never be kept, which is otherwise a warning.
    """
    differences = {}
    problems = []
    for name, network in view.networks.items():
        try:
            if network.phases == 3:
                differences[name] = phase_difference(view, name)
            else:
                differences[name] = _difference(network)
        except InputError as error:
            problems += [f"networks.{name}.grid: {problem}" for problem in error.problems]
        if network.phases == 3 and view.control.model != "sensitivity":
            problems.append(
                f"control.model: {view.control.model} has no phases, and {name} is solved phase by "
                "phase. Remove this key."
            )
    if problems:
        raise InputError(*problems)
    _warn_of_q_limits(view)
    for sentence, always in unreachable_limits(view):
        if always and strict:
            raise InputError(sentence)
        warnings.warn(sentence, InputWarning, stacklevel=2)
    return differences


def _difference(network: Network) -> float:
    model = PowerFlow(tables_of(network, (), {}), [])
    buses = list(model.tables.node_of)
    nodes = list(model.tables.node_of.values())
    # A file's nominal load can be more than its grid carries, with series that never reach it.
    for level in _LOAD_LEVELS:
        series = np.full((1, len(model.tables.series)), level)
        flow = model.solve(series, np.empty((1, 0)))
        ours = pd.Series(np.abs(flow.voltage[0, nodes]), buses)
        solved = _pandapower(network, level, ours) if np.isfinite(flow.import_mw[0]) else None
        if solved is not None:
            difference = _compare_voltages(ours, solved.res_bus.vm_pu[buses])
            size_mva = np.abs(model.own_injection(series)).sum()
            _compare_imports(flow.import_mw[0], solved.res_ext_grid.p_mw.sum(), size_mva)
            return difference
    raise InputError(
        "the controller's power flow and pandapower's do not both converge, even at low load; "
        "check the units of the grid's loads and impedances"
    )


def _compare_voltages(ours: pd.Series, theirs: pd.Series) -> float:
    differences = (ours - theirs).abs().fillna(np.inf)
    worst = differences.idxmax()
    if differences[worst] > _TOLERANCE_PU:
        raise InputError(
            f"the controller's model gives {ours[worst]:.6f} pu at bus {worst}, and pandapower "
            f"{theirs[worst]:.6f} pu; look for an unusual element near that bus"
        )
    return float(differences[worst])


def _compare_imports(ours_mw: float, theirs_mw: float, size_mva: float) -> None:
    if abs(ours_mw - theirs_mw) > _IMPORT_TOLERANCE * (size_mva + abs(theirs_mw)) + _ROUNDING_MW:
        raise InputError(
            f"the controller's model imports {ours_mw:.6g} MW, and pandapower {theirs_mw:.6g} MW; "
            "look for an unusual element on the slack's bus"
        )


def _pandapower(network: Network, level: float, vm_pu: pd.Series) -> Any:
    """The net as `runpp` solves it with every series at `level`, or None."""
    net = copy.deepcopy(network.net)
    net["user_pf_options"] = {}
    for follower in network.followers:
        net[follower.table].loc[follower.index, follower.column] *= level
    # pandapower's own voltage-dependent loads would rescale generators on the same bus.
    voltage = net.load.bus.map(vm_pu).fillna(1.0).to_numpy(float)
    for column in ("p_mw", "q_mvar"):
        net.load[column] *= (voltage_shares(net.load, column) * voltage ** np.c_[:3]).sum(axis=0)
    options = FLOW_OPTIONS | {"enforce_q_lims": network.enforce_q_limits}
    try:
        pp.runpp(net, max_iteration=30, **options)
    except pp.LoadflowNotConverged:
        return None
    return net


def _warn_of_q_limits(view: View) -> None:
    """On the first day's forecast, uncontrolled. The plant warns of what it meets in the run."""
    unlimited = [
        name
        for name, network in view.networks.items()
        if len(network.net.gen) + len(network.net.dcline) and not network.enforce_q_limits
    ]
    if not unlimited:
        return
    system = System(view)
    series = system.forecast(0)
    injections = system.replay(moments_of(view.clock, 0), series, system.initial_states(), {})[0]
    for name in unlimited:
        drivers = system.drivers(name, series)
        mvar = system.networks[name].regulating_mvar(drivers, injections[:, system.span[name]])
        conversion = Conversion(view.networks[name])
        conversion.warn_of_q_limits(name, conversion.circuit(), mvar)
