"""One network of the plant: from series and device powers to what its meters read."""

import copy
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from twin.model.grid import Network

from .newton import Case, Complex, Problem, at_voltage

_SIGNS = {"load": -1, "storage": -1, "sgen": 1, "gen": 1}
_KEPT_LAYOUTS = 32


class Injection(NamedTuple):
    bus: int
    mva: complex
    shunt_mvar: float = 0.0


class Layout(NamedTuple):
    """What changes a network's matrices."""

    opened: tuple[str, ...] = ()
    """As "line:ID" or "trafo:ID"."""
    taps: tuple[tuple[int, float], ...] = ()


class Feeder:
    def __init__(self, network: Network, impedance_factor: float = 1.0) -> None:
        net = self._net = copy.deepcopy(network.net)
        net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= impedance_factor
        self.row_of = {int(bus): row for row, bus in enumerate(net.bus.index)}
        self._series = list(dict.fromkeys(follower.profile for follower in network.followers))
        self._elements = self._by_series(network, _SIGNS)
        self._loads = self._by_series(network, ["load"])
        for table in _SIGNS:
            net[table]["scaling"] = 0.0
        links = net.dcline[net.dcline.in_service]
        self._dc_loss_mw = float(
            (links.loss_mw + links.p_mw.abs() * links.loss_percent / 100).sum()
        )
        self._ends, self._rated_ka = _ratings(net)
        self._case = lru_cache(_KEPT_LAYOUTS)(self._build)

    def dead_buses(self, opened: tuple[str, ...]) -> set[int]:
        case = self._case(Layout(opened))
        return set(self._net.bus.index[self._nodes(case) >= case.size])

    def problem(
        self, layout: Layout, series: Mapping[str, float], injections: Iterable[Injection]
    ) -> Problem:
        case = self._case(layout)
        by_bus = (self._elements @ self._factors(series)).reshape(3, -1)
        for bus, mva, shunt_mvar in injections:
            by_bus[0, self.row_of[bus]] += mva
            by_bus[2, self.row_of[bus]] += 1j * shunt_mvar
        by_node = np.zeros((3, case.size + 1), complex)
        np.add.at(by_node.T, self._nodes(case), by_bus.T)
        by_node[0, :-1] += case.fixed_mva
        return Problem(case, by_node[:, :-1])

    def results(
        self, problem: Problem, voltages: Complex | None, series: Mapping[str, float]
    ) -> dict[str, Any]:
        """The run file's row for this network, JSON-safe."""
        case, nodes = problem.case, self._nodes(problem.case)
        v = np.full(case.size, complex(np.nan, np.nan)) if voltages is None else voltages
        at_buses = np.append(v, np.nan)[nodes]
        slack = (v * np.conj(case.y_bus @ v) - at_voltage(problem.injection, np.abs(v)))[case.ref]
        ends = case.ppci["branch"][:, [F_BUS, T_BUS]].real.astype(np.int64).T
        currents = np.stack([case.y_from @ v, case.y_to @ v])
        amperes = np.abs(currents) / (np.sqrt(3) * case.ppci["bus"][ends, BASE_KV])
        loading = self._loading(case, amperes)
        demand = -(self._loads @ self._factors(series)).real.reshape(3, -1).sum(axis=0)
        return {
            "converged": voltages is not None,
            "vm_pu": np.abs(at_buses).tolist(),
            "va_degree": np.angle(at_buses, deg=True).tolist(),
            "loading_percent": (loading * np.nan if voltages is None else loading).tolist(),
            "import_mw": float(slack.real.sum()),
            "import_mvar": float(slack.imag.sum()),
            "loss_mw": float((v[ends] * np.conj(currents)).real.sum()) + self._dc_loss_mw,
            "unserved_mw": float(np.maximum(demand[nodes == case.size], 0).sum()),
        }

    def _factors(self, series: Mapping[str, float]) -> NDArray[np.float64]:
        return np.array([1.0, *(series[name] for name in self._series)])

    def _nodes(self, case: Case) -> NDArray[np.int64]:
        """Each bus's row in the matrices. Buses that are cut off share the one after the last."""
        return np.minimum(case.lookups["bus"][self._net.bus.index], case.size)

    def _build(self, layout: Layout) -> Case:
        net = copy.copy(self._net)
        for table in ("line", "trafo", "gen"):
            net[table] = net[table].copy()
        for branch in layout.opened:
            table, index = branch.split(":")
            net[table].loc[int(index), "in_service"] = False
        for trafo, tap in layout.taps:
            net.trafo.loc[trafo, "tap_pos"] = tap
        return Case(net)

    def _by_series(self, network: Network, tables: Iterable[str]) -> Any:
        """The matrix from 1 and the series' values to each bus's injection, by power of V."""
        net, buses = network.net, len(self.row_of)
        matrix = sparse.csr_matrix((3 * buses, 1 + len(self._series)), dtype=complex)
        for table in tables:
            rows = net[table]
            at = net.bus.index.get_indexer(rows.bus)
            on = rows.in_service.to_numpy(bool) & net.bus.in_service.to_numpy(bool)[at]
            for column, unit in [("p_mw", 1), ("q_mvar", 1j)][: 1 if table == "gen" else 2]:
                followed = np.zeros(len(rows), np.int64)
                for f in network.followers:
                    if (f.table, f.column) == (table, column):
                        followed[rows.index.get_indexer(f.index)] = 1 + self._series.index(
                            f.profile
                        )
                power = _SIGNS[table] * unit * on * (rows[column] * rows.scaling).to_numpy(float)
                for order, share in enumerate(_voltage_shares(rows, column[0])):
                    entries = (power * share, (order * buses + at, followed))
                    matrix += sparse.csr_matrix(entries, matrix.shape)
        return matrix

    def _loading(self, case: Case, amperes: NDArray[np.float64]) -> NDArray[np.float64]:
        live = case.ppci["internal"]["branch_is"]
        everywhere = np.zeros((2, len(live)))
        everywhere[:, live] = amperes
        return 100 * (everywhere[self._ends] / self._rated_ka).max(axis=0, initial=0.0)


def _voltage_shares(rows: Any, power: str) -> list[Any]:
    """The shares of each row's P or Q that are constant, go with V and go with V²."""
    if f"const_z_{power}_percent" not in rows:
        return [1.0]
    linear, square = (
        rows[f"const_{kind}_{power}_percent"].fillna(0).to_numpy(float) / 100 for kind in "iz"
    )
    return [1 - linear - square, linear, square]


def _ratings(net: Any) -> tuple[tuple[Any, Any], NDArray[np.float64]]:
    """For three windings of each branch: the end and row of its current, and its rated kA.

    pandapower lists lines, then transformers, then three-winding ones a winding at a time.
    """
    line, trafo, three = net.line, net.trafo, net.trafo3w
    count = len(line) + len(trafo)
    rows = np.tile(np.arange(count + len(three)), (3, 1))
    rows[:, count:] += len(three) * np.arange(3)[:, None]
    mva = (trafo.sn_mva * trafo.parallel * trafo.df).where(trafo.get("rated", trafo.sn_mva > 0))
    rated = [
        np.r_[
            line.max_i_ka * line.df * line.parallel,
            mva / trafo[f"vn_{side}_kv"] / np.sqrt(3),
            three[f"sn_{winding}_mva"] / three[f"vn_{winding}_kv"] / np.sqrt(3),
        ]
        for side, winding in [("hv", "hv"), ("lv", "mv"), ("lv", "lv")]
    ]
    return (np.array([[0], [1], [1]]), rows), np.array(rated, float)
