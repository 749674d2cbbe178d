"""One network as arrays, taken from pandapower's own bus and branch tables.

Everything is per unit on 1 MVA, so powers are in MW and Mvar. A node is a bus, a group of buses
joined by closed switches, or a point that pandapower adds, such as the open end of a cable.
"""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from scipy.interpolate import CubicSpline

from twin.model.grid import Network
from twin.readers.grids import FLOW_OPTIONS

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.intp]


@dataclass(frozen=True)
class Branches:
    """Pi sections, each behind an ideal transformer at its start."""

    impedance: Complex
    reverse_impedance: Complex
    start_shunt: Complex
    end_shunt: Complex
    ratio: Complex

    def admittances(self) -> Complex:
        """(..., 2, 2): the currents into both ends, from the voltages there."""
        forward, back, ratio = 1 / self.impedance, 1 / self.reverse_impedance, self.ratio
        start = [(forward + self.start_shunt) / abs(ratio) ** 2, -forward / ratio.conj()]
        end = [-back / ratio, back + self.end_shunt]
        return np.stack([np.stack(start, axis=-1), np.stack(end, axis=-1)], axis=-2)

    def stacked(self) -> Complex:
        return np.stack([getattr(self, field.name) for field in fields(self)], axis=-1)


@dataclass(frozen=True)
class Tap:
    """A branch whose values follow a tap position, exactly at whole ones."""

    branch: int
    curve: CubicSpline

    def at(self, positions: Array) -> Branches:
        return Branches(*self.curve(positions).T)


@dataclass(frozen=True)
class Tables:
    node_of: dict[int, int]
    """By bus id, for the buses that have a supply."""
    shunt: Complex
    slacks: Index
    regulated: Index
    """The nodes where a generator holds the voltage."""
    held_voltage: Complex
    """By node; meaningful at slacks and regulated nodes."""
    ends: Index
    """(branch, 2)."""
    branches: Branches
    ratings: Array
    """(branch, 2): the greatest current at each end, or infinity."""
    branch_names: list[str]
    taps: dict[int, Tap]
    """By transformer id."""
    series: tuple[str, ...]
    injection: Complex
    """(power of the voltage, 1 + series, node): the grid's own loads and generators."""

    @property
    def nodes(self) -> int:
        return len(self.shunt)


def tables_of(
    network: Network, opened: Collection[str], tapped: dict[int, Sequence[int]]
) -> Tables:
    """`opened` names branches as "line:ID"; `tapped` gives transformers' tap positions."""
    net = copy.deepcopy(network.net)
    for name in opened:
        table, index = name.split(":")
        net[table].loc[int(index), "in_service"] = False
    _add_auxiliary_elements(net)
    case = _case(net)
    bus, gen, lookup = case["bus"], case["gen"], net._pd2ppc_lookups["bus"]
    node_of = {int(b): int(lookup[b]) for b in network.net.bus.index if 0 <= lookup[b] < len(bus)}
    held = np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    held[gen[:, idx_gen.GEN_BUS].astype(int)] *= gen[:, idx_gen.VG]
    ends = case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp)
    names, ratings = _named_ratings(net, case)
    series = tuple(dict.fromkeys(follower.profile for follower in network.followers))
    injection = _injection(net, case, network, node_of, series)
    return Tables(
        node_of=node_of,
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        slacks=np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF),
        regulated=np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.PV),
        held_voltage=held,
        ends=ends,
        branches=_branches(case),
        ratings=ratings * bus[ends, idx_bus.BASE_KV],
        branch_names=names,
        taps={
            trafo: _tap(net, trafo, names.index(f"trafo:{trafo}"), positions)
            for trafo, positions in tapped.items()
            if f"trafo:{trafo}" in names
        },
        series=series,
        injection=injection,
    )


def _case(net: Any) -> dict[str, Any]:
    """pandapower's internal case, with only what is in service and supplied."""
    net["user_pf_options"] = {}
    _init_runpp_options(net, init="flat", max_iteration="auto", tolerance_mva=1e-8, **FLOW_OPTIONS)
    net["_pd2ppc_lookups"] = {**net["_pd2ppc_lookups"], "bus": np.array([], dtype=np.int64)}
    return _pd2ppc(net)[1]


def _branches(case: dict[str, Any]) -> Branches:
    table, base = case["branch"].real, case["baseMVA"]

    def pair(real: int, imaginary: int) -> Complex:
        return table[:, real] + 1j * table[:, imaginary]

    impedance, shunt = pair(idx_brch.BR_R, idx_brch.BR_X), pair(idx_brch.BR_G, idx_brch.BR_B)
    ratio = np.where(table[:, idx_brch.TAP] == 0, 1, table[:, idx_brch.TAP])
    return Branches(
        impedance / base,
        (impedance + pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)) / base,
        shunt * base / 2,
        (shunt + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) * base / 2,
        ratio * np.exp(1j * np.radians(table[:, idx_brch.SHIFT])),
    )


def _named_ratings(net: Any, case: dict[str, Any]) -> tuple[list[str], Array]:
    """Each branch's name, and the ratings of its ends in MVA per kV."""
    in_service = case["internal"]["branch_is"]
    names = np.full(len(in_service), "", dtype=object)
    ratings = np.full((len(in_service), 2), np.inf)
    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        rows, here = net[table], ratings[first:last]
        if table == "line":
            here[:] = (np.sqrt(3) * rows.max_i_ka * rows.df * rows.parallel).to_numpy()[:, None]
        elif table == "trafo":
            mva = (rows.sn_mva * rows.df * rows.parallel).where(rows["rated"].astype(bool))
            here[:] = mva.to_numpy(float)[:, None] / rows[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
        elif table == "trafo3w":
            for k, side in enumerate(["hv", "mv", "lv"]):
                winding = here[k * len(rows) : (k + 1) * len(rows)]
                winding[:, min(k, 1)] = rows[f"sn_{side}_mva"] / rows[f"vn_{side}_kv"]
        else:
            continue
        names[first:last] = np.resize([f"{table}:{i}" for i in rows.index], last - first)
    return list(names[in_service]), np.where(ratings > 0, ratings, np.inf)[in_service]


def _tap(net: Any, trafo: int, branch: int, positions: Sequence[int]) -> Tap:
    knots, values = range(positions[0] - 1, positions[-1] + 2), []
    for position in knots:
        net.trafo.loc[trafo, "tap_pos"] = position
        values.append(_branches(_case(net)).stacked()[branch])
    return Tap(branch, CubicSpline(knots, values))


def _injection(
    net: Any,
    case: dict[str, Any],
    network: Network,
    node_of: dict[int, int],
    series: tuple[str, ...],
) -> Complex:
    bus, gen = case["bus"], case["gen"]
    injection = np.zeros((3, 1 + len(series), len(bus)), dtype=complex)
    injection[0, 0] = -bus[:, idx_bus.PD] - 1j * bus[:, idx_bus.QD]
    at = gen[:, idx_gen.GEN_BUS].astype(int)
    fed = bus[at, idx_bus.BUS_TYPE] != idx_bus.REF
    np.add.at(injection[0, 0], at[fed], gen[fed, idx_gen.PG])
    for table, sign in [("load", -1), ("storage", -1), ("sgen", 1), ("gen", 1)]:
        rows = net[table][net[table].in_service & net[table].bus.isin(node_of)]
        if table == "gen":
            rows = rows[~rows.slack.astype(bool)]
        nodes = np.array([node_of[b] for b in rows.bus], dtype=int)
        for column, unit in [("p_mw", 1), ("q_mvar", 1j)][: 1 if table == "gen" else 2]:
            power = sign * unit * (rows[column] * rows.scaling).to_numpy(float)
            driver = np.zeros(len(rows), dtype=int)
            for follower in network.followers:
                if (follower.table, follower.column) == (table, column):
                    driver[rows.index.isin(follower.index)] = 1 + series.index(follower.profile)
            np.add.at(injection[0, 0], nodes, -power)
            for exponent, share in enumerate(voltage_shares(rows, column)):
                np.add.at(injection[exponent], (driver, nodes), power * share)
    return injection if injection[1:].any() else injection[:1]


def voltage_shares(rows: Any, column: str) -> Array:
    """(3, row): the shares of a power that go with 1, with V and with V²."""
    shares = [f"const_{kind}_{column[0]}_percent" for kind in "iz"]
    current, impedance = np.nan_to_num(rows.reindex(columns=shares).to_numpy(float)).T / 100
    return np.stack([1 - current - impedance, current, impedance])
