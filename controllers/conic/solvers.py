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
_MILD_PENALTY = 3.0
"""Per unit: above what most limits are worth, and of the other costs' order."""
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

    def solve(self, problem: Matrices, accuracy: float, near: Answer | None = None) -> Answer:
        """The optimum. Raises `SolveError` unless it really meets the constraints.

        SCS starts from `near`, a like problem's answer, if that has the same rows and columns.
        """
        problem = problem.per_unit()
        if not all(np.isfinite(part).all() for part in (problem.A.data, problem.b, problem.q)):
            raise SolveError("the problem holds a value that is not finite")
        if self.name == "clarabel":
            x, duals = self._clarabel(problem, accuracy)
        else:
            x, duals = self._scs(problem, accuracy, near)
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

    def _scs(self, problem: Matrices, accuracy: float, near: Answer | None) -> tuple[Array, Array]:
        # A first-order method pays dearly for each digit, and the AC flow checks what it gives.
        eps = min(200 * accuracy, _SCS_LOOSEST)
        quick: dict[str, Any] = {"eps_abs": eps, "eps_rel": eps / 10, "max_iters": 10_000}
        patient = {
            "eps_abs": _SCS_LOOSEST,
            "eps_rel": _SCS_LOOSEST / 10,
            "acceleration_lookback": 0,
        }
        costs = problem.q
        if len(costs) > _ONE_STEP:
            quick |= {"eps_rel": _SCS_LOOSEST, "alpha": 1.8, "acceleration_lookback": 0}
            # Steep penalties swamp the other costs in SCS's scaling and in its test of accuracy.
            # An optimum that leaves a slack at zero stays the optimum when its penalty rises.
            costs = np.where(_never_negative(problem), np.minimum(costs, _MILD_PENALTY), costs)
        start = _start(problem, near)
        solution = self._call_scs(problem._replace(q=costs), quick, start)
        if (solution["x"][costs < problem.q] > 10 * _SCS_LOOSEST).any():
            solution = self._call_scs(problem, quick | {"eps_rel": eps / 10}, start)
        if solution["info"]["status_val"] != scs.SOLVED:
            solution = self._call_scs(problem, patient, {})
        if solution["info"]["status_val"] != scs.SOLVED:
            raise SolveError(f"scs ended with {solution['info']['status']}")
        return solution["x"], solution["y"]

    def _call_scs(
        self, problem: Matrices, tuning: dict[str, Any], start: dict[str, Array]
    ) -> dict[str, Any]:
        data = {"P": _sparse(problem.P), "A": _sparse(problem.A), "b": problem.b, "c": problem.q}
        cones = {
            "z": problem.counts["zero"],
            "l": problem.counts["nonnegative"],
            "q": problem.second_order_sizes,
            "ep": problem.counts["exponential"] // 3,
        }
        # On problems of this size SCS's own choice, MKL Pardiso, takes twice QDLDL's time.
        settings = {"linear_solver": "qdldl", "time_limit_secs": self.time_limit_s, **tuning}
        solution = scs.SCS(data, cones, verbose=False, **settings).solve(**start)
        if solution["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        return solution


def _sparse(matrix: Compressed) -> sparse.csc_matrix:
    return sparse.csc_matrix(matrix[:3], matrix.shape)


def _never_negative(problem: Matrices) -> np.ndarray:
    """Which variables have a row of their own that says x ≥ 0."""
    A = problem.A
    first = problem.counts["zero"]
    alone = np.bincount(A.indices, minlength=len(problem.b)) == 1
    inequality = (A.indices >= first) & (A.indices < first + problem.counts["nonnegative"])
    floor = inequality & alone[A.indices] & (A.data < 0) & (problem.b[A.indices] == 0)
    columns = np.arange(len(problem.q))
    return np.isin(columns, columns.repeat(np.diff(A.indptr))[floor])


def _start(problem: Matrices, near: Answer | None) -> dict[str, Array]:
    """SCS's x, y and s, in the problem's units."""
    if near is None or len(near.x) != len(problem.q):
        return {}
    if {cone: len(duals) for cone, duals in near.duals.items()} != problem.counts:
        return {}
    x = near.x / problem.column_units
    y = np.concatenate([*near.duals.values()]) * problem.row_units / problem.cost_unit
    return {"x": x, "y": y, "s": problem.b - _sparse(problem.A) @ x}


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
