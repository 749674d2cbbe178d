"""From MATPOWER's matrices to a pandapower net with the same admittances.

pandapower's own converter moves the tap of a transformer that is listed from its low side, turns
its charging inductive, and makes some branches impedances, which have no rating.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.matlab_values import Matrix
from twin.readers.grids.plain import is_rating
from twin.readers.grids.tables import as_input_error, check_size, empty_net
from twin.readers.grids.unused import unused_costs
from twin.readers.grids.validation import listed, warn

_LABELS = {
    "bus": ["id", "kind", "pd", "qd", "gs", "bs", "area", "vm", "va", "kv"],
    "gen": ["bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status"],
    "branch": [
        "fbus",
        "tbus",
        "r",
        "x",
        "b",
        "rate",
        "rate_b",
        "rate_c",
        "ratio",
        "angle",
        "status",
    ],
}
_OPTIONAL = {
    "bus": {"vmax": 11, "vmin": 12},
    "gen": {"pmax": 8, "pmin": 9},
    "branch": {"angmin": 11, "angmax": 12},
}
"""Limits that a power flow does not need, with their columns counted from 0."""
FIELDS = ("baseMVA", *_LABELS)
_MAY_BE_INFINITE = ["area", "vm", "qmax", "qmin", "mbase", "rate", "rate_b", "rate_c"]
_PV = 2
_SLACK = 3
_ISOLATED = 4
_STAND_IN_KV = 100.0
# Rounding in a larger admittance than this one's inverse exceeds the power flow's tolerance.
_LEAST_IMPEDANCE_PU = 1e-7


@dataclass(frozen=True)
class Case:
    """A MATPOWER case's matrices, and which other fields it has."""

    matrices: dict[str, Matrix]
    bus_names: list[str]
    statements: tuple[str, ...] = ()
    """Those that changed the matrices after they were written down."""
    dc_lines: bool = False
    costs: bool = False


def net_from_case(case: Case, origin: str) -> pandapowerNet:
    """Buses and loads take the bus's number; branches and generators their row, from 1."""
    _refuse(origin, _bad_shapes(case))
    check_size(len(case.matrices["bus"]), origin)
    bus = _table(case, "bus")
    gen = _table(case, "gen")
    branch = _table(case, "branch")
    if (bus.kv == 0).all():  # a case in per unit only
        bus["kv"] = _STAND_IN_KV
    _refuse(origin, _bad_values(bus, gen, branch))
    bus.index = pd.Index(bus.id.to_numpy(int))
    net = empty_net()
    net.sn_mva = float(case.matrices["baseMVA"].item())
    with as_input_error(origin, "its matrices do not make a grid"):
        _add_buses(net, bus, case.bus_names)
        _add_generators(net, gen.astype({"bus": int}), bus)
        _add_branches(net, branch.astype({"fbus": int, "tbus": int}), origin)
    warn(origin, *_unused(case, net, branch))
    return net


def _table(case: Case, name: str) -> pd.DataFrame:
    """A matrix with named columns, and rows counted from 1. A limit that it lacks is NaN."""
    matrix = case.matrices[name]
    columns = {label: place for place, label in enumerate(_LABELS[name])} | _OPTIONAL[name]
    table = pd.DataFrame(matrix, index=range(1, len(matrix) + 1), dtype=float)
    return table.reindex(columns=list(columns.values())).set_axis(list(columns), axis=1)


def _unused(case: Case, net: pandapowerNet, branch: pd.DataFrame) -> Iterator[str]:
    if case.dc_lines:
        yield (
            "mpc.dcline is not used, as in MATPOWER without toggle_dcline. "
            "For a link that is controlled, add a `sop` device."
        )
    if case.costs and (net.gen.in_service.any() or net.sgen.in_service.any()):
        yield unused_costs("mpc.gencost")
    # To MATPOWER, an angle limit of 0 or of a full turn is none.
    limits = branch[["angmin", "angmax"]].abs()
    limited = ((limits > 0) & (limits < 360)).any(axis=1) & (branch.status > 0)
    if limited.any():
        yield (
            f"row {listed(branch.index[limited])} of mpc.branch has angle limits, which are "
            "neither kept nor checked. Compare them with the run's `va_degree`."
        )


def _refuse(origin: str, problems: Iterator[str]) -> None:
    if found := [f"{origin}: {problem}" for problem in problems]:
        raise InputError(*found)


def _bad_shapes(case: Case) -> Iterator[str]:
    if missing := [f"mpc.{field}" for field in FIELDS if field not in case.matrices]:
        yield f"does not set {', '.join(missing)}, so it is not a whole MATPOWER case."
        return
    base = case.matrices["baseMVA"]
    if base.size != 1 or not 0 < base.item() < np.inf:
        yield "mpc.baseMVA must be one number above 0."
    for name, labels in _LABELS.items():
        rows, columns = case.matrices[name].shape
        if not rows or columns < len(labels):
            yield (
                f"mpc.{name} has {rows} rows of {columns} columns. It needs a row of at least "
                f"{len(labels)}, as in MATPOWER's caseformat."
            )


def _bad_values(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> Iterator[str]:
    fed = gen.bus[gen.status > 0]
    finite = {
        name: np.isfinite(table[_LABELS[name]].drop(columns=_MAY_BE_INFINITE, errors="ignore")).all(
            axis=1
        )
        for name, table in {"bus": bus, "gen": gen, "branch": branch}.items()
    }
    checks = [
        *((name, ~good, "holds NaN or Inf. Write numbers") for name, good in finite.items()),
        ("bus", (bus.id % 1 != 0) | ~bus.id.between(0, 2**31), "needs a whole bus number"),
        ("bus", bus.id.duplicated(), "repeats a bus number. Give each bus its own"),
        ("bus", ~bus.kind.isin([1, 2, 3, 4]), "needs a bus type of 1, 2, 3 or 4"),
        ("bus", bus.kv <= 0, "needs a baseKV above 0"),
        (
            "bus",
            (bus.kind == _SLACK) & ~bus.id.isin(fed),
            "is a slack (type 3) with no generator in service. Add one to mpc.gen",
        ),
        ("gen", ~gen.bus.isin(bus.id), "names a bus that mpc.bus lacks. Correct it"),
        (
            "branch",
            ~branch.fbus.isin(bus.id) | ~branch.tbus.isin(bus.id),
            "names a bus that mpc.bus lacks. Correct it",
        ),
        ("branch", ~branch.status.isin([0, 1]), "needs a status of 0 or 1"),
        ("branch", branch.ratio < 0, "needs a ratio of 0 or more"),
    ]
    for name, wrong, problem in checks:
        if wrong.any():
            yield f"row {listed(wrong.index[wrong])} of mpc.{name} {problem}."
    if not (bus.kind == _SLACK).any():
        yield "has no slack. Give the substation's bus type 3 in mpc.bus."


def _add_buses(net: pandapowerNet, bus: pd.DataFrame, names: list[str]) -> None:
    pp.create_buses(
        net,
        len(bus),
        bus.kv.to_numpy(),
        index=bus.index,
        name=[n.strip() for n in names] if len(names) == len(bus) else list(map(str, bus.index)),
        in_service=(bus.kind != _ISOLATED).to_numpy(),
    )
    net.bus["min_vm_pu"] = bus.vmin
    net.bus["max_vm_pu"] = bus.vmax
    if len(loads := bus[(bus.pd != 0) | (bus.qd != 0)]):
        pp.create_loads(net, loads.index, loads.pd, loads.qd, index=loads.index)
    for shunt in bus[(bus.gs != 0) | (bus.bs != 0)].itertuples():
        pp.create_shunt(net, shunt.Index, q_mvar=-shunt.bs, p_mw=shunt.gs)


def _add_generators(net: pandapowerNet, gen: pd.DataFrame, bus: pd.DataFrame) -> None:
    """The first running generator of a PV or slack bus holds its voltage, and the rest are `sgen`s.

    As in MATPOWER, the voltage is the last running generator's Vg, and the generators of a PV bus
    share its reactive power. So the first one has the sum of their limits, and the rest give none.
    """
    kind = gen.bus.map(bus.kind)
    running = (gen.status > 0) & (kind != _ISOLATED)
    holds_voltage = running & ~gen.bus.where(running).duplicated() & kind.isin([_PV, _SLACK])
    by_bus = gen[running].groupby("bus")
    holders = gen[holds_voltage].assign(
        vg=by_bus.vg.transform("last"),
        qmin=by_bus.qmin.transform("sum", min_count=1),
        qmax=by_bus.qmax.transform("sum", min_count=1),
    )
    for slack in holders[kind[holders.index] == _SLACK].itertuples():
        limits = {"min_p_mw": slack.pmin, "max_p_mw": slack.pmax}
        limits |= {"min_q_mvar": slack.qmin, "max_q_mvar": slack.qmax}
        pp.create_ext_grid(net, slack.bus, slack.vg, bus.va[slack.bus], index=slack.Index, **limits)
    held = holders[kind[holders.index] == _PV]
    if len(held):
        limits = {"min_q_mvar": held.qmin, "max_q_mvar": held.qmax}
        pp.create_gens(net, held.bus, held.pg, held.vg, index=held.index, **limits)
    rest = gen[~holds_voltage]
    if len(rest):
        q_mvar = rest.qg.where(kind[rest.index] != _PV, 0.0)
        in_service = running[rest.index]
        pp.create_sgens(net, rest.bus, rest.pg, q_mvar, index=rest.index, in_service=in_service)


def _add_branches(net: pandapowerNet, branch: pd.DataFrame, origin: str) -> None:
    branch = branch.assign(
        from_kv=branch.fbus.map(net.bus.vn_kv),
        to_kv=branch.tbus.map(net.bus.vn_kv),
        ratio=branch.ratio.replace(0, 1),
        rate=branch.rate.where(is_rating(branch.rate)),
        # MATPOWER removes every branch that ends at an isolated bus.
        on=(branch.status > 0)
        & branch.fbus.map(net.bus.in_service)
        & branch.tbus.map(net.bus.in_service),
    )
    transforms = (branch.ratio != 1) | (branch.angle != 0) | (branch.from_kv != branch.to_kv)
    short = ~transforms & (np.hypot(branch.r, branch.x) < _LEAST_IMPEDANCE_PU)
    if len(lines := branch[~transforms & ~short]):
        _add_lines(net, lines)
    if len(transformers := branch[transforms]):
        _add_transformers(net, transformers)
    if len(ties := branch[short]):
        pp.create_switches(net, ties.fbus, ties.tbus, "b", closed=ties.on, index=ties.index)
        warn(
            origin,
            f"row {listed(ties.index)} of mpc.branch has next to no impedance, and is read as a "
            "switch, which has no rating. To keep it as a branch, give it 1e-7 pu or more.",
        )
    # Only a line can carry charging, so that of the others goes to their two buses.
    for other in branch[(transforms | short) & branch.on & (branch.b != 0)].itertuples():
        half_mvar = other.b / 2 * net.sn_mva
        pp.create_shunt(net, other.fbus, q_mvar=-half_mvar / other.ratio**2)
        pp.create_shunt(net, other.tbus, q_mvar=-half_mvar)


def _add_lines(net: pandapowerNet, lines: pd.DataFrame) -> None:
    base_ohm = lines.to_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        lines.fbus,
        lines.tbus,
        length_km=1.0,
        r_ohm_per_km=lines.r * base_ohm,
        x_ohm_per_km=lines.x * base_ohm,
        c_nf_per_km=1e9 * lines.b / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=lines.rate / (np.sqrt(3) * lines.to_kv),
        in_service=lines.on,
        index=lines.index,
    )
    net.line["limits_mva"] = True  # rateA limits apparent power, whatever the voltage


def _add_transformers(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """The ratio goes into the rated voltage of the from side, whichever side that is."""
    down = branch.from_kv >= branch.to_kv
    tapped_kv = branch.from_kv * branch.ratio
    sn_mva = branch.rate.fillna(net.sn_mva)
    percent = 100 * sn_mva / net.sn_mva
    # pandapower starts from a DC flow, which divides by each reactance.
    x = branch.x.where(branch.x != 0, 1e-6 * branch.r)
    pp.create_transformers_from_parameters(
        net,
        branch.fbus.where(down, branch.tbus),
        branch.tbus.where(down, branch.fbus),
        sn_mva=sn_mva,
        vn_hv_kv=tapped_kv.where(down, branch.to_kv),
        vn_lv_kv=branch.to_kv.where(down, tapped_kv),
        vkr_percent=percent * branch.r,
        vk_percent=percent * np.copysign(np.hypot(branch.r, x), x),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch.angle.where(down, -branch.angle),
        in_service=branch.on,
        index=branch.index,
    )
    net.trafo["rated"] = branch.rate.notna()
    net.trafo["limits_mva"] = True
