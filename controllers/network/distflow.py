"""The detailed model, equations (2) and (7): branch flows, with the current relaxed to a cone.

What is not convex is taken from the last AC flow: the voltage under a shunt or a voltage-dependent
load, and a tap's effect. The cone knows nothing of angles round a loop, and it may burn power that
no line burns. The AC flow shows both, and the search then goes on with sensitivities.
"""

import numpy as np

from twin.network import Linearisation

from ..convex.assembly import Array, Assembly, Cone, Index, Rows
from ..convex.solvers import Answer
from .attachment import LOADING_PENALTY, VOLTAGE_PENALTY, Attachment

_AGREED_PU = 2e-5
_AGREED_MW = 1e-4
_ROUNDS = 4

Term = tuple[np.ndarray, Index, np.ndarray | float]
"""Rows, and the (point, row) columns and values that they get."""


class DistFlowModel:
    def __init__(self, network: Attachment, inlets: Array) -> None:
        """`inlets` is the search's own array, which moves as it does."""
        self._network, self._inlets, self._rounds = network, inlets, 0

    def add_to(self, assembly: Assembly, here: Linearisation, at: Array) -> None:
        network, tables, points = self._network, self._network.model.tables, len(at)
        count, (start, end) = len(tables.ends), tables.ends.T
        p, q, current = assembly.new_columns(3 * points * count).reshape(3, points, count)
        v = self._squared = assembly.new_columns(points * tables.nodes).reshape(points, -1)
        behind = self._behind_ratio(assembly, v, here, at)
        z, each = tables.branches.impedance, np.arange(count)
        drop = [(each, p, 2 * z.real), (each, q, 2 * z.imag), (each, current, -(abs(z) ** 2))]
        no_constant = np.zeros((points, count))
        _add(assembly, "zero", no_constant, (each, v[:, end], 1), (each, behind, -1), *drop)
        _add(
            assembly,
            "second_order",
            np.zeros((points, 4 * count)),
            *[(4 * each, current, 1), (4 * each, behind, 1), (4 * each + 1, p, 2)],
            *[(4 * each + 2, q, 2), (4 * each + 3, current, 1), (4 * each + 3, behind, -1)],
        )
        held = np.concatenate([tables.slacks, tables.regulated])
        levels = np.tile(abs(tables.held_voltage[held]) ** 2, (points, 1))
        _add(assembly, "zero", -levels, (np.arange(len(held)), v[:, held], 1))
        supply = assembly.new_columns(points * len(tables.slacks)).reshape(points, -1)
        support = assembly.new_columns(points * len(held)).reshape(points, -1)
        total = (
            (np.zeros(supply.shape[1], int), supply, 1),
            (each[:1], network.imports[:, None], -1),
        )
        _add(assembly, "zero", np.zeros((points, 1)), *total)
        fixed, per_port = self._injections(here)
        port, node = np.nonzero(abs(per_port).any(axis=0))
        for part, flow, nodes, source in [
            ("real", p, tables.slacks, supply),
            ("imag", q, held, support),
        ]:
            drawn = [
                (start, behind, tables.branches.start_shunt),
                (end, v[:, end], tables.branches.end_shunt),
                (np.arange(tables.nodes), v, tables.shunt),
            ]
            _add(
                assembly,
                "zero",
                getattr(fixed, part),
                *[(start, flow, -1), (end, flow, 1), (end, current, -getattr(z, part))],
                *[(rows, columns, -getattr(y.conj(), part)) for rows, columns, y in drawn],
                (node, network.ports[:, port], getattr(per_port[:, port, node], part)),
                (nodes, source, 1),
            )
        self._add_penalties(assembly, v, current, here)

    def update(
        self, answer: Answer, step: Array, here: Linearisation, damp: bool
    ) -> tuple[float, bool]:
        """As `SensitivityModel.update`. What it misses, it would go on missing."""
        self._rounds += 1
        voltage = abs(answer.x[self._squared] - here.flow.squared).max()
        power = abs(answer.x[self._network.imports] - here.flow.import_mw).max()
        if voltage <= _AGREED_PU and power <= _AGREED_MW:
            return 0.0, False
        return np.inf, self._rounds >= _ROUNDS

    def _behind_ratio(self, assembly: Assembly, v: Index, here: Linearisation, at: Array) -> Index:
        """Columns for V² behind each branch's ideal transformer."""
        network, tables = self._network, self._network.model.tables
        behind = v[:, tables.ends[:, 0]]
        taps = {tap.branch: (inlet, tap) for inlet, tap in network.model.taps.items()}
        for branch in sorted({*np.flatnonzero(abs(tables.branches.ratio) != 1), *taps}):
            node, row, constant = tables.ends[branch, 0], np.zeros(1, int), np.zeros((len(at), 1))
            gain = abs(tables.branches.ratio[branch]) ** -2.0
            terms: list[Term] = []
            if branch in taps:
                inlet, tap = taps[branch]
                position = self._inlets[:, inlet, None]
                gain, up = (abs(tap.at(position[:, 0] + d).ratio[:, None]) ** -2 for d in (0, 1e-3))
                for port in np.flatnonzero(network.free == inlet):
                    slope = (up - gain) / 1e-3 * here.flow.squared[:, [node]]
                    terms, constant = [(row, network.ports[:, [port]], slope)], -slope * position
            behind[:, branch] = assembly.new_columns(len(at))
            terms += [(row, v[:, [node]], gain), (row, behind[:, [branch]], -1.0)]
            _add(assembly, "zero", constant, *terms)
        return behind

    def _injections(self, here: Linearisation) -> tuple[np.ndarray, np.ndarray]:
        """What is fixed, as (point, node), and what each port adds, as (point, port, node)."""
        network, model, squared = self._network, self._network.model, here.flow.squared
        own = model.injection(network.series)
        fixed = sum(part * squared ** (exponent / 2) for exponent, part in enumerate(own))
        others = self._inlets.copy()
        others[:, network.free] = 0
        fixed = fixed + others @ model.power_map + 1j * (others @ model.shunt_map) * squared
        shunts = model.shunt_map[network.free] * squared[:, None]
        return fixed, model.power_map[network.free] + 1j * shunts

    def _add_penalties(
        self, assembly: Assembly, v: Index, current: Index, here: Linearisation
    ) -> None:
        network, limits, model = self._network, self._network.limits, self._network.model

        def penalise(columns: Index, slope: Array | float, bound: Array, weight: Array) -> None:
            slope, bound, weight = (
                np.broadcast_to(x, columns.shape) for x in (slope, bound, weight)
            )
            on = weight > 0
            assembly.penalise_excess(
                columns[on][:, None], slope[on][:, None], -bound[on], weight[on]
            )

        assembly.add_cost(v, network.deviation)  # |d| = d + 2·max(0, −d)
        penalise(v, -1.0, np.array(-1.0), 2 * network.deviation)
        if network.keeps_limits:
            hours, (branch, end) = network.scale[:, None], model.rated.T
            penalise(v, -1.0, -limits.low, VOLTAGE_PENALTY * hours)
            penalise(v, 1.0, limits.high, VOLTAGE_PENALTY * hours)
            # An end also carries charging current: the AC flow gives the difference.
            branches, voltage, ends = model.tables.branches, here.flow.voltage, model.tables.ends
            across = voltage[:, ends[:, 0]] / branches.ratio - voltage[:, ends[:, 1]]
            slope = model.tables.ratings[branch, end] ** -2.0
            series = abs(across / branches.impedance)[:, branch] ** 2 * slope
            tapped = np.isin(branch, [tap.branch for tap in model.taps.values()])
            extra = np.where(tapped, 0.0, abs(here.flow.loading) ** 2 - series)
            penalise(
                current[:, branch], slope, limits.loading**2 - extra, LOADING_PENALTY * hours / 2
            )


def _add(assembly: Assembly, cone: Cone, constants: Array, *terms: Term) -> None:
    """The same (point, row) rows for every point."""
    firsts = constants.shape[1] * np.arange(len(constants))[:, None]
    each = [np.broadcast_arrays(rows + firsts, columns, values) for rows, columns, values in terms]
    rows, columns, values = (np.concatenate([t[k].ravel() for t in each]) for k in range(3))
    sizes = [4] * (constants.size // 4) if cone == "second_order" else None
    assembly.add_rows(cone, Rows(rows, columns, values.astype(float), constants.ravel()), sizes)
