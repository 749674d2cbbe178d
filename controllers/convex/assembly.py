"""A cone program under construction: minimise ½·xᵀPx + qᵀx, with each row Ax + b in a cone."""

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


class Compressed(NamedTuple):
    """A sparse matrix by columns, without the cost of building one of scipy's."""

    data: Array
    indices: Index
    indptr: Index
    shape: tuple[int, int]


class Matrices(NamedTuple):
    """As solvers take them: Ax + s = b with s in the cones, and the upper triangle of P."""

    P: Compressed
    q: Array
    A: Compressed
    b: Array
    counts: dict[Cone, int]
    second_order_sizes: list[int]


@dataclass
class Assembly:
    width: int = 0
    _rows: dict[Cone, list[Rows]] = field(default_factory=lambda: {cone: [] for cone in CONES})
    _sizes: list[int] = field(default_factory=list)
    _linear: list[tuple[Index, Array]] = field(default_factory=list)
    _quadratic: list[tuple[Index, Index, Array]] = field(default_factory=list)

    def copy(self) -> Self:
        return replace(
            self,
            _rows={cone: list(rows) for cone, rows in self._rows.items()},
            _sizes=list(self._sizes),
            _linear=list(self._linear),
            _quadratic=list(self._quadratic),
        )

    def new_columns(self, count: int) -> Index:
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_rows(self, cone: Cone, rows: Rows, sizes: list[int] | None = None) -> slice:
        """Returns their place among that cone's rows. `sizes` cuts second-order rows into cones."""
        first = sum(len(earlier.constants) for earlier in self._rows[cone])
        self._rows[cone].append(rows)
        self._sizes += sizes or []
        return slice(first, first + len(rows.constants))

    def equal_zero(self, columns: Index, values: Array, constants: Array) -> slice:
        """Σ values · x[columns] + constant = 0 for each row."""
        return self.add_rows("zero", dense_rows(columns, values, constants))

    def at_least_zero(self, columns: Index, values: Array, constants: Array) -> slice:
        return self.add_rows("nonnegative", dense_rows(columns, values, constants))

    def slacks(self, penalties: Array) -> Index:
        """New columns that are zero or more, and cost `penalties`."""
        slacks, count = self.new_columns(len(penalties)), len(penalties)
        self.add_rows(
            "nonnegative", Rows(np.arange(count), slacks, np.ones(count), np.zeros(count))
        )
        self.add_cost(slacks, penalties)
        return slacks

    def penalise_excess(
        self, columns: Index, values: Array, constants: Array, penalties: Array
    ) -> slice:
        """Add penalty · max(0, Σ values · x[columns] + constant) for each row."""
        # The slack is in the unit of the columns, which SCS needs to converge.
        unit = np.maximum(abs(values).max(axis=1, initial=0), 1e-4)
        columns = np.concatenate([columns, self.slacks(penalties * unit)[:, None]], axis=1)
        values = np.concatenate([-values, unit[:, None]], axis=1)
        return self.at_least_zero(columns, values, -constants)

    def add_cost(self, columns: Index, values: Array) -> None:
        self._linear.append((columns.ravel(), values.ravel()))

    def add_curvature(self, columns: Index, hessians: Array, centres: Array) -> None:
        """Add ½·(x − centre)ᵀ·H·(x − centre) over each row of `columns`."""
        size = columns.shape[1]
        rows, across = columns.repeat(size, axis=1).ravel(), columns.repeat(size, axis=0).ravel()
        upper = rows <= across
        self._quadratic.append((rows[upper], across[upper], hessians.ravel()[upper]))
        self.add_cost(columns, -(hessians @ centres[..., None]))

    def matrices(self) -> Matrices:
        groups = [rows for cone in CONES for rows in self._rows[cone]]
        firsts = np.cumsum([0, *(len(group.constants) for group in groups)])
        rows = np.concatenate([g.rows + first for g, first in zip(groups, firsts, strict=False)])
        _, columns, values, constants = map(np.concatenate, zip(*groups, strict=True))
        priced, prices = map(np.concatenate, zip(*self._linear, strict=True))
        nothing = rows[:0], rows[:0], values[:0]
        down, across, bends = map(np.concatenate, zip(nothing, *self._quadratic, strict=True))
        return Matrices(
            _compressed(down, across, bends, (self.width, self.width)),
            np.bincount(priced, prices, self.width).astype(float),
            _compressed(rows, columns, -values, (len(constants), self.width)),
            constants,
            {cone: sum(len(rows.constants) for rows in self._rows[cone]) for cone in CONES},
            self._sizes,
        )


def dense_rows(columns: Index, values: Array, constants: Array) -> Rows:
    """From (row, entry) arrays."""
    rows = np.arange(len(constants)).repeat(columns.shape[1])
    return Rows(rows, columns.ravel(), values.ravel(), constants)


def _compressed(rows: Index, columns: Index, values: Array, shape: tuple[int, int]) -> Compressed:
    """Entries in the same place are summed, and zeros left out."""
    keys = (columns * shape[0] + rows)[values != 0]
    order = keys.argsort(kind="stable")
    keys, values = keys[order], values[values != 0][order]
    if (repeated := keys[1:] == keys[:-1]).any():
        firsts = np.flatnonzero(np.concatenate([[True], ~repeated]))
        keys, values = keys[firsts], np.add.reduceat(values, firsts)
    starts = keys.searchsorted(np.arange(shape[1] + 1) * shape[0])
    return Compressed(values, keys % shape[0], starts, shape)
