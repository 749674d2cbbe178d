"""Newton's power flow for many operating points, for meshed grids and generators at their limits.

With x the angles and magnitudes that are free, and F the mismatch of P and Q there, it repeats

    x ← x − J⁻¹ · F(x)

Factorising J is the dear part. So one point is solved with a fresh J in every round, and the
others start from its solution and keep its J (the chord method). Any that do not converge so go
round again, with one of their own in the lead.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.network.equations import Equations
from twin.network.tables import Array, Complex, Index, Tables

_NEWTON_ROUNDS = 20
_CHORD_ROUNDS = 40
_LEAD_TOLERANCE_PU = 1e-8
_RUNAWAY_PU = 3.0
_SLOPE_ACCURACY = 1e-5
_ROUNDING_PU = 1e-13
_BASE = slice(1)


class Newton:
    """Solves one network's equations in polar form."""

    def __init__(self, tables: Tables, admittance: Any) -> None:
        self._tables = tables
        self._admittance = admittance
        self._free = np.setdiff1d(np.arange(tables.nodes), tables.slacks)

    def solve(self, equations: Equations, tolerance: float) -> Complex:
        """The voltages (point, variant, node), with generators unlimited. NaN where it diverges."""
        start = self._dc_start(equations.power[:, 0].real)
        return self._solve(equations, start, self._tables.regulated, tolerance)

    def within_q_limits(self, equations: Equations, voltage: Complex, tolerance: float) -> Complex:
        """pandapower's rule: fix each generator that passes a limit there, and solve again."""
        regulators = self._tables.regulators
        equations = replace(equations, power=equations.power.copy())
        voltage = voltage.copy()
        holding = np.ones((len(voltage), len(regulators.nodes)), dtype=bool)
        while True:
            base = equations.of(np.arange(len(voltage)), _BASE)
            mvar = base.supplied(self._admittance, voltage[:, _BASE]).imag[:, 0, regulators.nodes]
            excess = regulators.excess_mvar(mvar)
            passed = holding & (abs(excess) > 0)
            if not passed.any():
                return voltage
            holding &= ~passed
            limit_mvar = np.where(passed, mvar - excess, 0)
            equations.power[..., regulators.nodes] += 1j * limit_mvar[:, None]
            changed = passed.any(axis=1)
            for pattern in np.unique(holding[changed], axis=0):
                points = np.flatnonzero(changed & (holding == pattern).all(axis=1))
                voltage[points] = self._solve(
                    equations.of(points), voltage[points, 0], regulators.nodes[pattern], tolerance
                )

    def _solve(
        self, equations: Equations, start: Complex, held: Index, tolerance: float
    ) -> Complex:
        """`held` is the nodes whose voltage magnitude stays as it is in `start`."""
        loose = np.setdiff1d(self._free, held)
        voltage = np.full(equations.power.shape, complex(np.nan, np.nan))
        pending = np.argsort(equations.power[:, 0].real.sum(axis=1))
        while len(pending):
            lead = pending[[len(pending) // 2]]
            solved = self._lead(equations.of(lead, _BASE), start[lead, None], loose)
            if solved is not None:
                voltage[pending] = self._chord(equations.of(pending), *solved, loose, tolerance)
            pending = pending[np.isnan(voltage[pending, 0, 0]) & (pending != lead)]
        return voltage

    def _lead(
        self, equations: Equations, voltage: Complex, loose: Index
    ) -> tuple[Complex, Any] | None:
        """One point's solution and its factorised Jacobian, or None."""
        for _ in range(_NEWTON_ROUNDS):
            try:
                factors = splu(self._jacobian(equations, voltage[0, 0], loose))
            except RuntimeError:  # it is singular
                return None
            before = voltage
            voltage = self._step(equations, voltage, factors, loose)
            if not abs(voltage).max() < _RUNAWAY_PU:
                return None
            if abs(voltage - before).max() < _LEAD_TOLERANCE_PU:
                return voltage, factors
        return None

    def _chord(
        self, equations: Equations, start: Complex, factors: Any, loose: Index, tolerance: float
    ) -> Complex:
        """Steps on one Jacobian. A point is NaN if its steps stop shrinking before it converges."""
        solutions = np.full(equations.power.shape, complex(np.nan, np.nan))
        voltage = np.broadcast_to(start, solutions.shape)
        active = np.arange(len(voltage))
        last_size = np.full(len(voltage), np.inf)
        for _ in range(_CHORD_ROUNDS):
            before = voltage
            voltage = self._step(equations.of(active), voltage, factors, loose)
            change = voltage - before
            size = abs(change).max(axis=(1, 2))
            # A slope is a small difference between variants, which must settle too.
            unsettled = abs(change - change[:, _BASE]).max(axis=2)
            nudged = abs(voltage - voltage[:, _BASE]).max(axis=2)
            settled = (unsettled <= _SLOPE_ACCURACY * nudged + _ROUNDING_PU).all(axis=1)
            shrinking = size < last_size
            converged = (size < tolerance) & (settled | ~shrinking)
            solutions[active[converged]] = voltage[converged]
            going = shrinking & ~converged
            if not going.any():
                break
            active = active[going]
            voltage = voltage[going]
            last_size = size[going]
        return solutions

    def _step(self, equations: Equations, voltage: Complex, factors: Any, loose: Index) -> Complex:
        free = self._free
        mismatch = equations.supplied(self._admittance, voltage)
        errors = np.concatenate([mismatch.real[..., free], mismatch.imag[..., loose]], axis=-1)
        change = factors.solve(errors.reshape(-1, errors.shape[-1]).T).T.reshape(errors.shape)
        voltage = voltage.copy()
        voltage[..., loose] *= 1 - change[..., len(free) :] / abs(voltage[..., loose])
        voltage[..., free] *= np.exp(-1j * change[..., : len(free)])
        return voltage

    def _jacobian(self, equations: Equations, voltage: Complex, loose: Index) -> Any:
        """∂(P at free nodes, Q at loose ones) / ∂(angles at free nodes, |V| at loose ones)."""
        admittance = self._admittance
        if equations.tap_change is not None:
            rows, columns = np.meshgrid(equations.tap_nodes, equations.tap_nodes, indexing="ij")
            entries = (equations.tap_change.ravel(), (rows.ravel(), columns.ravel()))
            admittance = admittance + sparse.csr_array(entries, admittance.shape)
        if equations.susceptance is not None:
            admittance = admittance + sparse.diags_array(1j * equations.susceptance[0, 0])
        by_magnitude, by_angle = dSbus_dV(sparse.csr_matrix(admittance), voltage)
        if len(equations.voltage_dependent):
            linear, square = equations.voltage_dependent[:, 0, 0]
            by_magnitude = by_magnitude - sparse.diags(linear + 2 * square * abs(voltage))
        slopes = sparse.hstack([by_angle, by_magnitude], "csr")
        whole = sparse.vstack([slopes.real, slopes.imag], "csr")
        kept = np.concatenate([self._free, self._tables.nodes + loose])
        return whole[kept][:, kept].tocsc()

    def _dc_start(self, p_mw: Array) -> Complex:
        """(point, node): set voltages or 1 pu, at the angles of a DC flow.

        In that, each branch carries (θ_start − θ_end − shift) / |z|, signed as its reactance.
        """
        tables = self._tables
        impedance = tables.branches.impedance
        mw_per_radian = np.copysign(1 / abs(impedance), impedance.imag)
        count = len(tables.ends)
        entries = (np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), tables.ends.ravel()))
        incidence = sparse.csr_array(entries, (count, tables.nodes))
        stiffness = (incidence.T @ sparse.diags_array(mw_per_radian) @ incidence).tocsr()
        angle = np.zeros(tables.nodes)
        angle[tables.slacks] = np.angle(tables.held_voltage[tables.slacks])
        shifted_mw = incidence.T @ (mw_per_radian * np.angle(tables.branches.ratio))
        driving_mw = (p_mw + shifted_mw - stiffness @ angle)[:, self._free]
        angles = np.tile(angle, (len(p_mw), 1))
        factors = splu(stiffness[self._free][:, self._free].tocsc())
        angles[:, self._free] = factors.solve(driving_mw.T).T
        return abs(tables.held_voltage) * np.exp(1j * angles)
