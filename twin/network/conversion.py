"""The one conversion of a grid's pandapower tables, which serves plant and controller alike.

Powers are in MVA, and voltages per unit, so currents and admittances are per unit on 1 MVA. A node
is a bus, a group of buses joined by closed switches, or a point that pandapower adds, such as the
open end of a cable or the star point of a three-winding transformer.
"""

import copy
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from twin.errors import InputWarning
from twin.model.grid import Network, loading_limits_percent
from twin.network.elements import Elements
from twin.readers.grids import FLOW_OPTIONS
from twin.readers.grids.validation import listed

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

_RATED_TABLES = ("line", "trafo", "trafo3w")


class Ratings(NamedTuple):
    """What each branch may carry. A three-winding transformer is a branch for each winding."""

    element: Index
    """Its place in `Conversion.branch_names`, or -1 for one that is no line or transformer."""
    mva: Array
    """(branch, 2): the rating of each end at 1 pu, or infinity."""
    limits_mva: Mask
    """Whether the rating is on apparent power. Otherwise it is on current."""
    limit: Array
    """The share of the rating above which the branch is overloaded."""


class Regulators(NamedTuple):
    """The nodes where generators hold the voltage, and those generators' summed limits."""

    nodes: Index
    min_mvar: Array
    max_mvar: Array

    def excess_mvar(self, mvar: Array) -> Array:
        """Q − clip(Q, Qmin, Qmax), for (..., regulated node) reactive powers."""
        return mvar - np.clip(mvar, self.min_mvar, self.max_mvar)


@dataclass(frozen=True, eq=False)
class Circuit:
    """The part of a grid that has a supply, with given branches open and given tap positions."""

    case: dict[str, Any]
    """pandapower's internal bus, generator and branch matrices."""
    nodes: int
    node_of_bus: Index
    """For each row of `net.bus`. Buses with no supply get the number after the last node."""
    ends: Index
    """(branch, 2): the nodes at the start and the end."""
    ratings: Ratings
    regulators: Regulators
    fixed_mva: Complex
    """By node: what DC lines inject."""

    def by_node(self, by_bus: Complex) -> Complex:
        """Sum (..., bus) injections at their nodes."""
        summed = np.zeros((*by_bus.shape[:-1], self.nodes + 1), dtype=complex)
        np.add.at(summed.T, self.node_of_bus, by_bus.T)
        return summed[..., :-1]


class Conversion:
    """A network split into its elements' injections, and a circuit for each switching state."""

    def __init__(self, network: Network) -> None:
        net = copy.deepcopy(network.net)
        if network.enforce_q_limits:
            net.sgen["q_mvar"] = limited_q_mvar(net.sgen)
        self.elements = Elements(network, net)
        self.branch_names = [f"{table}:{i}" for table in _RATED_TABLES for i in net[table].index]
        self._ratings = _ratings(net)
        self.rated = np.zeros(len(self.branch_names), dtype=bool)
        """For each of `branch_names`, whether it has a rating."""
        self.rated[self._ratings.element[np.isfinite(self._ratings.mva).any(axis=1)]] = True
        self._network = network
        _init_runpp_options(
            net,
            init="auto",
            max_iteration=30,
            tolerance_mva=1.0,  # the plant scales each network by a tolerance of its own
            lightsim2grid=False,
            **FLOW_OPTIONS,
        )
        _add_auxiliary_elements(net)
        self.options = dict(net._options)
        """pandapower's options for a power flow."""
        self._net = net

    def circuit(
        self, opened: Collection[str] = (), taps: Iterable[tuple[str, float]] = ()
    ) -> Circuit:
        """Branches are named as "line:ID", and `taps` pairs such a name with a position."""
        net = copy.copy(self._net)
        for table in _RATED_TABLES:
            net[table] = net[table].copy()
        net["_options"] = dict(self.options)
        net["_pd2ppc_lookups"] = {**net["_pd2ppc_lookups"], "bus": np.array([], dtype=np.int64)}
        for name in opened:
            _set(net, name, "in_service", False)
        for leader, position in taps:
            for name in self._network.moved_with(leader):
                _set(net, name, "tap_pos", position)
        case = _pd2ppc(net)[1]
        nodes = len(case["bus"])
        node_of_bus = net._pd2ppc_lookups["bus"][net.bus.index]
        ends = case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp)
        return Circuit(
            case=case,
            nodes=nodes,
            node_of_bus=np.where(node_of_bus < 0, nodes, np.minimum(node_of_bus, nodes)),
            ends=ends,
            ratings=self._ratings_in(case),
            regulators=_regulators(case),
            fixed_mva=_at_generator_nodes(case, idx_gen.PG).astype(complex),
        )

    def _ratings_in(self, case: dict[str, Any]) -> Ratings:
        """Those of the branches in service. pandapower lists the ones with no rating last."""
        in_service = np.flatnonzero(case["internal"]["branch_is"])
        rows = np.minimum(in_service, len(self._ratings.element) - 1)
        return Ratings._make(column[rows] for column in self._ratings)

    def warn_of_q_limits(self, name: str, circuit: Circuit, mvar: Array) -> bool:
        """Warn of generators that pass their limits to give the (point, regulated node) `mvar`.

        `name` is the network's. Returns whether there are any.
        """
        net = self._network.net
        excess = np.abs(circuit.regulators.excess_mvar(mvar))
        passed = (excess > 1e-6 * np.abs(mvar)).any(axis=0)
        if self._network.enforce_q_limits or not passed.any():
            return False
        buses = net.bus.index[np.isin(circuit.node_of_bus, circuit.regulators.nodes[passed])]
        links = net.dcline[net.dcline.from_bus.isin(buses) | net.dcline.to_bus.isin(buses)]
        tables = {"gen": net.gen[net.gen.bus.isin(buses)], "dcline": links}
        named = [
            f"{table} {i}" for table, rows in tables.items() for i in rows.index[rows.in_service]
        ]
        warnings.warn(
            f"networks.{name}: the reactive limits of {listed(named)} are passed to hold the "
            "voltage, so voltages look better than they would be. To apply the limits, set "
            "`enforce_q_limits = true` on this network.",
            InputWarning,
            stacklevel=2,
        )
        return True


def limited_q_mvar(generators: Any) -> Any:
    """The set reactive powers of static generators, brought within their limits."""
    return generators.q_mvar.clip(generators.get("min_q_mvar"), generators.get("max_q_mvar"))


def _set(net: Any, name: str, column: str, value: float) -> None:
    table, index = name.split(":")
    net[table].loc[int(index), column] = value


def _at_generator_nodes(case: dict[str, Any], column: int) -> Array:
    nodes = case["gen"][:, idx_gen.GEN_BUS].astype(np.intp)
    return np.bincount(nodes, case["gen"][:, column], len(case["bus"])).astype(float)


def _regulators(case: dict[str, Any]) -> Regulators:
    nodes = np.flatnonzero(case["bus"][:, idx_bus.BUS_TYPE] == idx_bus.PV)
    return Regulators(
        nodes,
        _at_generator_nodes(case, idx_gen.QMIN)[nodes],
        _at_generator_nodes(case, idx_gen.QMAX)[nodes],
    )


def _ratings(net: Any) -> Ratings:
    """In pandapower's order, with one last row that stands for every other kind of branch."""
    parts = []
    first = 0
    for table in _RATED_TABLES:
        rows = net[table]
        windings = 3 if table == "trafo3w" else 1
        limits_mva = rows.reindex(columns=["limits_mva"]).limits_mva.eq(True).fillna(False)
        limits_mva = limits_mva.to_numpy(bool)
        mva = _end_ratings_mva(net, table, limits_mva)
        part = Ratings(
            element=np.tile(first + np.arange(len(rows)), windings),
            mva=np.where(mva > 0, mva, np.inf),
            limits_mva=np.tile(limits_mva, windings),
            limit=np.tile(loading_limits_percent(rows) / 100, windings),
        )
        parts.append(part)
        first += len(rows)
    parts.append(Ratings(np.array([-1]), np.full((1, 2), np.inf), np.zeros(1, bool), np.ones(1)))
    return Ratings(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _end_ratings_mva(net: Any, table: str, limits_mva: Mask) -> Array:
    """(branch, 2). A rated current I counts as √3·I·Vn, with Vn the bus's nominal voltage."""
    rows = net[table]

    def bus_kv(side: str) -> Array:
        return net.bus.vn_kv[rows[f"{side}_bus"]].to_numpy(float)

    def winding(side: str, mva: Any) -> Array:
        off_nominal = bus_kv(side) / rows[f"vn_{side}_kv"].to_numpy(float)
        return mva.to_numpy(float) * np.where(limits_mva, 1.0, off_nominal)

    if table == "line":
        ka = (rows.max_i_ka * rows.df * rows.parallel).to_numpy(float)
        return np.sqrt(3) * np.column_stack([ka * bus_kv("from"), ka * bus_kv("to")])
    if table == "trafo":
        rated = rows.get("rated", rows.sn_mva > 0).astype(bool)
        mva = (rows.sn_mva * rows.df * rows.parallel).where(rated)
        return np.column_stack([winding("hv", mva), winding("lv", mva)])
    star_point = np.full(len(rows), np.inf)
    return np.vstack(
        [
            np.column_stack([winding("hv", rows.sn_hv_mva), star_point]),
            np.column_stack([star_point, winding("mv", rows.sn_mv_mva)]),
            np.column_stack([star_point, winding("lv", rows.sn_lv_mva)]),
        ]
    )
