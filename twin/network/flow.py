"""The controller's AC power flow for many operating points at once, and its sensitivities.

`equations.py` states the equations. The fixed-point iteration solves them where it can, and
Newton's method takes over on grids that are meshed or have generators that hold a voltage.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from twin.network.equations import Equations, squared
from twin.network.fixed_point import FixedPoint
from twin.network.newton import Newton
from twin.network.tables import Array, Branches, Complex, Index, Tables

Quantity = Literal["p_mw", "q_mvar", "shunt_mvar", "tap"]

_NUDGE = 1e-4
_TOLERANCE_PU = 1e-9


class Injection(NamedTuple):
    """One quantity that one terminal hands the grid."""

    device: str
    terminal: int
    quantity: Quantity
    at: int
    """A bus id, or for a tap a transformer id."""
    table: str = "bus"
    """The pandapower table that `at` is an id in."""
    phase: int = 0
    """1 to 3, or 0 for all that the bus has."""

    @property
    def element(self) -> str:
        """Where it is, such as "trafo:3"."""
        return f"{self.table}:{self.at}"


@dataclass(frozen=True)
class Flow:
    """The first axis is the operating point. A point that diverged is NaN."""

    voltage: Complex
    """(point, node)."""
    squared: Array
    """(point, node): V²."""
    import_mw: Array
    loading: Complex
    """(point, rated end): the current or the apparent power, as a share of its limit."""


@dataclass(frozen=True)
class Linearisation:
    """A flow, and how it changes with each control. The second axis is the control."""

    flow: Flow
    squared: Array
    import_mw: Array
    loading: Complex
    loss_curvature: Array
    """(point, control, control): the Hessian of Σ r·|I|², with each complex current
    taken as linear."""


class PowerFlow:
    """One network, driven by the values of its series and of its devices' injections."""

    def __init__(self, tables: Tables, injections: Sequence[Injection]) -> None:
        self.tables = tables
        self._place(np.array(list(tables.node_of.items()), dtype=np.intp), injections)
        self.rated = np.argwhere(np.isfinite(tables.ratings))
        """(rated end, 2): the branch, and which of its ends."""
        self.loading_names = [tables.branch_names[k] for k in self.rated[:, 0]]
        """The element behind each of a flow's loadings."""
        self.loading_kinds = ["overload"] * len(self.rated)
        """What it is called when each of those passes its limit."""
        self.taps = {
            k: tables.taps[injection.element]
            for k, injection in enumerate(injections)
            if injection.quantity == "tap" and injection.element in tables.taps
        }
        """By injection."""
        self._tapped = np.array([b for tap in self.taps.values() for b in tap.branches], np.intp)
        self._tap_nodes = tables.ends[self._tapped].ravel()
        self._mva_ends = np.flatnonzero(tables.limits_mva[self.rated[:, 0]])
        self._two_ports = tables.branches.admittances()
        self._admittance = tables.admittance()
        self._fixed_point = FixedPoint(tables, self._admittance, self._tap_nodes)
        self._newton = Newton(tables, self._admittance)
        # On a radial grid of plain loads, the fixed point fails only where the voltage collapses.
        meshed = len(tables.ends) > tables.nodes - len(tables.slacks)
        self._may_need_newton = meshed or len(tables.regulated) > 0
        self._always_newton = self._may_need_newton and self._fixed_point_fails()

    def _place(self, bus_nodes: Index, injections: Sequence[Injection]) -> None:
        nodes = self.tables.nodes
        self.injections = injections
        self.bus_nodes = bus_nodes
        """(pair, 2): each bus that has a supply, with its node or each of its phases' nodes."""
        self.buses_at = np.bincount(bus_nodes[:, 1], minlength=nodes)
        """By node: how many buses it holds."""
        self.power_map = np.zeros((len(injections), nodes), dtype=complex)
        """(injection, node): the MVA that a unit of each injection injects."""
        self.shunt_map = np.zeros((len(injections), nodes))
        """(injection, node): the same for Mvar that go with V²."""
        for k, injection in enumerate(injections):
            if injection.quantity != "tap" and len(own := self._nodes_of(injection)):
                target = self.shunt_map if injection.quantity == "shunt_mvar" else self.power_map
                target[k, own] = (1j if injection.quantity == "q_mvar" else 1) / len(own)

    def _nodes_of(self, injection: Injection) -> Index:
        return self.bus_nodes[self.bus_nodes[:, 0] == injection.at, 1]

    def solve(
        self,
        series: Array,
        injections: Array,
        start: Complex | None = None,
        tolerance: float = _TOLERANCE_PU,
    ) -> Flow:
        """`series` is (point, series of `tables`) and `injections` is (point, injection)."""
        voltage, import_mw, two_ports = self._solve(series, injections[:, None], start, tolerance)
        loading = self._loading(voltage, two_ports)[:, 0]
        reported = self._reported(voltage[:, 0])
        return Flow(reported, squared(reported), import_mw[:, 0], loading)

    def linearise(
        self,
        series: Array,
        injections: Array,
        controls: Index,
        start: Complex | None,
        tolerance: float,
        base_mw: float = 1.0,
    ) -> Linearisation:
        """The flow, and its slopes in the injections `controls`, by forward differences.

        Nudged points take the same iterations as their base, so its own error cancels. A power is
        nudged by a share of `base_mw`, so the slopes of a small grid are as exact as a large one's.
        """
        is_tap = [self.injections[k].quantity == "tap" for k in controls]
        units = np.where(is_tap, 1.0, base_mw)
        nudged = np.repeat(injections[:, None], 1 + len(controls), axis=1)
        nudged[:, 1 + np.arange(len(controls)), controls] += _NUDGE * units
        voltage, import_mw, two_ports = self._solve(series, nudged, start, tolerance)
        reported = self._reported(voltage)
        squares = squared(reported)
        loading = self._loading(voltage, two_ports)
        return Linearisation(
            Flow(reported[:, 0], squares[:, 0], import_mw[:, 0], loading[:, 0]),
            slopes_of(squares) / units[:, None],
            slopes_of(import_mw) / units,
            slopes_of(loading) / units[:, None],
            self._loss_curvature(voltage, two_ports) / np.outer(units, units),
        )

    def own_injection(self, series: Array) -> Complex:
        """(power of the voltage, point, node): what the grid's own elements inject."""
        injection = self.tables.injection
        return injection[:, :1] + series @ injection[:, 1:]

    def branches_at(self, injections: Array) -> Branches:
        """Every branch's values as (point, branch), with the taps where `injections` has them."""
        values = np.repeat(self.tables.branches.stacked()[None], len(injections), axis=0)
        for k, tap in self.taps.items():
            values[:, tap.branches] = tap.curve(injections[:, k])
        return Branches.unstacked(values)

    def regulating_mvar(self, series: Array, injections: Array) -> Array:
        """(point, regulated node): the reactive power of the generators that hold a voltage."""
        voltage, _, two_ports = self._solve(series, injections[:, None], None, _TOLERANCE_PU)
        equations = self._equations(series, injections[:, None], two_ports)
        return equations.supplied(self._admittance, voltage).imag[:, 0, self.tables.regulated]

    def measured(self, series: Array, injections: Array) -> Complex:
        """(point, node): the voltages with injections that were really given, so no law acts."""
        return self._solve_given(series, injections[:, None], None, _TOLERANCE_PU)[0][:, 0]

    def import_mva(self, series: Array, injections: Array, voltage: Complex) -> Complex:
        """(point,): the complex power that the substations give at these solved voltages."""
        variants = injections[:, None]
        equations = self._equations(series, variants, self._tapped_two_ports(variants))
        supplied = equations.supplied(self._admittance, voltage[:, None])
        return supplied[:, 0, self.tables.slacks].sum(axis=-1)

    def by_bus(self, voltage: Complex) -> dict[int, float]:
        """One point's voltage at each bus that has a supply, as the mean over any phases."""
        buses, rows = np.unique(self.bus_nodes[:, 0], return_inverse=True)
        means = np.bincount(rows, abs(voltage[self.bus_nodes[:, 1]])) / np.bincount(rows)
        return dict(zip(buses.tolist(), means.tolist(), strict=True))

    def terminal_voltages(self, voltage: Complex, injections: Index) -> Array:
        """(point, given injection): the voltage magnitude where each of some P
        injections stands."""
        return abs(voltage) @ self.power_map[injections].real.T

    def impedances_from(self, nodes: Index) -> Complex:
        """(given node, node): the voltages that a unit current into each of `nodes` adds."""
        return self._fixed_point.rise_from(nodes)

    def with_plant_at(self, bus: int) -> Self:
        """This network with one more injection, the last: active power at a bus."""
        other = copy.copy(self)
        nodes = self.bus_nodes[self.bus_nodes[:, 0] == bus, 1]
        shares = np.bincount(nodes, minlength=self.tables.nodes) / len(nodes)
        other.injections = [*self.injections, Injection("", 0, "p_mw", bus)]
        other.power_map = np.vstack([self.power_map, shares])
        other.shunt_map = np.vstack([self.shunt_map, 0 * shares])
        return other

    def with_tables(self, tables: Tables) -> Self:
        """The same network and devices, with other impedances or loads."""
        other = copy.copy(self)
        if (
            tables.branches is self.tables.branches
            and tables.held_voltage is self.tables.held_voltage
        ):
            other.tables = tables
        else:
            PowerFlow.__init__(other, tables, self.injections)
        return other

    def _tapped_two_ports(self, injections: Array) -> Complex | None:
        if not self.taps:
            return None
        each = [tap.curve(injections[..., k]) for k, tap in self.taps.items()]
        return Branches.unstacked(np.concatenate(each, axis=2)).admittances()

    def _solve(
        self, series: Array, injections: Array, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array, Complex | None]:
        """Voltages (point, variant, node), imports, and the tapped branches' admittances."""
        return self._solve_given(series, injections, start, tolerance)

    def _reported(self, voltage: Complex) -> Complex:
        return voltage

    def _loss_curvature(self, voltage: Complex, two_ports: Complex | None) -> Array:
        every = np.arange(len(self.tables.ends) if voltage.shape[1] > 1 else 0)
        resistance = np.maximum(self.tables.branches.impedance.real[every], 0)
        current = slopes_of(self._currents(voltage, two_ports, every, np.ones_like(every)))
        weighted = np.ascontiguousarray(current * np.sqrt(2 * resistance)).view(float)
        return weighted @ weighted.transpose(0, 2, 1)

    def _solve_given(
        self, series: Array, injections: Array, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array, Complex | None]:
        """The same for injections that no law moves."""
        two_ports = self._tapped_two_ports(injections)
        equations = self._equations(series, injections, two_ports)
        with np.errstate(all="ignore"):
            if self._always_newton:
                voltage = np.full(equations.power.shape, complex(np.nan, np.nan))
                import_mw = np.full(injections.shape[:2], np.nan)
            else:
                voltage, import_mw = self._fixed_point.solve(equations, start, tolerance)
            if self._may_need_newton:
                voltage, import_mw = self._completed(equations, voltage, import_mw, tolerance)
        return voltage, import_mw, two_ports

    def _completed(
        self, equations: Equations, voltage: Complex, import_mw: Array, tolerance: float
    ) -> tuple[Complex, Array]:
        """Solve the points that are NaN by Newton's method, and apply any reactive limits."""
        tolerance = min(tolerance, _TOLERANCE_PU)
        failed = np.flatnonzero(~np.isfinite(import_mw).all(axis=1))
        if len(failed):
            voltage[failed] = self._newton.solve(equations.of(failed), tolerance)
        if self.tables.enforce_q_limits:
            voltage = self._newton.within_q_limits(equations, voltage, tolerance)
        if len(failed) or self.tables.enforce_q_limits:
            supplied = equations.supplied(self._admittance, voltage)
            import_mw = supplied.real[..., self.tables.slacks].sum(axis=-1)
        return voltage, import_mw

    def _fixed_point_fails(self) -> bool:
        """Whether it does with the file's own powers and taps, and so is not worth trying."""
        series = np.ones((1, len(self.tables.series)))
        equations = self._equations(series, np.zeros((1, 1, len(self.injections))), None)
        with np.errstate(all="ignore"):
            _, import_mw = self._fixed_point.solve(equations, None, _TOLERANCE_PU)
        return not np.isfinite(import_mw).all()

    def _equations(self, series: Array, injections: Array, two_ports: Complex | None) -> Equations:
        own = self.own_injection(series)[:, :, None]
        shape = (*injections.shape[:2], self.tables.nodes)
        flat = injections.reshape(shape[0] * shape[1], -1)
        power = (flat @ self.power_map.view(float)).view(complex).reshape(shape) + own[0]
        susceptance = None
        if self.shunt_map.any():
            shunts = (flat @ self.shunt_map).reshape(shape)
            susceptance = shunts if shunts.any() else None
        tap_change = None
        if two_ports is not None:
            size = len(self._tap_nodes)
            tap_change = np.zeros((*shape[:2], size, size), dtype=complex)
            for k, branch in enumerate(self._tapped):
                ends = slice(2 * k, 2 * k + 2)
                tap_change[..., ends, ends] = two_ports[:, :, k] - self._two_ports[branch]
        return Equations(power, own[1:], susceptance, self._tap_nodes, tap_change)

    def _loading(self, voltage: Complex, two_ports: Complex | None) -> Complex:
        """I / I_max at each rated end, or V·I* / S_max where the rating is on apparent power."""
        branch, end = self.rated.T
        carried = self._currents(voltage, two_ports, branch, end)
        if len(self._mva_ends):
            nodes = self.tables.ends[branch, end][self._mva_ends]
            carried[..., self._mva_ends] = voltage[..., nodes] * carried[..., self._mva_ends].conj()
        return carried / self.tables.ratings[branch, end]

    def _currents(
        self, voltage: Complex, two_ports: Complex | None, branch: Index, end: Index
    ) -> Complex:
        nodes = self.tables.ends[branch]
        rows = self._two_ports[branch, end]
        current = voltage.take(nodes[:, 0], axis=-1) * rows[:, 0]
        current += voltage.take(nodes[:, 1], axis=-1) * rows[:, 1]
        if two_ports is not None:
            for j, k in np.argwhere(branch[:, None] == self._tapped):
                current[..., j] = (two_ports[:, :, k, end[j]] * voltage[..., nodes[j]]).sum(-1)
        return current


def slopes_of(values: np.ndarray) -> np.ndarray:
    """(point, control, ...): forward differences, from a point's first variant to the others."""
    return (values[:, 1:] - values[:, :1]) * (1 / _NUDGE)
