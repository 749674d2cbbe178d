"""The detailed model, equations (2) and (7): DistFlow, relaxed to a second-order cone (SOCP).

For a branch from node i to node j with impedance r + jx, P + jQ is the power that enters it, ℓ the
square of its current, and v = V². u is v_i behind the branch's ideal transformer, v_i / ratio².

    v_j = u − 2 · (r · P + x · Q) + (r² + x²) · ℓ                voltage drop
    P² + Q² ≤ ℓ · u                                              current, relaxed from equality
    Σ_in (P − r · ℓ) − Σ_out P − g · v + P_injected = 0          at each node, and likewise for Q

All are per unit of the network's base power. What is not convex is taken from the last AC flow: the
voltage under a capacitor or a voltage-dependent load, and a tap's effect. The relaxation is inexact
at negative prices, at upper voltage limits and round loops. The AC flow shows that, and the
sensitivity model then takes over.
"""

from typing import NamedTuple

import numpy as np

from twin.network import Linearisation

from ..conic.assembly import Array, Assembly, Cone, Index, Rows
from ..conic.solvers import Answer
from .protocol import Agreement, NetworkData

_AGREED_VOLTAGE_PU = 2e-5
_AGREED_POWER_PU = 1e-4
_ROUNDS = 4
_TAP_NUDGE = 1e-3


class _Term(NamedTuple):
    """coefficient · x[columns], added to `rows`. Columns are (point, row)."""

    rows: np.ndarray
    columns: Index
    coefficient: np.ndarray | float = 1.0


class DistFlowModel:
    """A `Formulation` with a variable for each branch's flow and each node's voltage."""

    def __init__(self, network: NetworkData, point: Linearisation) -> None:
        self._network = network
        self._tables = network.power_flow.tables
        self._impedance = self._tables.branches.impedance * network.base_mw
        self._branches = np.arange(len(self._impedance))
        self._rounds = 0

    def add_to(self, assembly: Assembly, point: Linearisation, injections: Array) -> None:
        """Add the branch-flow model, with what is not convex taken from `point`."""
        self._assembly = assembly
        self._point = point
        self._injections = injections
        self._p = self._variables(len(self._branches))
        self._q = self._variables(len(self._branches))
        self._current = self._variables(len(self._branches))
        self._v = self._variables(self._tables.nodes)
        self._u = self._add_transformer_ratios()
        self._add_voltage_drop()
        self._add_current_cone()
        self._add_power_balance()
        self._add_deviation()
        if self._network.keeps_limits:
            self._add_limits()

    def update(self, answer: Answer, step: Array, point: Linearisation, damp: bool) -> Agreement:
        """Agreed once the relaxation's voltages and import are those of the AC flow."""
        network = self._network
        self._rounds += 1
        voltage = abs(answer.x[self._v] - point.flow.squared).max()
        power = abs(answer.x[network.import_columns] - point.flow.import_mw).max() / network.base_mw
        if voltage <= _AGREED_VOLTAGE_PU and power <= _AGREED_POWER_PU:
            return Agreement(gain=0.0)
        inexact = self._rounds >= _ROUNDS
        return Agreement(np.inf, missed=inexact, gives_up=inexact)

    def _add_voltage_drop(self) -> None:
        """v_j − u + 2 · (r · P + x · Q) − |z|² · ℓ = 0."""
        z = self._impedance
        branch = self._branches
        self._add(
            "zero",
            np.zeros(self._p.shape),
            _Term(branch, self._v[:, self._tables.ends[:, 1]]),
            _Term(branch, self._u, -1),
            _Term(branch, self._p, 2 * z.real),
            _Term(branch, self._q, 2 * z.imag),
            _Term(branch, self._current, -(abs(z) ** 2)),
        )

    def _add_current_cone(self) -> None:
        """P² + Q² ≤ ℓ · u, written as ℓ + u ≥ ‖(2P, 2Q, ℓ − u)‖."""
        first = 4 * self._branches
        self._add(
            "second_order",
            np.zeros((len(self._injections), 4 * len(first))),
            _Term(first, self._current),
            _Term(first, self._u),
            _Term(first + 1, self._p, 2),
            _Term(first + 2, self._q, 2),
            _Term(first + 3, self._current),
            _Term(first + 3, self._u, -1),
        )

    def _add_power_balance(self) -> None:
        """The balance of P and of Q at each node, and what the substations and generators hold."""
        network = self._network
        tables = self._tables
        points = len(self._injections)
        held = np.concatenate([tables.slacks, tables.regulated])
        levels = np.tile(abs(tables.held_voltage[held]) ** 2, (points, 1))
        self._add("zero", -levels, _Term(np.arange(len(held)), self._v[:, held]))
        supply = self._variables(len(tables.slacks))
        support = self._variables(len(held))
        self._add(
            "zero",
            np.zeros((points, 1)),
            _Term(np.zeros(len(tables.slacks), int), supply),
            _Term(np.zeros(1, int), network.import_columns[:, None], -1 / network.base_mw),
        )
        self._add_balance("real", self._p, _Term(tables.slacks, supply))
        self._add_balance("imag", self._q, _Term(held, support))

    def _add_balance(self, part: str, flow: Index, sources: _Term) -> None:
        """One part, "real" or "imag", of the complex power balance."""
        network = self._network
        tables = self._tables
        start, end = tables.ends.T
        fixed, per_control = self._node_powers()
        control, node = np.nonzero(abs(per_control).any(axis=0))

        def per_unit(power: np.ndarray) -> Array:
            return getattr(power, part) / network.base_mw

        self._add(
            "zero",
            per_unit(fixed),
            _Term(start, flow, -1),
            _Term(end, flow),
            _Term(end, self._current, -getattr(self._impedance, part)),
            _Term(start, self._u, -per_unit(tables.branches.start_shunt.conj())),
            _Term(end, self._v[:, end], -per_unit(tables.branches.end_shunt.conj())),
            _Term(np.arange(tables.nodes), self._v, -per_unit(tables.shunt.conj())),
            _Term(
                node, network.control_columns[:, control], per_unit(per_control[:, control, node])
            ),
            sources,
        )

    def _node_powers(self) -> tuple[np.ndarray, np.ndarray]:
        """What is fixed, as (point, node), and what controls add, as (point, control, node)."""
        network = self._network
        grid = network.power_flow
        squared = self._point.flow.squared
        own = grid.own_injection(network.series)
        fixed = sum(part * squared ** (exponent / 2) for exponent, part in enumerate(own))
        others = self._injections.copy()
        others[:, network.controlled] = 0
        fixed = fixed + others @ grid.power_map + 1j * (others @ grid.shunt_map) * squared
        shunts = grid.shunt_map[network.controlled] * squared[:, None]
        return fixed, grid.power_map[network.controlled] + 1j * shunts

    def _add_transformer_ratios(self) -> Index:
        """The columns of u = v_i / ratio², which is linearised in the position of a tap changer."""
        network = self._network
        tables = self._tables
        behind = self._v[:, tables.ends[:, 0]]
        taps = {tap.branch: (injection, tap) for injection, tap in network.power_flow.taps.items()}
        row = np.zeros(1, int)
        for branch in sorted({*np.flatnonzero(abs(tables.branches.ratio) != 1), *taps}):
            node = tables.ends[branch, 0]
            constant = np.zeros((len(self._injections), 1))
            gain = abs(tables.branches.ratio[branch]) ** -2.0
            terms = []
            if branch in taps:
                injection, tap = taps[branch]
                position = self._injections[:, injection]
                gain = abs(tap.at(position).ratio[:, None]) ** -2
                nudged = abs(tap.at(position + _TAP_NUDGE).ratio[:, None]) ** -2
                slope = (nudged - gain) / _TAP_NUDGE * self._point.flow.squared[:, [node]]
                for control in np.flatnonzero(network.controlled == injection):
                    terms = [_Term(row, network.control_columns[:, [control]], slope)]
                    constant = -slope * position[:, None]
            behind[:, [branch]] = self._variables(1)
            terms += [_Term(row, self._v[:, [node]], gain), _Term(row, behind[:, [branch]], -1.0)]
            self._add("zero", constant, *terms)
        return behind

    def _add_deviation(self) -> None:
        """With d = v − 1: |d| = d + 2 · max(0, −d)."""
        weight = self._network.deviation_weight
        self._assembly.add_cost(self._v, weight)
        self._penalise(self._v, -1.0, np.array(-1.0), 2 * weight)

    def _add_limits(self) -> None:
        """low ≤ v ≤ high, and ℓ / rating² ≤ most²."""
        network = self._network
        tables = self._tables
        limits = network.limits
        flow = self._point.flow
        self._penalise(self._v, -1.0, -limits.low, network.voltage_penalty[:, None])
        self._penalise(self._v, 1.0, limits.high, network.voltage_penalty[:, None])
        # A branch's end also carries charging current: the AC flow gives the difference.
        branch, end = network.power_flow.rated.T
        start_voltage = flow.voltage[:, tables.ends[:, 0]] / tables.branches.ratio
        current = (start_voltage - flow.voltage[:, tables.ends[:, 1]]) / self._impedance
        slope = (tables.ratings[branch, end] / network.base_mw) ** -2.0
        tapped = np.isin(branch, [tap.branch for tap in network.power_flow.taps.values()])
        charging = abs(flow.loading) ** 2 - abs(current[:, branch]) ** 2 * slope
        bound = limits.loading**2 - np.where(tapped, 0.0, charging)
        self._penalise(self._current[:, branch], slope, bound, network.loading_penalty[:, None] / 2)

    def _penalise(self, columns: Index, slope: Array | float, bound: Array, weight: Array) -> None:
        """Add weight · max(0, slope · x[columns] − bound)."""
        _, slope, bound, weight = np.broadcast_arrays(columns, slope, bound, weight)
        on = weight > 0
        self._assembly.penalise_excess(columns[on, None], slope[on, None], -bound[on], weight[on])

    def _variables(self, count: int) -> Index:
        """(point, count) new columns."""
        points = len(self._injections)
        return self._assembly.new_columns(points * count).reshape(points, count)

    def _add(self, cone: Cone, constants: Array, *terms: _Term) -> None:
        """Put constants + Σ terms in the cone, with the same rows for every operating point."""
        firsts = constants.shape[1] * np.arange(len(constants))[:, None]
        each = [np.broadcast_arrays(t.rows + firsts, t.columns, t.coefficient) for t in terms]
        rows, columns, values = (np.concatenate([t[k].ravel() for t in each]) for k in range(3))
        sizes = [4] * (constants.size // 4) if cone == "second_order" else None
        group = Rows(rows, columns, values.astype(float), constants.ravel())
        self._assembly.add_rows(cone, group, sizes)
