"""One network as the arrays that the controller's power flow and network models work on.

Everything is per unit on 1 MVA, so powers are in MW and Mvar.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse
from scipy.interpolate import CubicSpline

from twin.model.grid import Network
from twin.network.conversion import Array, Circuit, Complex, Conversion, Index, Mask, Regulators

__all__ = ["Array", "Branches", "Complex", "Index", "Tables", "Tap", "tables_of"]


@dataclass(frozen=True)
class Branches:
    """Pi sections, each behind an ideal transformer of complex ratio t at its start."""

    impedance: Complex
    reverse_impedance: Complex
    start_shunt: Complex
    end_shunt: Complex
    ratio: Complex

    def admittances(self) -> Complex:
        """(..., 2, 2): the currents into both ends, from the voltages there.

        I_start = (1/z + y_start) / |t|² · V_start − V_end / (z · t*)
        I_end = −V_start / (z_reverse · t) + (1/z_reverse + y_end) · V_end
        """
        forward = 1 / self.impedance
        back = 1 / self.reverse_impedance
        start = [(forward + self.start_shunt) / abs(self.ratio) ** 2, -forward / self.ratio.conj()]
        end = [-back / self.ratio, back + self.end_shunt]
        return np.stack([np.stack(start, axis=-1), np.stack(end, axis=-1)], axis=-2)

    def stacked(self) -> Complex:
        """(..., field): all the values as one array."""
        return np.stack([getattr(self, field.name) for field in fields(self)], axis=-1)

    @classmethod
    def unstacked(cls, values: Complex) -> "Branches":
        """The inverse of `stacked`."""
        return cls(*np.moveaxis(values, -1, 0))


@dataclass(frozen=True)
class Tap:
    """The branches whose values follow one tap position: exactly at whole ones, smooth between."""

    branches: Index
    curve: CubicSpline

    @property
    def branch(self) -> int:
        """The first of them."""
        return int(self.branches[0])

    def at(self, positions: Array) -> Branches:
        """The first branch's values, for positions of any shape."""
        return Branches.unstacked(self.curve(positions)[..., 0, :])


@dataclass(frozen=True)
class Tables:
    """The nodes, branches and injections of a network in one switching state."""

    node_of: dict[int, int]
    """By bus id, for the buses that have a supply."""
    shunt: Complex
    slacks: Index
    regulators: Regulators
    enforce_q_limits: bool
    held_voltage: Complex
    """By node; meaningful at slacks and regulated nodes."""
    ends: Index
    """(branch, 2)."""
    branches: Branches
    ratings: Array
    """(branch, 2): the greatest current at each end, or infinity. Loading limits are included."""
    limits_mva: Mask
    """By branch: whether `ratings` is the greatest apparent power instead."""
    branch_names: list[str]
    taps: dict[str, Tap]
    """By the transformer that a device stands on, as "trafo:ID"."""
    series: tuple[str, ...]
    injection: Complex
    """(power of the voltage, 1 + series, node): the grid's own loads and generators."""
    load_injection: Complex
    """The part of `injection` that is the table `load`."""

    @property
    def nodes(self) -> int:
        """How many there are."""
        return len(self.shunt)

    @property
    def regulated(self) -> Index:
        """The nodes where a generator holds the voltage."""
        return self.regulators.nodes

    def admittance(self) -> sparse.csr_array:
        """The node admittance matrix Y, with the taps as the grid's file has them."""
        rows = np.repeat(self.ends, 2, axis=1).ravel()
        columns = np.tile(self.ends, 2).ravel()
        entries = (self.branches.admittances().ravel(), (rows, columns))
        return sparse.csr_array(entries, (self.nodes, self.nodes)) + sparse.diags_array(self.shunt)


def tables_of(
    network: Network, opened: Collection[str], tapped: Mapping[str, Sequence[int]]
) -> Tables:
    """`opened` names branches as "line:ID"; `tapped` gives transformers' tap positions."""
    conversion = Conversion(network)
    circuit = conversion.circuit(opened)
    bus = circuit.case["bus"]
    gen = circuit.case["gen"]
    held_voltage = np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    held_voltage[gen[:, idx_gen.GEN_BUS].astype(int)] *= gen[:, idx_gen.VG]
    names = [conversion.branch_names[k] if k >= 0 else "" for k in circuit.ratings.element]
    taps = {}
    for transformer, positions in tapped.items():
        moved = np.flatnonzero(np.isin(names, network.moved_with(transformer)))
        if len(moved):
            taps[transformer] = Tap(
                moved, _tap_curve(conversion, opened, transformer, moved, positions)
            )
    buses = zip(network.net.bus.index.tolist(), circuit.node_of_bus.tolist(), strict=True)
    injection = _injection(conversion, circuit, None)
    injection[0, 0] += circuit.fixed_mva
    injection = injection if injection[1:].any() else injection[:1].copy()
    return Tables(
        node_of={index: node for index, node in buses if node < circuit.nodes},
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        slacks=np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF),
        regulators=circuit.regulators,
        enforce_q_limits=network.enforce_q_limits,
        held_voltage=held_voltage,
        ends=circuit.ends,
        branches=_branches(circuit),
        ratings=circuit.ratings.mva * circuit.ratings.limit[:, None],
        limits_mva=circuit.ratings.limits_mva,
        branch_names=names,
        taps=taps,
        series=conversion.elements.series,
        injection=injection,
        load_injection=_injection(conversion, circuit, ["load"])[: len(injection)],
    )


def _branches(circuit: Circuit) -> Branches:
    table = circuit.case["branch"].real
    base_mva = circuit.case["baseMVA"]

    def pair(real: int, imaginary: int) -> Complex:
        return table[:, real] + 1j * table[:, imaginary]

    impedance = pair(idx_brch.BR_R, idx_brch.BR_X)
    shunt = pair(idx_brch.BR_G, idx_brch.BR_B)
    ratio = np.where(table[:, idx_brch.TAP] == 0, 1, table[:, idx_brch.TAP])
    return Branches(
        impedance=impedance / base_mva,
        reverse_impedance=(impedance + pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)) / base_mva,
        start_shunt=shunt * base_mva / 2,
        end_shunt=(shunt + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) * base_mva / 2,
        ratio=ratio * np.exp(1j * np.radians(table[:, idx_brch.SHIFT])),
    )


def _tap_curve(
    conversion: Conversion,
    opened: Collection[str],
    transformer: str,
    branches: Index,
    positions: Sequence[int],
) -> CubicSpline:
    """A spline through pandapower's own values, so it serves every kind of tap changer."""
    circuits = (conversion.circuit(opened, [(transformer, position)]) for position in positions)
    values = [_branches(circuit).stacked()[branches] for circuit in circuits]
    if len(values) == 1:
        return CubicSpline([0, 1], values * 2)
    return CubicSpline(positions, values)


def _injection(conversion: Conversion, circuit: Circuit, tables: Collection[str] | None) -> Complex:
    by_bus = conversion.elements.matrix(tables).toarray().reshape(3, len(circuit.node_of_bus), -1)
    return np.ascontiguousarray(circuit.by_node(by_bus.transpose(0, 2, 1)))
