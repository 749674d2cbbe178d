"""Clarabel and SCS behind one call."""

import itertools
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import clarabel
import numpy as np
import scs
from scipy import sparse

from .assembly import Array, Compressed, Cone, Matrices

_ONE_STEP = 150
"""About the most columns that a problem of one step has."""
_SCS_LOOSEST = 1e-5
_GROSS_ERROR = 1e-3


class SolveError(Exception):
    """One way of solving gave no answer that can be trusted."""


class Answer(NamedTuple):
    """The optimal variables, and the dual of each row."""

    x: Array
    duals: dict[Cone, Array]


@dataclass(frozen=True)
class Solver:
    """A cone solver, and how long it may take."""

    name: Literal["clarabel", "scs"]
    time_limit_s: float

    def other(self) -> "Solver":
        """The solver to try when this one fails."""
        return Solver("scs" if self.name == "clarabel" else "clarabel", self.time_limit_s)

    def solve(self, problem: Matrices, accuracy: float) -> Answer:
        """The optimum. Raises `SolveError` unless it really meets the constraints."""
        problem = problem.per_unit()
        if not all(np.isfinite(part).all() for part in (problem.A.data, problem.b, problem.q)):
            raise SolveError("the problem holds a value that is not finite")
        solve = self._clarabel if self.name == "clarabel" else self._scs
        x, duals = solve(problem, accuracy)
        if not _linear_error(problem, x) <= _GROSS_ERROR:
            raise SolveError(f"{self.name} returned an answer that breaks the constraints")
        x = x * problem.column_units
        duals = duals * problem.cost_unit / problem.row_units
        ends = itertools.accumulate(problem.counts.values())
        each = zip(problem.counts.items(), ends, strict=True)
        return Answer(x, {cone: duals[end - count : end] for (cone, count), end in each})

    def _clarabel(self, problem: Matrices, accuracy: float) -> tuple[Array, Array]:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.time_limit = self.time_limit_s
        settings.direct_solve_method = "qdldl"
        settings.presolve_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        cones = [
            clarabel.ZeroConeT(problem.counts["zero"]),
            clarabel.NonnegativeConeT(problem.counts["nonnegative"]),
            *map(clarabel.SecondOrderConeT, problem.second_order_sizes),
            *[clarabel.ExponentialConeT()] * (problem.counts["exponential"] // 3),
        ]
        data = _listed(problem.P), problem.q.tolist(), _listed(problem.A), problem.b.tolist()
        # Refining each linear solve doubles the time, and few problems need it.
        for refine in (False, True):
            settings.iterative_refinement_enable = refine
            solution = clarabel.DefaultSolver(*data, cones, settings).solve()
            status = str(solution.status)
            if status in ("Solved", "MaxTime"):
                break
        if status == "Solved" or (
            status == "AlmostSolved" and max(solution.r_prim, solution.r_dual) < 1e-6
        ):
            return np.array(solution.x), np.array(solution.z)
        raise SolveError(f"clarabel ended with {status}")

    def _scs(self, problem: Matrices, accuracy: float) -> tuple[Array, Array]:
        P, A = (sparse.csc_matrix(matrix[:3], matrix.shape) for matrix in (problem.P, problem.A))
        data = {"P": P, "A": A, "b": problem.b, "c": problem.q}
        cones = {
            "z": problem.counts["zero"],
            "l": problem.counts["nonnegative"],
            "q": problem.second_order_sizes,
            "ep": problem.counts["exponential"] // 3,
        }
        # Over many steps a fixed scale beats SCS's own search for one; over one step it does not.
        fixed: dict[str, Any] = (
            {"adaptive_scale": False, "scale": 0.05} if len(problem.q) > _ONE_STEP else {}
        )
        # A first-order method pays dearly for each digit, and the AC flow checks what it gives.
        attempts: list[tuple[float, dict[str, Any]]] = [
            (min(200 * accuracy, _SCS_LOOSEST), {"max_iters": 10_000, **fixed}),
            (_SCS_LOOSEST, {"acceleration_lookback": 0}),
        ]
        for eps, tuning in attempts:
            limits = {"eps_abs": eps, "eps_rel": eps / 10, "time_limit_secs": self.time_limit_s}
            solver = scs.SCS(data, cones, verbose=False, **limits, **tuning)
            solution = solver.solve()
            if solution["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself
                raise KeyboardInterrupt
            if solution["info"]["status_val"] == scs.SOLVED:
                return solution["x"], solution["y"]
        raise SolveError(f"scs ended with {solution['info']['status']}")


def _linear_error(problem: Matrices, x: Array) -> float:
    """How far `x` is from meeting the linear rows, whatever the solver says of it."""
    A = problem.A
    equalities = problem.counts["zero"]
    terms = A.data * x.repeat(A.indptr[1:] - A.indptr[:-1])
    excess = np.bincount(A.indices, terms, len(problem.b)) - problem.b
    excess[:equalities] = abs(excess[:equalities])
    return excess[: equalities + problem.counts["nonnegative"]].max() / (1 + abs(x).max())


def _listed(matrix: Compressed) -> SimpleNamespace:
    """Clarabel copies its input number by number, and does so far faster from lists."""
    lists = {name: getattr(matrix, name).tolist() for name in ("data", "indices", "indptr")}
    return SimpleNamespace(**lists, shape=matrix.shape, has_canonical_format=True)
