"""pandapower's Newton-Raphson, run on its own matrices without the tables around it.

Almost all of `runpp`'s time goes into converting tables, and its `recycle` option misses changed
shunts and outages. So the matrices are built once for each topology, and all else is injection.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandapower.auxiliary import _add_auxiliary_elements, _clean_up, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pf.create_jacobian import _create_J_without_numba
from pandapower.pf.ppci_variables import _get_pf_variables_from_ppci
from pandapower.pf.run_dc_pf import _run_dc_pf
from pandapower.pypower.idx_bus import PD
from pandapower.pypower.idx_gen import PG
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.readers.grids import FLOW_OPTIONS

Complex = NDArray[np.complex128]

_TOLERANCE_MVA = 1e-10
_ROUNDING = 1e-14
_ITERATIONS = 30


class Case:
    """A net's matrices for one topology and one set of taps. Powers are in MVA."""

    def __init__(self, net: Any) -> None:
        _init_runpp_options(
            net,
            init="auto",
            max_iteration=_ITERATIONS,
            tolerance_mva=1.0,
            lightsim2grid=False,
            **FLOW_OPTIONS,
        )
        _add_auxiliary_elements(net)
        _, self.ppci = _pd2ppc(net)
        _clean_up(net, res=False)
        self.options, self.lookups = dict(net._options), dict(net._pd2ppc_lookups)
        base, bus, gen, branch, *_, self.ref, self.pv, self.pq, _, _, _, _ = (
            _get_pf_variables_from_ppci(self.ppci)
        )
        self.size, self.free = len(bus), np.r_[self.pv, self.pq]
        self.y_bus, self.y_from, self.y_to = (y.tocsr() * base for y in makeYbus(base, bus, branch))
        self.fixed_mva = makeSbus(base, bus, gen) * base
        # A very short line makes its buses' balance a difference of huge numbers.
        self.tolerance = max(_TOLERANCE_MVA, _ROUNDING * np.abs(self.y_bus.data).max(initial=0))
        self.start = self.dc_start(self.fixed_mva)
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
        ppci["bus"][:, PD], ppci["gen"][:, PG] = -mva.real, 0.0
        if len(self.free):
            _run_dc_pf(ppci, False)
        return _get_pf_variables_from_ppci(ppci)[-2]

    def guess(self, injection: Complex) -> Complex:
        """A start that leaves Newton little to do, from cheap steps on one fixed Jacobian.

        Unlike the last step's voltages, it is the same after a resume or a divergence.
        """
        if self._jacobian is None:
            return self.start
        v, vm, va = self.start, np.abs(self.start), np.angle(self.start)
        best, least = v, np.inf
        for _ in range(2 * _ITERATIONS):
            missed = v * np.conj(self.y_bus @ v) - at_voltage(injection, vm)
            errors = np.concatenate([missed.real[self.free], missed.imag[self.pq]])
            worst = np.abs(errors).max()
            if worst < self.tolerance / 2:
                return v
            if not np.isfinite(worst):
                break
            if worst < least:
                best, least = v, worst
            change = self._jacobian.solve(errors)
            va[self.free] -= change[: len(self.free)]
            vm[self.pq] -= change[len(self.free) :]
            v = vm * np.exp(1j * va)
        return best


class Problem(NamedTuple):
    case: Case
    injection: Complex
    """(3, bus): the power that is constant, goes with the voltage, and goes with its square."""


def at_voltage(injection: Complex, vm: Any) -> Complex:
    return injection[0] + vm * (injection[1] + vm * injection[2])


def solve(problems: Sequence[Problem]) -> list[Complex | None]:
    """Each problem's bus voltages, or None where it diverges."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a singular matrix is just one way to diverge
        starts = [case.guess(injection) for case, injection in problems]
        if together := _newton(problems, starts):
            return list(together)
        alone = [_newton([p], [p.case.dc_start(p.injection.sum(axis=0))]) for p in problems]
    return [voltages[0] if voltages else None for voltages in alone]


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
