"""A cvxpy problem compiled once, and laid out for a batch of parameter values."""

import warnings
from collections.abc import Iterable, Mapping

import cvxpy as cp
import numpy as np
from scipy import sparse

from .assembly import CONES, Array, Assembly, Index, Rows


class Program:
    """cvxpy's own map from parameters to matrices, applied without its overhead on each solve."""

    def __init__(
        self,
        objective: cp.Expression,
        constraints: list[cp.Constraint],
        outputs: Iterable[cp.Variable],
    ) -> None:
        """Each of `outputs` gets columns even if nothing mentions it."""
        anchor = cp.Variable()
        mention = 0 * cp.sum(cp.hstack([anchor, *outputs]))
        problem = cp.Problem(cp.Minimize(objective + mention), [anchor == 0, *constraints])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*too many (parameters|subexpressions)")
            options = {"use_quad_obj": False}
            data = problem.get_problem_data(cp.SCS, enforce_dpp=True, solver_opts=options)[0]
        compiled, cones = data["param_prob"], data["dims"]
        self.width, height = compiled.x.size, compiled.constr_size
        self._first_column = compiled.var_id_to_col
        self._parameters = {p.id: compiled.param_id_to_col[p.id] for p in compiled.parameters}
        self._sizes = list(cones.soc)
        self._ends = np.cumsum([0, cones.zero, cones.nonneg, sum(cones.soc), 3 * cones.exp])
        if self._ends[-1] != height:
            raise ValueError("a model may use only linear, second-order and exponential cones")
        self._cost = sparse.csr_array(compiled.q)
        tensor = sparse.coo_array(compiled.A)
        places, entry = np.unique(tensor.row[tensor.data != 0], return_inverse=True)
        used = tensor.data[tensor.data != 0], (entry, tensor.col[tensor.data != 0])
        self._entries = sparse.csr_array(used, (len(places), tensor.shape[1]))
        self._column, self._row = np.divmod(places.astype(np.intp), height)

    def columns(self, variable: cp.Variable) -> Index:
        """Where a variable lies in the first member of a batch. The next is `width` further."""
        return self._first_column[variable.id] + np.arange(variable.size)

    def assemble(self, values: Mapping[int, Array], batch: int) -> tuple[Assembly, Array]:
        """Independent copies of the problem, and each one's cost vector with its constant last.

        `values` is by parameter id, each (size,) or (batch, size).
        """
        theta = np.ones((batch, self._entries.shape[1]))
        for parameter, first in self._parameters.items():
            value = np.atleast_1d(values[parameter])
            theta[:, first : first + value.shape[-1]] = value
        entries, costs = (self._entries @ theta.T).T, (self._cost @ theta.T).T
        assembly, members = Assembly(), np.arange(batch)[:, None]
        assembly.add_cost(assembly.new_columns(batch * self.width), costs[:, :-1])
        for cone, first, last in zip(CONES, self._ends, self._ends[1:], strict=False):
            inside = (first <= self._row) & (self._row < last)
            in_a, in_b = inside & (self._column < self.width), inside & (self._column == self.width)
            constants = np.zeros((batch, last - first))
            constants[:, self._row[in_b] - first] = entries[:, in_b]
            rows = (self._row[in_a] - first + (last - first) * members).ravel()
            columns = (self._column[in_a] + self.width * members).ravel()
            group = Rows(rows, columns, entries[:, in_a].ravel(), constants.ravel())
            assembly.add_rows(cone, group, self._sizes * batch if cone == "second_order" else None)
        return assembly, costs
