"""A correction of a network's model, and how the voltages answer to each part of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from twin.network.flow import PowerFlow
from twin.network.tables import Array, Complex, Index

_MOST_OF_A_KIND = 300
"""Only so many lines, and so many loads, get a factor of their own: the largest."""


@dataclass(frozen=True)
class Correction:
    """What a grid's file is to be multiplied by."""

    impedances: Mapping[str, float] = field(default_factory=dict)
    """By line, as "line:ID"."""
    loads: Mapping[int, float] = field(default_factory=dict)
    """By the id of a bus, for all the loads at its node."""
    substation: float = 1.0
    """For the voltage of every slack."""

    def applied_to(self, flow: PowerFlow) -> PowerFlow:
        """A model of the same grid, in any switching state, as corrected."""
        tables = flow.tables
        factors = np.ones(tables.nodes)
        for bus, factor in self.loads.items():
            if bus in tables.node_of:
                factors[tables.node_of[bus]] = factor
        loads = tables.load_injection * factors
        injection = tables.injection + loads - tables.load_injection
        tables = replace(tables, injection=injection, load_injection=loads)
        if self.impedances or self.substation != 1:
            lines = np.array([self.impedances.get(name, 1.0) for name in tables.branch_names])
            branches = replace(
                tables.branches,
                impedance=tables.branches.impedance * lines,
                reverse_impedance=tables.branches.reverse_impedance * lines,
            )
            held_voltage = tables.held_voltage.copy()
            held_voltage[tables.slacks] *= self.substation
            tables = replace(tables, branches=branches, held_voltage=held_voltage)
        return flow.with_tables(tables)


class Parameters:
    """The logarithms of a correction's factors, as one vector θ.

    θ has one entry for all lines together, one for the substation's voltage, then one for each
    line, and last one for the loads of each node.
    """

    def __init__(self, flow: PowerFlow) -> None:
        tables = flow.tables
        self._flow = flow
        self.all_lines = np.flatnonzero([name.startswith("line:") for name in tables.branch_names])
        lengths = abs(tables.branches.impedance[self.all_lines])
        self.lines = np.sort(self.all_lines[np.argsort(-lengths, kind="stable")[:_MOST_OF_A_KIND]])
        sizes = abs(tables.load_injection).sum(axis=(0, 1))
        largest = np.argsort(-sizes, kind="stable")[:_MOST_OF_A_KIND]
        self.load_nodes = np.sort(largest[sizes[largest] > 0])
        bus_at = {node: bus for bus, node in tables.node_of.items()}
        self.load_buses = [bus_at[node] for node in self.load_nodes.tolist()]
        self.of_lines = slice(2, 2 + len(self.lines))
        self.of_loads = slice(self.of_lines.stop, self.of_lines.stop + len(self.load_nodes))
        self.count = self.of_loads.stop
        self.scaled_together = np.ones(len(self.all_lines), dtype=bool)
        """Which of `all_lines` the first entry acts on."""

    def correction(self, theta: Array) -> Correction:
        """The factors that θ stands for."""
        names = self._flow.tables.branch_names
        logarithms = np.zeros(len(names))
        logarithms[self.all_lines] = theta[0] * self.scaled_together
        logarithms[self.lines] += theta[self.of_lines]
        return Correction(
            {names[k]: float(np.exp(logarithms[k])) for k in self.all_lines},
            dict(zip(self.load_buses, np.exp(theta[self.of_loads]).tolist(), strict=True)),
            float(np.exp(theta[1])),
        )

    def slopes(self, flow: PowerFlow, series: Array, voltage: Complex, nodes: Index) -> Array:
        """(point, reading, entry of θ): the slopes of |V| at `nodes`, then of import P and Q.

        A line that is longer by ε acts as a current ε·I into its start and out of its end. A load
        that is larger by ε injects ε·(S / V)*. Each moves the voltages by Z times that. That other
        loads answer to the new voltages is left out, which a fit needs no better.
        """
        tables = flow.tables
        start, end = tables.ends[self.all_lines].T
        impedance = tables.branches.impedance[self.all_lines]
        current = (voltage[:, start] - voltage[:, end]) / impedance
        loads = tables.load_injection[..., self.load_nodes].sum(axis=0)
        load_mva = loads[0] + series @ loads[1:]
        at_loads = voltage[:, self.load_nodes]
        rise = flow.impedances_from(np.arange(tables.nodes))[:, nodes]
        along = (voltage[:, nodes].conj() / abs(voltage[:, nodes]))[..., None]
        by_line = (along * current[:, None] * (rise[start] - rise[end]).T).real
        by_load = (along * (load_mva / at_loads).conj()[:, None] * rise[self.load_nodes].T).real
        by_line = _with_imports(by_line, impedance * abs(current) ** 2)
        by_load = _with_imports(by_load, -load_mva / abs(at_loads))
        by_substation = _with_imports(
            np.abs(voltage[:, nodes, None]), np.zeros((len(voltage), 1), complex)
        )
        together = by_line[..., self.scaled_together].sum(axis=-1, keepdims=True)
        own = by_line[..., np.searchsorted(self.all_lines, self.lines)]
        return np.concatenate([together, by_substation, own, by_load], axis=-1)


def _with_imports(of_voltages: Array, of_import: Complex) -> Array:
    return np.concatenate([of_voltages, of_import.real[:, None], of_import.imag[:, None]], axis=1)
