"""The controller's power flow by phase, for many operating points at once.

A *port* is a load's branch, a node where a device stands, or a node of a transformer whose tap a
device moves. With C taking the nodes' voltages to the ports', and Z the inverse of Y, it repeats

    u ← C·V_no_load + C·Z·Cᵀ · (S(u) / u)*

Unbalance is a limit like a branch's rating: V₂ / V₁, as a share of the most that is allowed.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from twin.model.voltage_quality import sequence_ratio
from twin.network.equations import squared
from twin.network.flow import Injection, PowerFlow, slopes_of
from twin.network.phases.tables import PhaseTables
from twin.network.tables import Array, Complex, Index

_DENSE_PORTS = 500
_ITERATIONS = 100
_SLOPE_ROUNDS = 4
_NEARLY_CONVERGED_PU = 1e-6


class PhaseFlow(PowerFlow):
    """A `PowerFlow` with a node for each bus and phase."""

    tables: Any

    def __init__(self, tables: PhaseTables, injections: Sequence[Injection]) -> None:
        self.tables = tables
        self._place(tables.bus_nodes, injections)
        self._own = tables.injection
        self._bias = np.ones(tables.nodes)
        self._taps = [
            (k, tap)
            for k, injection in enumerate(injections)
            for tap in tables.taps.get(injection.element, ())
        ]
        self._triples = np.empty((0, 3), dtype=np.intp)
        self.loading_names = list(tables.rated_names)
        if tables.unbalance_limit is not None:
            nodes = self.by_phase(np.arange(tables.nodes, dtype=float), [*tables.node_of])
            whole = np.isfinite(nodes).all(axis=1)
            self._triples = nodes[whole].astype(np.intp)
            self.loading_names += [f"bus:{bus}" for bus in np.compress(whole, [*tables.node_of])]
        self.loading_kinds = ["overload"] * len(tables.rated_names)
        self.loading_kinds += ["unbalance"] * len(self._triples)
        self._connect()

    def by_phase(self, values: Array, buses: Sequence[int]) -> Array:
        """(bus, phase): values by node, with NaN where a bus lacks a phase."""
        row_of = {bus: row for row, bus in enumerate(buses)}
        table = np.full((len(buses) + 1, 3), np.nan)
        rows = [row_of.get(bus, -1) for bus in self.bus_nodes[:, 0].tolist()]
        nodes = self.bus_nodes[:, 1]
        table[rows, self.tables.phase[nodes] - 1] = values[nodes]
        return table[:-1]

    def own_injection(self, series: Array) -> Complex:
        """(1, point, node): what the grid's own units inject at their rated voltages."""
        return self._own[:, :1] + series @ self._own[:, 1:]

    def impedances_from(self, nodes: Index) -> Complex:
        """(given node, node): the voltages that a unit current into each of `nodes` adds."""
        return self.tables.rise((nodes[:, None] == np.arange(self.tables.nodes)).astype(complex))

    def with_plant_at(self, bus: int) -> Self:
        """This network with one more injection, the last: active power on all phases of a bus."""
        other = super().with_plant_at(bus)
        other._connect()
        return other

    def in_positions(self, positions: Mapping[str, float]) -> Self:
        """This network with its regulators and capacitors where they were last read."""
        if all(self.tables.positions[element] == at for element, at in positions.items()):
            return self
        other = copy.copy(self)
        other.tables = self.tables.at(positions)
        other._connect()
        return other

    def biased(self, factors: Array) -> Self:
        """This network with the voltage that it reports at each node multiplied by a factor."""
        other = copy.copy(self)
        other._bias = factors
        return other

    def _nodes_of(self, injection: Injection) -> Index:
        nodes = super()._nodes_of(injection)
        return nodes[self.tables.phase[nodes] == injection.phase] if injection.phase else nodes

    def _connect(self) -> None:
        tables = self.tables
        self._device_nodes = np.flatnonzero(self.power_map.any(axis=0) | self.shunt_map.any(axis=0))
        self._tap_nodes = np.array([n for _, tap in self._taps for n in tap.nodes], dtype=np.intp)
        every = sparse.eye_array(tables.nodes, format="csr")
        parts = [tables.loads.across, every[self._device_nodes], every[self._tap_nodes]]
        self._ports = sparse.vstack(parts, format="csr")
        loads = tables.loads.across.shape[0]
        self._of_loads = slice(loads)
        self._of_devices = slice(loads, loads + len(self._device_nodes))
        self._of_taps = slice(self._of_devices.stop, None)
        self._dense = None
        if self._ports.shape[0] <= _DENSE_PORTS:
            at_nodes = tables.rise(self._ports.toarray().astype(complex))
            self._dense = np.ascontiguousarray(at_nodes), self._at_ports(at_nodes)
        self._tap_rise = self._at_ports(self.impedances_from(self._tap_nodes))
        self._sources = np.unique(tables.sources.nonzero()[0])
        self._source_admittance = tables.sources[self._sources][:, self._sources].toarray().T
        supplied = tables.source_current - tables.sources @ tables.no_load
        self._supplied_at_no_load = supplied[self._sources]

    def _at_ports(self, voltage: Complex) -> Complex:
        return np.ascontiguousarray((self._ports @ voltage.T).T)

    def _node_rise(self, current: Complex) -> Complex:
        """Z·Cᵀ·I, for (point, port) currents."""
        if self._dense is not None:
            return current @ self._dense[0]
        return self.tables.rise((self._ports.T @ current.T).T)

    def _solve_given(
        self, series: Array, injections: Array, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array, Complex | None]:
        """A point's first variant is iterated until it stands still, and then all a few times."""
        tables = self.tables
        shape = injections.shape[:2]
        no_load = self._ports @ tables.no_load
        change = self._tap_change(injections)
        given: list[Any] = [
            tables.loads.nominal(series)[:, None],
            injections @ self.power_map[:, self._device_nodes],
            1j * (injections @ self.shunt_map[:, self._device_nodes]),
        ]
        if change is not None:  # by Woodbury's identity, I = −(1 + ΔY·Z)⁻¹ · ΔY · u
            impedance = self._tap_rise[:, self._of_taps].T
            given.append(-np.linalg.solve(np.eye(len(impedance)) + change @ impedance, change))
        first = [values[:, :1] for values in given]
        u = np.broadcast_to(no_load, (shape[0], 1, len(no_load)))
        if start is not None:
            u = self._at_ports(np.where(np.isnan(start), tables.no_load, start))[:, None]
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                before = u
                u, current = self._iterated(u, no_load, *first)
                moved = np.abs((u - before).view(float)).max(axis=(1, 2), initial=0)
                if not (moved > tolerance).any():
                    break
            u = np.broadcast_to(u, (*shape, len(no_load)))
            for _ in range(_SLOPE_ROUNDS if shape[1] > 1 else 0):
                u, current = self._iterated(u, no_load, *given)
            flat = current.reshape(shape[0] * shape[1], -1)
            rise = self._node_rise(flat).reshape(*shape, tables.nodes)
        rise[~(moved <= max(tolerance, _NEARLY_CONVERGED_PU))] = np.nan
        supplied = self._supplied_at_no_load - rise[..., self._sources] @ self._source_admittance
        voltage = rise + tables.no_load
        import_mw = (voltage[..., self._sources] * supplied.conj()).real.sum(axis=-1)
        return voltage, import_mw, change

    def _iterated(
        self,
        u: Complex,
        no_load: Complex,
        nominal: Complex,
        power: Complex,
        shunt: Complex,
        tap_current: Complex | None = None,
    ) -> tuple[Complex, Complex]:
        """The ports' next voltages, and the currents that give them."""
        current = np.zeros(u.shape, dtype=complex)
        across = u[..., self._of_loads]
        current[..., self._of_loads] = -self.tables.loads.drawn(nominal, abs(across)) / across
        own = u[..., self._of_devices]
        current[..., self._of_devices] = (power + shunt * squared(own)) / own
        flat = np.conjugate(current, out=current).reshape(u.shape[0] * u.shape[1], -1)
        rise = flat @ self._dense[1] if self._dense else self._at_ports(self._node_rise(flat))
        u = rise.reshape(u.shape) + no_load
        if tap_current is not None:
            extra = (tap_current @ u[..., self._of_taps, None])[..., 0]
            current[..., self._of_taps] = extra
            u += extra @ self._tap_rise
        return u, current

    def _tap_change(self, injections: Array) -> Complex | None:
        """(point, variant, tap node, tap node): ΔY."""
        if not self._taps:
            return None
        size = len(self._tap_nodes)
        change = np.zeros((*injections.shape[:2], size, size), dtype=complex)
        own = slice(0)
        for k, tap in self._taps:
            own = slice(own.stop, own.stop + len(tap.nodes))
            in_matrix = self.tables.block_of(tap.element).admittance
            change[..., own, own] = tap.at(injections[..., k]) - in_matrix
        return change

    def _reported(self, voltage: Complex) -> Complex:
        return voltage * self._bias

    def _loading(self, voltage: Complex, two_ports: Complex | None) -> Complex:
        tables = self.tables
        flat = voltage.reshape(-1, tables.nodes)
        current = (tables.loading @ flat.T).T.reshape(*voltage.shape[:2], len(tables.ratings))
        if two_ports is not None:
            extra = (two_ports @ voltage[..., self._tap_nodes, None])[..., 0]
            first = 0
            for _, tap in self._taps:
                rows = [k for k, name in enumerate(tables.rated_names) if name == tap.element]
                current[..., rows] += extra[..., first : first + len(rows)]
                first += len(tap.nodes)
        unbalance = (
            sequence_ratio(voltage[..., self._triples]) * 100 / (tables.unbalance_limit or 1)
        )
        return np.concatenate([current / tables.ratings, unbalance], axis=-1)

    def _loss_curvature(self, voltage: Complex, two_ports: Complex | None) -> Array:
        """2 · Re(ΔVᴴ · G · ΔV)."""
        slopes = np.ascontiguousarray(slopes_of(voltage))
        flat = slopes.reshape(-1, self.tables.nodes)
        weighted = np.ascontiguousarray((self.tables.losses @ flat.T).T).reshape(slopes.shape)
        half = slopes.view(float) @ weighted.view(float).transpose(0, 2, 1)
        return half + half.transpose(0, 2, 1)
