"""The power flow equations of many operating points, as both of their solvers take them.

At each node, with Y the admittance matrix and ΔY what the taps change in it,

    V · ((Y + ΔY) · V)* = S₀ + S₁·|V| + S₂·|V|² + j·B·|V|² + S_supplied

S_supplied is zero, but for the power of a slack and the reactive power of a generator that holds
its voltage. Arrays are (point, variant, ...): a point's variants differ from its first by a nudge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.network.tables import Array, Complex, Index


@dataclass(frozen=True)
class Equations:
    """All that differs between operating points."""

    power: Complex
    """(point, variant, node): S₀, with the devices' powers."""
    voltage_dependent: Complex
    """(2, point, 1, node): S₁ and S₂. Empty where no load depends on its voltage."""
    susceptance: Array | None
    """(point, variant, node): B, the devices' shunts."""
    tap_nodes: Index
    """Both ends of each branch that a tap moves."""
    tap_change: Complex | None
    """(point, variant, tap node, tap node): ΔY."""

    def of(self, points: Index, variants: slice = slice(None)) -> "Equations":
        """The equations of some of the points."""
        return Equations(
            self.power[points, variants],
            self.voltage_dependent[:, points],
            None if self.susceptance is None else self.susceptance[points, variants],
            self.tap_nodes,
            None if self.tap_change is None else self.tap_change[points, variants],
        )

    def injected(self, voltage: Complex) -> Complex:
        """S₀ + S₁·|V| + S₂·|V|²."""
        if not len(self.voltage_dependent):
            return self.power
        linear, square = self.voltage_dependent
        return self.power + linear * abs(voltage) + square * squared(voltage)

    def supplied(self, admittance: Any, voltage: Complex) -> Complex:
        """S_supplied at these voltages. Where it must be zero, it is the mismatch."""
        current = (admittance @ voltage.reshape(-1, voltage.shape[-1]).T).T.reshape(voltage.shape)
        if self.tap_change is not None:
            extra = (self.tap_change @ voltage[..., self.tap_nodes, None])[..., 0]
            np.add.at(current.T, self.tap_nodes, extra.T)
        if self.susceptance is not None:
            current += 1j * self.susceptance * voltage
        return voltage * current.conj() - self.injected(voltage)


def squared(voltage: Complex) -> Array:
    """|V|²."""
    return voltage.real**2 + voltage.imag**2
