"""pandapower's Newton-Raphson, run on its own matrices without the tables around it.

Almost all of `runpp`'s time goes into converting tables, and its `recycle` option misses changed
shunts and outages. So the matrices are built once for each topology, and all else is injection.
"""

import copy
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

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

__all__ = ["Case", "Complex", "Problem", "at_voltage", "solve"]

_TOLERANCE_MVA = 1e-10
_ROUNDING = 1e-14
_ITERATIONS = 30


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
        self._jacobian = None
        if len(self.free):
            matrix = _create_J_without_numba(
                self.y_bus, self.start, self.ref, self.free, self.pq, None, False
            )
            with suppress(RuntimeError):
                self._jacobian = splu(matrix.tocsc())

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

    def guess(self, injection: Complex) -> Complex:
        """A start that leaves Newton little to do, from cheap steps on one fixed Jacobian.

        Unlike the last step's voltages, it is the same after a resume or a divergence.
        """
        if self._jacobian is None:
            return self.start
        v = self.start
        vm = np.abs(v)
        va = np.angle(v)
        best = v
        least = np.inf
        for _ in range(2 * _ITERATIONS):
            missed = v * np.conj(self.y_bus @ v) - at_voltage(injection, vm)
            errors = np.concatenate([missed.real[self.free], missed.imag[self.pq]])
            worst = np.abs(errors).max()
            if worst < self.tolerance / 2:
                return v
            if not np.isfinite(worst):
                break
            if worst < least:
                best = v
                least = worst
            change = self._jacobian.solve(errors)
            va[self.free] -= change[: len(self.free)]
            vm[self.pq] -= change[len(self.free) :]
            v = vm * np.exp(1j * va)
        return best


class Problem(NamedTuple):
    """One power flow: find V with V·(Y·V)* = S₀ + S₁·|V| + S₂·|V|² at the nodes that are free."""

    case: Case
    injection: Complex
    """(3, node): S₀, S₁ and S₂."""

    def supplied_mva(self, v: Complex) -> Complex:
        """By node: what slacks, and generators that hold a voltage, must add to the injection."""
        return v * np.conj(self.case.y_bus @ v) - at_voltage(self.injection, np.abs(v))

    def regulating_mvar(self, v: Complex) -> Array:
        """The reactive power at each of the circuit's regulated nodes."""
        return self.supplied_mva(v).imag[self.case.circuit.regulators.nodes]


def at_voltage(injection: Complex, vm: Any) -> Complex:
    """S₀ + S₁·|V| + S₂·|V|²."""
    return injection[0] + vm * (injection[1] + vm * injection[2])


def solve(problems: Sequence[Problem]) -> list[Complex | None]:
    """Each problem's node voltages, or None where it diverges."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular matrix is just one way to diverge
        starts = [case.guess(injection) for case, injection in problems]
        solutions = _newton(problems, starts) or [_alone(problem) for problem in problems]
        return [
            _within_q_limits(problem, v) if problem.case.enforce_q_limits else v
            for problem, v in zip(problems, solutions, strict=True)
        ]


def _alone(problem: Problem, start: Complex | None = None) -> Complex | None:
    if start is None:
        start = problem.case.dc_start(problem.injection.sum(axis=0))
    solutions = _newton([problem], [start])
    return solutions[0] if solutions else None


def _within_q_limits(problem: Problem, v: Complex | None) -> Complex | None:
    """pandapower's rule: fix each generator that passes a limit there, and solve again."""
    regulators = problem.case.circuit.regulators
    while v is not None:
        mvar = problem.regulating_mvar(v)
        excess = regulators.excess_mvar(mvar)
        passed = (excess != 0) & np.isin(regulators.nodes, problem.case.pv)
        if not passed.any():
            break
        nodes = regulators.nodes[passed]
        case = copy.copy(problem.case)
        case.pv = np.setdiff1d(case.pv, nodes)
        case.pq = np.union1d(case.pq, nodes)
        injection = problem.injection.copy()
        injection[0, nodes] += 1j * (mvar - excess)[passed]
        problem = Problem(case, injection)
        v = _alone(problem, v)
    return v


def _newton(problems: Sequence[Problem], starts: list[Complex]) -> list[Complex] | None:
    """Solve all as one net, which costs little more than one. Each is scaled by its tolerance."""
    cases = [problem.case for problem in problems]
    if not any(len(case.free) for case in cases):
        return starts
    offsets = np.cumsum([0, *(case.size for case in cases)])
    ref, pv, pq = (
        np.concatenate([getattr(case, kind) + offsets[k] for k, case in enumerate(cases)])
        for kind in ("ref", "pv", "pq")
    )
    injection = np.hstack([injection / case.tolerance for case, injection in problems])
    y_bus = sparse.block_diag([case.y_bus / case.tolerance for case in cases], "csr")
    if injection[2].any():
        y_bus = y_bus - sparse.diags(np.conj(injection[2]), format="csr")
    ppci = {**cases[0].ppci, "bus": np.vstack([case.ppci["bus"] for case in cases]), "internal": {}}
    v = np.concatenate(starts)
    # pandapower would scale all power at a bus with its loads' voltage dependence, devices' too.
    for _ in range(_ITERATIONS):
        vm = np.abs(v)
        power = injection[0] + injection[1] * vm
        v, converged, *_ = newtonpf(y_bus, power, v, ref, pv, pq, ppci, cases[0].options)
        if not converged:
            break
        if np.abs(injection[1] * (np.abs(v) - vm)).max() < 1:
            return np.split(v, offsets[1:-1])
    return None
