"""A cvxpy problem compiled once, and laid out for a batch of parameter values."""

import warnings
from collections.abc import Mapping, Sequence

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
        outputs: Sequence[cp.Variable],
        bases_mw: Mapping[int, float],
    ) -> None:
        """Each of `outputs` gets columns even if nothing mentions it.

        `bases_mw` has, by variable id, the base of each that is known to be a power, and 0 for each
        that is known to have no dimension.
        """
        anchor = cp.Variable()
        mention = 0 * cp.sum(cp.hstack([anchor, *outputs]))
        problem = cp.Problem(cp.Minimize(objective + mention), [anchor == 0, *constraints])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*too many (parameters|subexpressions)")
            options = {"use_quad_obj": False}
            data = problem.get_problem_data(cp.SCS, enforce_dpp=True, solver_opts=options)[0]
        compiled = data["param_prob"]
        cones = data["dims"]
        height = compiled.constr_size
        self.width: int = compiled.x.size
        self._first_column = compiled.var_id_to_col
        self._parameters = {p.id: compiled.param_id_to_col[p.id] for p in compiled.parameters}
        self._sizes = list(cones.soc)
        self._ends = np.cumsum([0, cones.zero, cones.nonneg, sum(cones.soc), 3 * cones.exp])
        if self._ends[-1] != height:
            raise ValueError("a model may use only linear, second-order and exponential cones")
        self._cost = sparse.csr_array(compiled.q)
        tensor = sparse.coo_array(compiled.A)
        used = tensor.data != 0
        places, entry = np.unique(tensor.row[used], return_inverse=True)
        shape = len(places), tensor.shape[1]
        self._entries = sparse.csr_array((tensor.data[used], (entry, tensor.col[used])), shape)
        self._column, self._row = np.divmod(places.astype(np.intp), height)
        known = np.full(self.width, np.nan)
        for variable in outputs:
            known[self.columns(variable)] = bases_mw.get(variable.id, np.nan)
        self._cost_unit = max(bases_mw.values())
        self._column_units, self._row_units = self._units(known)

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
        entries = (self._entries @ theta.T).T
        costs = (self._cost @ theta.T).T
        assembly = Assembly(self._cost_unit)
        every = assembly.new_columns(batch * self.width, np.tile(self._column_units, batch))
        assembly.add_cost(every, costs[:, :-1])
        members = np.arange(batch)[:, None]
        for cone, first, last in zip(CONES, self._ends, self._ends[1:], strict=False):
            inside = (first <= self._row) & (self._row < last)
            in_a = inside & (self._column < self.width)
            in_b = inside & (self._column == self.width)
            constants = np.zeros((batch, last - first))
            constants[:, self._row[in_b] - first] = entries[:, in_b]
            rows = (self._row[in_a] - first + (last - first) * members).ravel()
            columns = (self._column[in_a] + self.width * members).ravel()
            units = np.tile(self._row_units[first:last], batch)
            group = Rows(rows, columns, entries[:, in_a].ravel(), constants.ravel(), units)
            assembly.add_rows(cone, group, self._sizes * batch if cone == "second_order" else None)
        return assembly, costs

    def _units(self, known: Array) -> tuple[Array, Array]:
        """The units of columns and rows. What shares a row or a cone with a power is a power."""
        sizes = [1] * self._ends[2] + self._sizes + [3] * ((self._ends[4] - self._ends[3]) // 3)
        cone_of = np.arange(len(sizes)).repeat(sizes)
        in_a = self._column < self.width
        cone = cone_of[self._row[in_a]]
        column = self._column[in_a]
        unknown = np.isnan(known)[column]
        bases = np.nan_to_num(known)
        while True:
            of_cone = np.zeros(len(sizes))
            np.maximum.at(of_cone, cone, bases[column])
            reached = unknown & (bases[column] == 0) & (of_cone[cone] > 0)
            if not reached.any():
                return np.where(bases > 0, bases, 1.0), np.where(of_cone > 0, of_cone, 1.0)[cone_of]
            bases[column[reached]] = of_cone[cone[reached]]
