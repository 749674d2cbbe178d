"""A cone program under construction: minimise ½·xᵀPx + qᵀx, with each row Ax + b in a cone.

Each column and row has a unit: the base power where it is in MW, and 1 where it has no dimension.
The solver is handed the program in those units, so it sees the same numbers on a grid of any size.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Cone = Literal["zero", "nonnegative", "second_order", "exponential"]
CONES: tuple[Cone, ...] = ("zero", "nonnegative", "second_order", "exponential")
"""In the order that SCS needs."""


class Rows(NamedTuple):
    """Entries of A, with rows counted from the first of this group, and b."""

    rows: Index
    columns: Index
    values: Array
    constants: Array
    units: Array | float = 1.0


class Compressed(NamedTuple):
    """A sparse matrix by columns, without the cost of building one of scipy's."""

    data: Array
    indices: Index
    indptr: Index
    shape: tuple[int, int]

    def scaled(self, rows: Array, columns: Array) -> "Compressed":
        """diag(rows) · this · diag(columns)."""
        factors = rows[self.indices] * columns.repeat(np.diff(self.indptr))
        return self._replace(data=self.data * factors)


class Matrices(NamedTuple):
    """As solvers take them: Ax + s = b with s in the cones, and the upper triangle of P."""

    P: Compressed
    q: Array
    A: Compressed
    b: Array
    counts: dict[Cone, int]
    second_order_sizes: list[int]
    column_units: Array
    row_units: Array
    cost_unit: float

    def per_unit(self) -> "Matrices":
        """The same program, with every variable, row and the objective divided by its unit."""
        columns = self.column_units
        if self.cost_unit == 1 and (columns == 1).all() and (self.row_units == 1).all():
            return self
        return self._replace(
            P=self.P.scaled(columns / self.cost_unit, columns),
            q=self.q * columns / self.cost_unit,
            A=self.A.scaled(1 / self.row_units, columns),
            b=self.b / self.row_units,
        )


@dataclass
class Assembly:
    """Columns, rows and costs are added in groups, and joined into matrices once."""

    cost_unit: float = 1.0
    width: int = 0
    _units: list[Array] = field(default_factory=list)
    _rows: dict[Cone, list[Rows]] = field(default_factory=lambda: {cone: [] for cone in CONES})
    _sizes: list[int] = field(default_factory=list)
    _linear: list[tuple[Index, Array]] = field(default_factory=list)
    _quadratic: list[tuple[Index, Index, Array]] = field(default_factory=list)

    def copy(self) -> Self:
        """A copy that can be added to without changing this one."""
        return replace(
            self,
            _units=list(self._units),
            _rows={cone: list(rows) for cone, rows in self._rows.items()},
            _sizes=list(self._sizes),
            _linear=list(self._linear),
            _quadratic=list(self._quadratic),
        )

    def new_columns(self, count: int, units: Array | float = 1.0) -> Index:
        """Add `count` variables, and return their columns."""
        self._units.append(np.full(count, units))
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_rows(self, cone: Cone, rows: Rows, sizes: list[int] | None = None) -> slice:
        """Returns their place among that cone's rows. `sizes` cuts second-order rows into cones."""
        first = sum(len(earlier.constants) for earlier in self._rows[cone])
        self._rows[cone].append(rows)
        self._sizes += sizes or []
        return slice(first, first + len(rows.constants))

    def equal_zero(
        self, columns: Index, values: Array, constants: Array, unit: float = 1.0
    ) -> slice:
        """Σ values · x[columns] + constant = 0 for each row."""
        return self.add_rows("zero", dense_rows(columns, values, constants, unit))

    def at_least_zero(
        self, columns: Index, values: Array, constants: Array, unit: float = 1.0
    ) -> slice:
        """Σ values · x[columns] + constant ≥ 0 for each row."""
        return self.add_rows("nonnegative", dense_rows(columns, values, constants, unit))

    def slacks(self, penalties: Array) -> Index:
        """New columns that are zero or more, and cost `penalties`."""
        count = len(penalties)
        slacks = self.new_columns(count)
        self.add_rows(
            "nonnegative", Rows(np.arange(count), slacks, np.ones(count), np.zeros(count))
        )
        self.add_cost(slacks, penalties)
        return slacks

    def penalise_excess(
        self, columns: Index, values: Array, constants: Array, penalties: Array
    ) -> slice:
        """Add penalty · max(0, Σ values · x[columns] + constant) for each row."""
        # The slack has the size of the other columns, which SCS needs to converge.
        per_unit = values * np.concatenate(self._units)[columns]
        unit = np.maximum(abs(per_unit).max(axis=1, initial=0), 1e-4)
        columns = np.concatenate([columns, self.slacks(penalties * unit)[:, None]], axis=1)
        values = np.concatenate([-values, unit[:, None]], axis=1)
        return self.at_least_zero(columns, values, -constants)

    def add_cost(self, columns: Index, values: Array) -> None:
        """Add Σ values · x[columns] to the objective."""
        self._linear.append((columns.ravel(), values.ravel()))

    def add_curvature(self, columns: Index, hessians: Array, centres: Array) -> None:
        """Add ½·(x − centre)ᵀ·H·(x − centre) over each row of `columns`."""
        size = columns.shape[1]
        rows = columns.repeat(size, axis=1).ravel()
        across = columns.repeat(size, axis=0).ravel()
        upper = rows <= across
        self._quadratic.append((rows[upper], across[upper], hessians.ravel()[upper]))
        self.add_cost(columns, -(hessians @ centres[..., None]))

    def matrices(self) -> Matrices:
        """The program as a solver takes it."""
        groups = [rows for cone in CONES for rows in self._rows[cone]]
        firsts = np.cumsum([0, *(len(group.constants) for group in groups)])
        rows = np.concatenate([g.rows + first for g, first in zip(groups, firsts, strict=False)])
        columns = np.concatenate([group.columns for group in groups])
        values = np.concatenate([group.values for group in groups])
        constants = np.concatenate([group.constants for group in groups])
        row_units = np.empty(len(constants))
        for group, first, end in zip(groups, firsts, firsts[1:], strict=False):
            row_units[first:end] = group.units
        priced, prices = map(np.concatenate, zip(*self._linear, strict=True))
        nothing = rows[:0], rows[:0], values[:0]
        down, across, curvature = map(np.concatenate, zip(nothing, *self._quadratic, strict=True))
        return Matrices(
            _compressed(down, across, curvature, (self.width, self.width)),
            np.bincount(priced, prices, self.width).astype(float),
            _compressed(rows, columns, -values, (len(constants), self.width)),
            constants,
            {cone: sum(len(rows.constants) for rows in self._rows[cone]) for cone in CONES},
            self._sizes,
            np.concatenate(self._units),
            row_units,
            self.cost_unit,
        )


def dense_rows(columns: Index, values: Array, constants: Array, unit: float = 1.0) -> Rows:
    """Rows from (row, entry) arrays."""
    rows = np.arange(len(constants)).repeat(columns.shape[1])
    return Rows(rows, columns.ravel(), values.ravel(), constants, unit)


def _compressed(rows: Index, columns: Index, values: Array, shape: tuple[int, int]) -> Compressed:
    """Entries in the same place are summed, and zeros left out."""
    keys = (columns * shape[0] + rows)[values != 0]
    order = keys.argsort(kind="stable")
    keys = keys[order]
    values = values[values != 0][order]
    repeated = keys[1:] == keys[:-1]
    if repeated.any():
        firsts = np.flatnonzero(np.concatenate([[True], ~repeated]))
        keys = keys[firsts]
        values = np.add.reduceat(values, firsts)
    starts = keys.searchsorted(np.arange(shape[1] + 1) * shape[0])
    return Compressed(values, keys % shape[0], starts, shape)
