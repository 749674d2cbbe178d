"""pandapower's Newton-Raphson, run on its own matrices without the tables around it.

Almost all of `runpp`'s time goes into converting tables, and its `recycle` option misses changed
shunts and outages. So the matrices are built once for each topology, and all else is injection.

Cheap iterations on those matrices give a start for many steps at once. Most starts already meet
pandapower's test of convergence, and its Newton-Raphson takes over from those that do not.
"""

import copy
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from pandapower.pf.create_jacobian import _create_J_without_numba
from pandapower.pf.ppci_variables import _get_pf_variables_from_ppci
from pandapower.pf.run_dc_pf import _run_dc_pf
from pandapower.pypower.idx_bus import PD
from pandapower.pypower.idx_gen import PG
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.network.conversion import Array, Circuit, Complex

_TOLERANCE_MVA = 1e-10
_ROUNDING = 1e-14
_ITERATIONS = 30
_FIRST_CHECK = 8
"""Testing for convergence costs more than an iteration, and few flows need fewer."""
_DENSE_NODES = 200


class Case:
    """A circuit's admittance matrices and kinds of node. Powers are in MVA."""

    def __init__(self, circuit: Circuit, options: dict[str, Any], enforce_q_limits: bool) -> None:
        self.circuit = circuit
        self.ppci = circuit.case
        self.options = options
        self.enforce_q_limits = enforce_q_limits
        self.size = circuit.nodes
        base, bus, _, branch, *_, self.ref, self.pv, self.pq, _, _, _, _ = (
            _get_pf_variables_from_ppci(self.ppci)
        )
        self.free = np.r_[self.pv, self.pq]
        self.y_bus, self.y_from, self.y_to = (y.tocsr() * base for y in makeYbus(base, bus, branch))
        # A very short line makes its buses' balance a difference of huge numbers.
        self.tolerance = max(_TOLERANCE_MVA, _ROUNDING * np.abs(self.y_bus.data).max(initial=0))
        self.start = self.dc_start(circuit.fixed_mva)
        self._y_bus = self.y_bus.toarray() if self.size <= _DENSE_NODES else self.y_bus
        self._factors: Any = None
        self._impedance = None
        with suppress(RuntimeError):  # a singular matrix leaves all the work to Newton
            self._factorise()

    def _factorise(self) -> None:
        """The Jacobian at the start where generators hold voltages, and otherwise Y."""
        if len(self.pv):
            matrix = _create_J_without_numba(
                self.y_bus, self.start, self.ref, self.free, self.pq, None, False
            )
            self._factors = splu(matrix.tocsc())
        elif len(self.pq):
            self._factors = splu(self.y_bus[self.pq][:, self.pq].tocsc())
            if self.size <= _DENSE_NODES:
                self._impedance = self._factors.solve(np.eye(len(self.pq), dtype=complex))
            held_current = self.y_bus[self.pq][:, self.ref] @ self.start[self.ref]
            self._no_load = -self._factors.solve(held_current[:, None])

    def dc_start(self, mva: Complex) -> Complex:
        """pandapower's own start. A flat one diverges behind a phase shift."""
        ppci = self.ppci | {
            key: self.ppci[key].copy() for key in ("bus", "gen", "branch", "internal")
        }
        ppci["bus"][:, PD] = -mva.real
        ppci["gen"][:, PG] = 0.0
        if len(self.free):
            _run_dc_pf(ppci, False)
        return _get_pf_variables_from_ppci(ppci)[-2]

    def supplied_mva(self, injection: Complex, v: Complex) -> Complex:
        """(node, step): what must be added to the injection for these voltages to hold."""
        return v * self._y_bus.dot(v).conj() - at_voltage(injection, v)

    def mismatch(self, missed: Complex) -> Array:
        """(equation, step): pandapower's, of P at each free node and Q at each loose one."""
        return np.concatenate([missed.real.take(self.free, 0), missed.imag.take(self.pq, 0)])

    def guess(self, injection: Complex) -> Complex:
        """(node, step): a start. Unlike the last step's voltages, it is the same after a resume."""
        v = self.start[:, None].repeat(injection.shape[-1], axis=1)
        if self._factors is None:
            return v
        return self._by_chord(injection, v) if len(self.pv) else self._by_impedance(injection, v)

    def _by_impedance(self, injection: Complex, v: Complex) -> Complex:
        """V ← Y⁻¹ · ((S / V)* − the current that the slacks' voltages drive)."""
        assert self._factors is not None
        rise = self._factors.solve if self._impedance is None else self._impedance.dot
        own = injection.take(self.pq, axis=1)
        constant = not np.count_nonzero(own[1:])
        power = own[0]
        loose = no_load = self._no_load
        for count in range(1, 2 * _ITERATIONS + 1):
            before = loose
            power = power if constant else at_voltage(own, loose)
            loose = rise((power / loose).conj())
            loose += no_load
            is_due = count >= _FIRST_CHECK and count % 2 == 0
            if is_due and not np.count_nonzero(abs((loose - before) * power) > self.tolerance / 4):
                break
        v[self.pq] = loose
        return v

    def _by_chord(self, injection: Complex, v: Complex) -> Complex:
        """Newton's steps, all on one Jacobian."""
        assert self._factors is not None
        vm = np.abs(v)
        va = np.angle(v)
        for _ in range(2 * _ITERATIONS):
            errors = self.mismatch(self.supplied_mva(injection, v))
            if not (np.abs(errors) > self.tolerance / 2).any():
                break
            change = self._factors.solve(errors)
            va[self.free] -= change[: len(self.free)]
            vm[self.pq] -= change[len(self.free) :]
            v = vm * np.exp(1j * va)
        return v


def at_voltage(injection: Complex, v: Complex) -> Complex:
    """S₀ + S₁·|V| + S₂·|V|²."""
    if not np.count_nonzero(injection[1:]):
        return injection[0]
    vm = np.abs(v)
    return injection[0] + vm * (injection[1] + vm * injection[2])


def solve(case: Case, injection: Complex) -> tuple[Complex, Complex]:
    """(node, step): the V with V·(Y·V)* = S₀ + S₁·|V| + S₂·|V|², or NaN where there is none.

    `injection` is (3, node, step), with S₀, S₁ and S₂. The MVA that each node supplies come second.
    """
    with np.errstate(all="ignore"):
        v = case.guess(injection)
        supplied = case.supplied_mva(injection, v)
        errors = np.abs(case.mismatch(supplied))
        if errors.max(initial=0) < case.tolerance and not case.enforce_q_limits:
            return v, supplied
        worst = errors.max(axis=0, initial=0)
        for step in np.flatnonzero(~(worst < case.tolerance) | case.enforce_q_limits):
            own = injection[..., step]
            solved = _newton(case, own, v[:, step]) if worst[step] < 1e6 * case.tolerance else None
            if solved is None:
                solved = _newton(case, own, case.dc_start(own.sum(axis=0)))
            if case.enforce_q_limits:
                solved = _within_q_limits(case, own, solved)
            v[:, step] = np.nan if solved is None else solved
        return v, case.supplied_mva(injection, v)


def _within_q_limits(case: Case, injection: Complex, v: Complex | None) -> Complex | None:
    """pandapower's rule: fix each generator that passes a limit there, and solve again."""
    regulators = case.circuit.regulators
    injection = injection.copy()
    while v is not None:
        mvar = case.supplied_mva(injection, v).imag[regulators.nodes]
        excess = regulators.excess_mvar(mvar)
        passed = (excess != 0) & np.isin(regulators.nodes, case.pv)
        if not passed.any():
            break
        nodes = regulators.nodes[passed]
        case = copy.copy(case)
        case.pv = np.setdiff1d(case.pv, nodes)
        case.pq = np.union1d(case.pq, nodes)
        injection[0, nodes] += 1j * (mvar - excess)[passed]
        v = _newton(case, injection, v)
    return v


def _newton(case: Case, injection: Complex, v: Complex) -> Complex | None:
    """One step by pandapower's own routine, in units of the case's tolerance."""
    if not len(case.free):
        return v
    injection = injection / case.tolerance
    y_bus = case.y_bus / case.tolerance - sparse.diags(np.conj(injection[2]), format="csr")
    ppci = {**case.ppci, "internal": {}}
    # pandapower would scale all power at a bus with its loads' voltage dependence, devices' too.
    for _ in range(_ITERATIONS):
        vm = np.abs(v)
        power = injection[0] + injection[1] * vm
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a singular matrix is just one way to diverge
            nodes = case.ref, case.pv, case.pq
            v, converged, *_ = newtonpf(y_bus, power, v, *nodes, ppci, case.options)
        if not converged:
            break
        if np.abs(injection[1] * (np.abs(v) - vm)).max() < 1:
            return v
    return None
