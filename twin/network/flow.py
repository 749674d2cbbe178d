"""An AC power flow for many operating points at once, and its sensitivities.

It iterates V = V₀ + Z·I(V), which needs one factorisation however many points there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.network.tables import Array, Complex, Index, Tables

Quantity = Literal["p_mw", "q_mvar", "shunt_mvar", "tap"]

_DENSE_NODES = 260
_ITERATIONS = 300
_NUDGE = 1e-4


class Inlet(NamedTuple):
    """One quantity that one terminal hands the grid."""

    device: str
    terminal: int
    quantity: Quantity
    at: int
    """A bus id, or for a tap a transformer id."""


@dataclass(frozen=True)
class Flow:
    """The first axis is the operating point. A point that diverged is NaN."""

    voltage: Complex
    """(point, node)."""
    squared: Array
    """(point, node): V²."""
    import_mw: Array
    loading: Complex
    """(point, rated end): the current, as a share of the rating."""


@dataclass(frozen=True)
class Linearisation:
    """A flow, and how it changes with each port. The second axis is the port."""

    flow: Flow
    squared: Array
    import_mw: Array
    loading: Complex
    loss_curvature: Array
    """(point, port, port): the Hessian of Σ r·|I|², with each complex current taken as linear."""


class PowerFlow:
    """One network, driven by the values of its series and of its devices' inlets."""

    def __init__(self, tables: Tables, inlets: Sequence[Inlet]) -> None:
        self.tables, self.inlets = tables, inlets
        nodes = tables.nodes
        self.buses_at = np.bincount(list(tables.node_of.values()), minlength=nodes)
        self.rated = np.argwhere(np.isfinite(tables.ratings))
        """(rated end, 2): the branch, and which of its ends."""
        self._two_ports = tables.branches.admittances()
        rows, columns = np.repeat(tables.ends, 2, axis=1), np.tile(tables.ends, 2)
        entries = (self._two_ports.ravel(), (rows.ravel(), columns.ravel()))
        admittance = sparse.csr_array(entries, (nodes, nodes)) + sparse.diags_array(tables.shunt)
        self._slack_rows = admittance[tables.slacks].toarray().T
        self._free = np.setdiff1d(np.arange(nodes), tables.slacks)
        self._factors = splu(sparse.csc_array(admittance[self._free][:, self._free]))
        self._dense: Complex | None = None
        if nodes <= _DENSE_NODES:
            self._dense = self._rise(np.eye(nodes, dtype=complex))
        held = np.zeros(nodes, dtype=complex)
        held[tables.slacks] = tables.held_voltage[tables.slacks]
        self._no_load = held - self._rise((admittance @ held)[None])[0]
        self.power_map = np.zeros((len(inlets), nodes), dtype=complex)
        self.shunt_map = np.zeros((len(inlets), nodes))
        for k, inlet in enumerate(inlets):
            if inlet.quantity != "tap" and inlet.at in tables.node_of:
                target = self.shunt_map if inlet.quantity == "shunt_mvar" else self.power_map
                target[k, tables.node_of[inlet.at]] = 1j if inlet.quantity == "q_mvar" else 1
        self.taps = {
            k: tables.taps[inlet.at]
            for k, inlet in enumerate(inlets)
            if inlet.quantity == "tap" and inlet.at in tables.taps
        }
        self._tapped = np.array([tap.branch for tap in self.taps.values()], dtype=np.intp)
        self._tap_nodes = tables.ends[self._tapped].ravel()
        self._tap_rise = self._rise_from(self._tap_nodes)
        self._regulated_rise = self._rise_from(tables.regulated)
        at = self._no_load[tables.regulated]
        per_mvar = -1j * self._regulated_rise[:, tables.regulated] * np.outer(at, at.conj())
        self._mvar_per_pu = np.linalg.pinv((per_mvar / np.outer(abs(at) ** 2, abs(at))).real)

    def solve(
        self, series: Array, inlets: Array, start: Complex | None = None, tolerance: float = 1e-9
    ) -> Flow:
        """`series` is (point, series of `tables`) and `inlets` is (point, inlet)."""
        power = self.injection(series)[:, :, None]
        voltage, import_mw, two_ports = self._iterate(power, inlets[:, None], start, tolerance)
        loading = self._loading(voltage, two_ports)[:, 0]
        return Flow(voltage[:, 0], _squared(voltage[:, 0]), import_mw[:, 0], loading)

    def linearise(
        self, series: Array, inlets: Array, ports: Index, start: Complex | None, tolerance: float
    ) -> Linearisation:
        """The flow, and its slopes in the inlets `ports`.

        Nudged points take the same iterations as their base, so its own error cancels.
        """
        nudged = np.repeat(inlets[:, None], 1 + len(ports), axis=1)
        nudged[:, 1 + np.arange(len(ports)), ports] += _NUDGE
        power = self.injection(series)[:, :, None]
        voltage, import_mw, two_ports = self._iterate(power, nudged, start, tolerance)
        squared, loading = _squared(voltage), self._loading(voltage, two_ports)
        every = np.arange(len(self.tables.ends) if len(ports) else 0)
        resistance = np.maximum(self.tables.branches.impedance.real[every], 0)
        current = _slopes(self._currents(voltage, two_ports, every, np.ones_like(every)))
        weighted = np.ascontiguousarray(current * np.sqrt(2 * resistance)).view(float)
        return Linearisation(
            Flow(voltage[:, 0], squared[:, 0], import_mw[:, 0], loading[:, 0]),
            _slopes(squared),
            _slopes(import_mw),
            _slopes(loading),
            weighted @ weighted.transpose(0, 2, 1),
        )

    def injection(self, series: Array) -> Complex:
        """(power of the voltage, point, node): what the grid's own elements inject."""
        injection = self.tables.injection
        return injection[:, :1] + series @ injection[:, 1:]

    def _iterate(
        self, own: Complex, inlets: Array, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array, Complex | None]:
        """Voltages (point, variant, node), imports, and the tapped branches' admittances."""
        tables, shape = self.tables, (*inlets.shape[:2], self.tables.nodes)
        flat = inlets.reshape(shape[0] * shape[1], -1)
        power = (flat @ self.power_map.view(float)).view(complex).reshape(shape) + own[0]
        shunt = (flat @ self.shunt_map).reshape(shape) if self.shunt_map.any() else None
        susceptance = -1j * shunt if shunt is not None and shunt.any() else None
        two_ports, tap_current = self._tap_changes(inlets)
        first = self._no_load if start is None else np.where(start == start, start, self._no_load)
        voltage = np.broadcast_to(first[..., None, :], shape)
        with np.errstate(all="ignore"):
            for count in range(_ITERATIONS):
                total = power
                if len(own) > 1:
                    total = power + own[1] * abs(voltage) + own[2] * _squared(voltage)
                current = total / voltage
                np.conjugate(current, out=current)
                if susceptance is not None:
                    current += susceptance * voltage
                before = voltage
                voltage = self._rise(current.reshape(-1, shape[2])).reshape(shape)
                voltage += self._no_load
                if tap_current is not None:
                    extra = (tap_current @ voltage[..., self._tap_nodes, None])[..., 0]
                    voltage += extra @ self._tap_rise
                    np.add.at(current.T, self._tap_nodes, extra.T)
                if len(tables.regulated):
                    self._regulate(voltage, power)
                # The last variant stands for the others, and three rounds settle the slopes.
                change = np.abs((voltage[:, -1] - before[:, -1]).view(float))
                if count >= 2 and not (change > tolerance).any():
                    break
            else:
                voltage[(change > 1e-6).any(axis=1)] = np.nan
            supplied = voltage @ self._slack_rows - current[..., tables.slacks]
            import_mw = (voltage[..., tables.slacks] * supplied.conj()).real.sum(axis=-1)
        return voltage, import_mw, two_ports

    def _regulate(self, voltage: Complex, power: Complex) -> None:
        """Give each generator the reactive power that brings its voltage back."""
        nodes = self.tables.regulated
        mvar = (abs(self.tables.held_voltage[nodes]) - abs(voltage[..., nodes])) @ self._mvar_per_pu
        power[..., nodes] += 1j * mvar
        voltage += (1j * mvar / voltage[..., nodes]).conj() @ self._regulated_rise

    def _tap_changes(self, inlets: Array) -> tuple[Complex | None, Complex | None]:
        """The tapped branches' admittances, and the currents that stand in for their change.

        The currents are a matrix on the voltages without them (Woodbury's identity).
        """
        if not self.taps:
            return None, None
        shape, size = inlets.shape[:2], len(self._tap_nodes)
        each = [tap.at(inlets[..., k].ravel()).admittances() for k, tap in self.taps.items()]
        two_ports = np.stack(each, axis=1).reshape(*shape, -1, 2, 2)
        change = np.zeros((*shape, size, size), dtype=complex)
        for k, branch in enumerate(self._tapped):
            ends = slice(2 * k, 2 * k + 2)
            change[..., ends, ends] = two_ports[:, :, k] - self._two_ports[branch]
        impedance = self._tap_rise[:, self._tap_nodes].T
        currents = -np.linalg.solve(np.eye(size) + change @ impedance, change)
        return two_ports, currents.astype(complex)

    def _loading(self, voltage: Complex, two_ports: Complex | None) -> Complex:
        branch, end = self.rated.T
        return self._currents(voltage, two_ports, branch, end) / self.tables.ratings[branch, end]

    def _currents(
        self, voltage: Complex, two_ports: Complex | None, branch: Index, end: Index
    ) -> Complex:
        nodes, rows = self.tables.ends[branch], self._two_ports[branch, end]
        current = voltage.take(nodes[:, 0], axis=-1) * rows[:, 0]
        current += voltage.take(nodes[:, 1], axis=-1) * rows[:, 1]
        if two_ports is not None:
            for j, k in np.argwhere(branch[:, None] == self._tapped):
                current[..., j] = (two_ports[:, :, k, end[j]] * voltage[..., nodes[j]]).sum(-1)
        return current

    def _rise(self, current: Complex) -> Complex:
        """The voltages that (point, node) currents add, with the slacks held."""
        if self._dense is not None:
            return current @ self._dense
        rise = np.zeros_like(current)
        if len(current):
            rise[:, self._free] = self._factors.solve(current[:, self._free].T).T
        return rise

    def _rise_from(self, nodes: Index) -> Complex:
        return self._rise((nodes[:, None] == np.arange(self.tables.nodes)).astype(complex))


def _squared(voltage: Complex) -> Array:
    return voltage.real**2 + voltage.imag**2


def _slopes(values: np.ndarray) -> np.ndarray:
    return (values[:, 1:] - values[:, :1]) * (1 / _NUDGE)
