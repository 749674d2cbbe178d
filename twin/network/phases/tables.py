"""A network as the arrays of the controller's flow by phase, taken from OpenDSS's own matrices.

A node is one phase of a bus. Voltages are in pu of the bus's base to earth, and powers in MVA.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from twin.model.grid import Network, loading_limits_percent
from twin.network.conversion import Array, Complex, Index
from twin.network.phases.circuit import Circuit
from twin.network.phases.loads import loads_of

_SAMPLED_TAPS = np.array([-8.0, 0.0, 8.0])


class Block(NamedTuple):
    """One element's admittances between those of its conductors that are on a live node."""

    nodes: Index
    admittance: Complex
    first_phases: int
    """How many of the nodes, from the start, are phases of its first terminal."""


class PhaseTap(NamedTuple):
    """A transformer's admittances as Y₀ + Y₁/r + Y₂/r², with r the ratio that its tap sets."""

    element: str
    nodes: Index
    terms: Complex
    neutral: float
    step: float

    def at(self, positions: Array) -> Complex:
        """(..., node, node), for positions of any shape."""
        ratio = 1 + self.step * (np.asarray(positions)[..., None] - self.neutral)
        return np.tensordot(ratio ** -np.arange(3.0), self.terms, 1)


class PhaseTables:
    """The nodes, admittances and loads of a network in one switching state."""

    def __init__(
        self,
        network: Network,
        opened: Collection[str],
        tapped: Collection[str],
        first_values: Mapping[str, float] | None = None,
    ) -> None:
        """Devices stand on the transformers `tapped`. Own controls start as they settle under
        `first_values` of the series."""
        self._circuit = circuit = Circuit(network)
        self._opened = tuple(opened)
        self.series = circuit.series
        self.unbalance_limit = network.unbalance_max_percent
        circuit.arrange(opened, {})
        circuit.load(np.array([1.0, *((first_values or {}).get(n, 1.0) for n in self.series)]))
        has_settled = circuit.solve(controls=True)[0]
        self.positions = circuit.positions() if has_settled else circuit.first_positions
        circuit.arrange(opened, self.positions)
        circuit.load(np.ones(1 + len(self.series)))
        circuit.solve(controls=False)
        self._take_nodes(network)
        self._take_sources()
        volts = np.append(0, circuit.dss.YNodeVarray.view(complex))
        self.loads = loads_of(circuit, self._node_of, self._base_kv, volts)
        self._take_ratings(network)
        self.taps = {
            element: [self._tap(one) for one in network.moved_with(element) if self._is_live(one)]
            for element in tapped
            if any(map(self._is_live, network.moved_with(element)))
        }
        self._moving = {*self.positions, *(t.element for own in self.taps.values() for t in own)}
        still = {circuit.name_of(element) for element in self._moving}
        self._still = self._matrix([b for name, b in self._blocks.items() if name not in still])
        self.losses = (self._still + self._still.conj().T) / 2
        """G, with which the losses are Vᴴ·G·V. Transformers with a moving tap are left out."""
        self._factorise()

    @property
    def nodes(self) -> int:
        """How many there are."""
        return len(self._base_kv)

    @property
    def injection(self) -> Complex:
        """(1, 1 + series, node): what the grid's own units inject at their rated voltages."""
        at_nodes = abs(self.loads.across.sign())
        shares = at_nodes / at_nodes.sum(axis=1)[:, None]
        by_entry = [
            sum(unit * self.loads.power[k] * (self.loads.series[k] == entry) for k, unit in _UNITS)
            for entry in range(1 + len(self.series))
        ]
        return -(np.array(by_entry) @ shares)[None]

    def at(self, positions: Mapping[str, float]) -> Self:
        """These tables with the regulators and capacitors in other positions."""
        other = copy.copy(self)
        other.positions = {**self.positions, **positions}
        self._circuit.arrange(self._opened, other.positions)
        self._circuit.rebuild()
        names = map(self._circuit.name_of, other.positions)
        other._blocks = self._blocks | {name: self._block(name) for name in names}
        other._factorise()
        return other

    def block_of(self, element: str) -> Block:
        """A transformer's or capacitor's admittances, as they are in Y."""
        return self._blocks[self._circuit.name_of(element)]

    def distances(self) -> Any:
        """(node, node), sparse: about the impedance between neighbours on the same phase."""
        rows, columns, values = sparse.find(self._admittance)
        is_along = self.phase[rows] == self.phase[columns]
        where = rows[is_along], columns[is_along]
        return sparse.csr_matrix((1 / abs(values[is_along]), where), self._admittance.shape)

    def rise(self, current: Complex) -> Complex:
        """Z·I: the voltages that (point, node) currents add."""
        return self._factors.solve(current.T).T if len(current) else current

    def _factorise(self) -> None:
        moving = self._matrix([self.block_of(one) for one in sorted(self._moving)])
        self._admittance = self._still + moving
        self._factors = splu(sparse.csc_array(self._admittance + self.sources))
        self.no_load = self.rise(self.source_current[None])[0]
        blocks = [self._blocks[name] for name in self._rated]
        self.loading = sparse.csr_array(
            (
                np.concatenate([[], *(b.admittance[: b.first_phases].ravel() for b in blocks)]),
                np.concatenate([[], *(np.tile(b.nodes, b.first_phases) for b in blocks)]),
                np.cumsum([0, *(len(b.nodes) for b in blocks for _ in range(b.first_phases))]),
            ),
            (len(self.ratings), self.nodes),
        )
        """(rated phase, node): its current from the voltages."""

    def _take_nodes(self, network: Network) -> None:
        circuit = self._circuit
        rows, phases, self._base_kv = circuit.nodes()
        self._node_of = np.arange(-1, len(rows))
        names = [name.lower() for name in circuit.dss.PDElements.AllNames]
        self._source_names = [f"vsource.{source.Name}" for source in circuit.dss.Vsources]
        blocks = {name: self._block(name) for name in names}
        _, island = connected_components(abs(self._matrix([*blocks.values()])) > 0, directed=False)
        fed = np.concatenate([self._block(name).nodes for name in self._source_names])
        live = np.isin(island, island[fed])
        self._blocks = blocks
        if not live.all():
            self._node_of[1:] = np.where(live, np.cumsum(live) - 1, -1)
            self._base_kv = self._base_kv[live]
            self._blocks = {name: self._block(name) for name in names}
        buses = network.net.bus.index.to_numpy()[rows[live]]
        self.phase = phases[live]
        """By node: 1 to 3, and more for a neutral."""
        is_phase = np.flatnonzero(self.phase <= 3)
        self.bus_nodes = np.column_stack([buses[is_phase], is_phase])
        self.node_of = dict(self.bus_nodes[::-1].tolist())
        """By bus id, for the buses that have a supply: the node of its first phase."""

    def _take_sources(self) -> None:
        """Each is the current Y_s·E in parallel with Y_s."""
        self.sources = self._matrix([self._block(name) for name in self._source_names])
        self.source_current = np.zeros(self.nodes, dtype=complex)
        for name in self._source_names:
            element = self._circuit.engine.element(name)
            volts = element.Voltages.view(complex)
            admittance = element.Yprim.view(complex).reshape(len(volts), -1).T
            amps = admittance @ volts - element.Currents.view(complex)
            nodes = self._node_of[element.NodeRef]
            self.source_current[nodes[nodes >= 0]] += (amps * self._base_kv[nodes])[
                nodes >= 0
            ] / 1e3

    def _take_ratings(self, network: Network) -> None:
        net = network.net
        limits = np.concatenate(
            [loading_limits_percent(net[t]) for t in ("line", "trafo", "trafo3w")]
        )
        most_ka = self._circuit.rated_ka() * limits / 100
        self._rated = []
        self.rated_names: list[str] = []
        ratings: list[float] = []
        for (branch, name), ka in zip(self._circuit.branches.items(), most_ka, strict=True):
            if np.isfinite(ka):
                block = self._blocks[name]
                self._rated.append(name)
                self.rated_names += [branch] * block.first_phases
                ratings.extend(ka * self._base_kv[block.nodes[: block.first_phases]])
        self.ratings = np.array(ratings)
        """By rated phase: its greatest current."""

    def _is_live(self, element: str) -> bool:
        return element not in self._opened and self.block_of(element).first_phases > 0

    def _tap(self, element: str) -> PhaseTap:
        circuit = self._circuit
        row = circuit.net.trafo.loc[int(element.partition(":")[2])]
        samples = []
        for position in _SAMPLED_TAPS:
            circuit.put(element, row.tap_neutral + position)
            circuit.rebuild()
            samples.append(self._block(row.opendss).admittance)
        step = row.tap_step_percent / 100
        powers = (1 + step * _SAMPLED_TAPS[:, None]) ** -np.arange(3.0)
        terms = np.tensordot(np.linalg.inv(powers), samples, 1)
        return PhaseTap(element, self.block_of(element).nodes, terms, row.tap_neutral, step)

    def _block(self, name: str) -> Block:
        element = self._circuit.engine.element(name)
        if not element.Enabled:
            return Block(np.empty(0, np.intp), np.empty((0, 0), complex), 0)
        nodes = self._node_of[element.NodeRef]
        live = np.flatnonzero(nodes >= 0)
        siemens = element.Yprim.view(complex).reshape(len(nodes), -1).T[live][:, live]
        kv = self._base_kv[nodes[live]]
        return Block(nodes[live], siemens * kv * kv[:, None], int((live < element.NumPhases).sum()))

    def _matrix(self, blocks: Sequence[Block]) -> Any:
        values = np.concatenate([[0j], *(b.admittance.ravel() for b in blocks)])
        rows = np.concatenate([[0], *(b.nodes.repeat(len(b.nodes)) for b in blocks)])
        columns = np.concatenate([[0], *(np.tile(b.nodes, len(b.nodes)) for b in blocks)])
        return sparse.csr_array((values, (rows, columns)), (self.nodes, self.nodes))


_UNITS = ((0, 1), (1, 1j))
