"""The fixed-point (implicit Z-bus) power flow, which is fast on distribution grids.

With Z the inverse of the admittance matrix while the slacks are held, it repeats

    V ← V_no_load + Z · (S(V) / V)*

so one factorisation serves any number of operating points.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.network.equations import Equations
from twin.network.tables import Array, Complex, Index, Tables

_DENSE_NODES = 260
_ITERATIONS = 300
_NEARLY_CONVERGED_PU = 1e-6


class FixedPoint:
    """One network's impedances, as the iteration needs them."""

    def __init__(self, tables: Tables, admittance: Any, tap_nodes: Index) -> None:
        self._tables = tables
        self._slack_rows = admittance[tables.slacks].toarray().T
        self._free = np.setdiff1d(np.arange(tables.nodes), tables.slacks)
        self._factors = splu(sparse.csc_array(admittance[self._free][:, self._free]))
        self._dense: Complex | None = None
        if tables.nodes <= _DENSE_NODES:
            self._dense = self._rise(np.eye(tables.nodes, dtype=complex))
        held = np.zeros(tables.nodes, dtype=complex)
        held[tables.slacks] = tables.held_voltage[tables.slacks]
        self._no_load = held - self._rise((admittance @ held)[None])[0]
        self._tap_rise = self.rise_from(tap_nodes)
        self._regulated_rise = self.rise_from(tables.regulated)
        # ∂|V_k|/∂Q_m = Re(−j · Z_km · V_m · V_k*) / (|V_m|² · |V_k|), taken at no load.
        at = self._no_load[tables.regulated]
        per_mvar = -1j * self._regulated_rise[:, tables.regulated] * np.outer(at, at.conj())
        self._mvar_per_pu = np.linalg.pinv((per_mvar / np.outer(abs(at) ** 2, abs(at))).real)

    def solve(
        self, equations: Equations, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array]:
        """The voltages (point, variant, node), and the imports in MW. NaN where it diverges."""
        tables = self._tables
        shape = equations.power.shape
        if len(tables.regulated):  # the generators' reactive power is added up in it
            equations = replace(equations, power=equations.power.copy())
        shunt = None if equations.susceptance is None else -1j * equations.susceptance
        tap_current = self._tap_current(equations)
        first = self._no_load if start is None else np.where(np.isnan(start), self._no_load, start)
        voltage = np.broadcast_to(first[..., None, :], shape)
        for count in range(_ITERATIONS):
            current = equations.injected(voltage) / voltage
            np.conjugate(current, out=current)
            if shunt is not None:
                current += shunt * voltage
            before = voltage
            voltage = self._rise(current.reshape(-1, shape[2])).reshape(shape)
            voltage += self._no_load
            if tap_current is not None:
                extra = (tap_current @ voltage[..., equations.tap_nodes, None])[..., 0]
                voltage += extra @ self._tap_rise
                np.add.at(current.T, equations.tap_nodes, extra.T)
            if len(tables.regulated):
                self._regulate(voltage, equations.power)
            # The last variant stands for the others, and three rounds settle the slopes.
            change = np.abs((voltage[:, -1] - before[:, -1]).view(float))
            if count >= 2 and not (change > tolerance).any():
                break
        else:
            voltage[(change > _NEARLY_CONVERGED_PU).any(axis=1)] = np.nan
        supplied = voltage @ self._slack_rows - current[..., tables.slacks]
        import_mw = (voltage[..., tables.slacks] * supplied.conj()).real.sum(axis=-1)
        return voltage, import_mw

    def _regulate(self, voltage: Complex, power: Complex) -> None:
        """Give each generator the reactive power that brings its voltage back."""
        nodes = self._tables.regulated
        shortfall_pu = abs(self._tables.held_voltage[nodes]) - abs(voltage[..., nodes])
        mvar = shortfall_pu @ self._mvar_per_pu
        power[..., nodes] += 1j * mvar
        voltage += (1j * mvar / voltage[..., nodes]).conj() @ self._regulated_rise

    def _tap_current(self, equations: Equations) -> Complex | None:
        """The currents that stand in for the taps, as a matrix on the voltages without them.

        By Woodbury's identity, I = −(1 + ΔY·Z)⁻¹ · ΔY · V.
        """
        change = equations.tap_change
        if change is None:
            return None
        impedance = self._tap_rise[:, equations.tap_nodes].T
        currents = -np.linalg.solve(np.eye(len(impedance)) + change @ impedance, change)
        return currents.astype(complex)

    def _rise(self, current: Complex) -> Complex:
        """Z·I: the voltages that (point, node) currents add, with the slacks held."""
        if self._dense is not None:
            return current @ self._dense
        rise = np.zeros_like(current)
        if len(current):
            rise[:, self._free] = self._factors.solve(current[:, self._free].T).T
        return rise

    def rise_from(self, nodes: Index) -> Complex:
        """Z·I for a unit current into each of `nodes`."""
        return self._rise((nodes[:, None] == np.arange(self._tables.nodes)).astype(complex))
