"""A balanced network of the plant: from series and device powers to what its meters read."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from twin.model.grid import Network, Terminal
from twin.network.conversion import Array, Circuit, Complex, Conversion, Index, Mask
from twin.network.elements import CONSUMERS

from .feeder import Layout, Loading, Solved
from .newton import Case, solve

_KEPT_LAYOUTS = 32
_DENSE_ENTRIES = 20_000


class BalancedFeeder:
    """A `Feeder` on pandapower's matrices."""

    def __init__(self, network: Network, name: str = "NAME") -> None:
        self._name = name
        self._has_warned = False
        self._network = network
        self._conversion = Conversion(network)
        self._has_ratings = bool(np.any(self._conversion.rated))
        self._row_of = {int(bus): row for row, bus in enumerate(network.net.bus.index)}
        links = network.net.dcline[network.net.dcline.in_service]
        link_losses = links.loss_mw + links.p_mw.abs() * links.loss_percent / 100
        self._dc_loss_mw = float(link_losses.sum())
        self._built = lru_cache(_KEPT_LAYOUTS)(self._build)

    def supplies(self, at: Terminal, opened: tuple[str, ...]) -> bool:
        """Whether a terminal has a supply while the branches `opened` are open."""
        circuit = self._built(Layout(opened)).case.circuit
        if at.table == "bus":
            return bool(circuit.node_of_bus[self._row_of[at.index]] < circuit.nodes)
        live = {self._conversion.branch_names[k] for k in circuit.ratings.element if k >= 0}
        return not live.isdisjoint(self._network.moved_with(at.element))

    def terminal_voltages(self, loading: Loading, state: Any = None) -> Array:
        """(step, terminal), in pu."""
        built = self._built(loading.layout)
        nodes = self._nodes(built, loading)
        v, _ = solve(built.case, self._injection(built, loading, self._factors(loading), nodes))
        return np.abs(_with_dead_node(v)[nodes]).T

    def solve(self, loading: Loading, state: Any = None) -> Solved:
        """The power flow of each step."""
        built = self._built(loading.layout)
        case = built.case
        circuit = case.circuit
        factors = self._factors(loading)
        nodes = self._nodes(built, loading)
        injection = self._injection(built, loading, factors, nodes)
        v, supplied = solve(case, injection)
        converged = ~np.isnan(v[0])
        if len(case.pv) and not self._has_warned:
            mvar = supplied.imag[circuit.regulators.nodes].T[converged]
            self._has_warned = self._conversion.warn_of_q_limits(self._name, circuit, mvar)
        imported = supplied.take(case.ref, 0).sum(axis=0)
        currents = built.end_currents.dot(v).reshape(2, len(circuit.ends), v.shape[1])
        powers = v.take(circuit.ends.T, 0) * currents.conj()
        loading_percent = self._loading_percent(circuit, currents, powers, converged)
        v = _with_dead_node(v)
        at_buses = v.take(circuit.node_of_bus, 0).T
        columns = {
            "converged": converged,
            "vm_pu": np.abs(at_buses),
            "va_degree": np.degrees(np.arctan2(at_buses.imag, at_buses.real)),
            "loading_percent": loading_percent,
            "import_mw": imported.real,
            "import_mvar": imported.imag,
            "loss_mw": powers.real.sum(axis=(0, 1)) + self._dc_loss_mw,
            "unserved_mw": built.unserved_mw(factors),
        }
        return Solved(columns, np.abs(v.take(nodes, 0)).T)

    def _nodes(self, built: "_Built", loading: Loading) -> Index:
        rows = [self._row_of[at.index] for at in loading.terminals]
        return built.case.circuit.node_of_bus.take(rows)

    def _factors(self, loading: Loading) -> Array:
        """(1 + series, step)."""
        series = self._conversion.elements.series
        return np.array([np.ones(len(loading.mva)), *(loading.series[name] for name in series)])

    def _injection(
        self, built: "_Built", loading: Loading, factors: Array, nodes: Index
    ) -> Complex:
        """(3, node, step): S₀, S₁ and S₂ of the grid's own elements and the devices."""
        injection = built.own_injection.dot(factors).reshape(3, built.case.size + 1, -1)
        injection[0, :-1] += built.case.circuit.fixed_mva[:, None]
        np.add.at(injection[0], nodes, loading.mva.T)
        if np.count_nonzero(loading.shunt_mvar):
            np.add.at(injection[2], nodes, 1j * loading.shunt_mvar.T)
        return injection[:, :-1]

    def _build(self, layout: Layout) -> "_Built":
        circuit = self._conversion.circuit(layout.opened, layout.taps)
        case = Case(circuit, self._conversion.options, self._network.enforce_q_limits)
        return _Built(case, self._conversion)

    def _loading_percent(
        self, circuit: Circuit, currents: Complex, powers: Complex, converged: Mask
    ) -> Array:
        """(step, line or transformer): its most loaded end against its rating, or NaN."""
        if not self._has_ratings:
            return np.full((currents.shape[-1], len(self._conversion.rated)), np.nan)
        ratings = circuit.ratings
        carried = np.abs(np.where(ratings.limits_mva[:, None], powers, currents))
        # The last row takes all other branches.
        highest = np.zeros((len(self._conversion.rated) + 1, currents.shape[-1]))
        np.fmax.at(highest, ratings.element, (carried / ratings.mva.T[..., None]).max(axis=0))
        return np.where(self._conversion.rated & converged[:, None], 100 * highest[:-1].T, np.nan)


class _Built:
    """One layout's case, with the matrices that take series and voltages to its results."""

    def __init__(self, case: Case, conversion: Conversion) -> None:
        self.case = case
        node_of_bus = case.circuit.node_of_bus
        buses = len(node_of_bus)
        at_nodes = sparse.csr_matrix(
            (np.ones(buses), (node_of_bus, np.arange(buses))), (case.size + 1, buses)
        )
        self.own_injection = _quick(
            sparse.block_diag([at_nodes] * 3) @ conversion.elements.matrix()
        )
        cut_off = sparse.identity(buses, format="csr")[node_of_bus == case.size]
        consumed = -conversion.elements.matrix(CONSUMERS).real
        self._cut_off_demand = _quick(sparse.hstack([cut_off] * 3) @ consumed)
        self.end_currents = _quick(sparse.vstack([case.y_from, case.y_to]))

    def unserved_mw(self, factors: Array) -> Array:
        """(step,): the demand of the consumers whose buses have no supply."""
        if not self._cut_off_demand.shape[0]:
            return np.zeros(factors.shape[1])
        return np.maximum(self._cut_off_demand @ factors, 0).sum(axis=0)


def _quick(matrix: Any) -> Any:
    """A small matrix multiplies faster dense."""
    return matrix.toarray() if np.prod(matrix.shape) <= _DENSE_ENTRIES else matrix.tocsr()


def _with_dead_node(v: Complex) -> Complex:
    """Buses with no supply have the node after the last."""
    return np.concatenate([v, v[:1] * np.nan])
