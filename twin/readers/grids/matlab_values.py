"""MATLAB's arithmetic and indexing, on matrices of floats. A mistake is a ValueError."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.readers.grids.matlab_tokens import MAX_VALUES

Matrix = NDArray[np.float64] | NDArray[np.bool_]
"""Always two-dimensional."""
Subscript = Matrix | None
"""None is the lone colon."""

CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
CONSTANTS |= {"true": True, "false": False}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def matrix(value: Any) -> Matrix:
    """`value` as a two-dimensional array of floats or booleans."""
    array = np.array(value, ndmin=2)
    return array if array.dtype == bool else array.astype(float)


def operate(sign: str, left: Matrix, right: Matrix) -> Matrix:
    """The result of one of MATLAB's binary operators. Matrix algebra is refused."""
    scalar = {"*": 1 in (left.size, right.size), "/": right.size == 1}
    scalar["^"] = left.size == right.size == 1
    if not scalar.get(sign, True):
        raise ValueError(f"`{sign}` between matrices is matrix algebra; `.{sign}` goes by element")
    _check_size(np.broadcast_shapes(left.shape, right.shape))
    return matrix(_OPERATORS[sign.lstrip(".")](left.astype(float), right.astype(float)))


def span(first: Matrix, step: Matrix, last: Matrix) -> Matrix:
    """MATLAB's first:step:last."""
    count = np.floor((_one(last) - _one(first)) / _one(step) + 1e-10) + 1
    _check_size([count])
    return matrix(_one(first) + _one(step) * np.arange(max(count, 0)))


def joined(parts: Sequence[Matrix], axis: int) -> Matrix:
    """Matrices joined along `axis`, without the empty ones."""
    filled = [part for part in parts if part.size]
    _check_size([sum(part.size for part in filled)])
    if len({part.shape[1 - axis] for part in filled}) > 1:
        raise ValueError("the parts of this matrix do not fit together")
    return matrix(np.concatenate(filled, axis)) if filled else np.zeros((0, 0))


def select(source: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """The part of `source` that MATLAB's subscripts name."""
    if len(subscripts) == 1:
        (where,) = subscripts
        values = source.ravel("F")[_positions(where, source.size)]
        is_row = where is not None and (source if _is_vector(source) else where).shape[0] == 1
        return matrix(values) if is_row else matrix(values).T
    rows, columns = _block(source.shape, subscripts)
    return matrix(source[np.ix_(rows, columns)])


def assigned(target: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """A copy of `target` with a part replaced. Rows or columns just past its end extend it."""
    if len(subscripts) == 1:
        flat = target.astype(float).flatten("F")
        flat[_positions(subscripts[0], flat.size)] = value.ravel("F")
        return flat.reshape(target.shape, order="F")
    rows, columns = _block(target.shape, subscripts, growing=True)
    shape = (len(rows), len(columns))
    if 1 in shape and 1 in value.shape and value.size == len(rows) * len(columns):
        value = matrix(value.reshape(shape))
    if value.size != 1 and value.shape != shape:
        raise ValueError(f"a {value.shape} matrix does not fit a {shape} place")
    grown = np.maximum(target.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    _check_size(grown)
    result = np.zeros(grown)
    result[: target.shape[0], : target.shape[1]] = target
    result[np.ix_(rows, columns)] = value
    return result


def deleted(target: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """`target(rows, :) = []`, or the same for columns."""
    rows, columns = _block(target.shape, subscripts)
    if subscripts[1] is None:
        return matrix(np.delete(target, rows, axis=0))
    if subscripts[0] is None:
        return matrix(np.delete(target, columns, axis=1))
    raise ValueError("only whole rows or columns can be deleted")


def _is_vector(value: Matrix) -> bool:
    return 1 in value.shape and value.size != 1


def _block(
    shape: tuple[int, ...], subscripts: Sequence[Subscript], growing: bool = False
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    if len(subscripts) != 2:
        raise ValueError("a matrix takes a row and a column")
    rows, columns = (_positions(s, n, growing) for s, n in zip(subscripts, shape, strict=True))
    _check_size([len(rows), len(columns)])
    return rows, columns


def _positions(subscript: Subscript, length: int, growing: bool = False) -> NDArray[np.intp]:
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel("F")
    numbers = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat.astype(float)
    good = (numbers % 1 == 0) & (numbers >= 1) & (numbers <= (MAX_VALUES if growing else length))
    if not good.all():
        raise ValueError(f"the index {numbers[~good][0]:g} is not one of 1 to {length}")
    return numbers.astype(np.intp) - 1


def _one(value: Matrix) -> np.float64:
    if value.size != 1:
        raise ValueError("a single number is needed here")
    return np.float64(value.item())


def _check_size(shape: Any) -> None:
    if not np.prod(np.maximum(np.array(shape, dtype=float), 1)) <= MAX_VALUES:
        raise ValueError(f"it makes a matrix of more than {MAX_VALUES:,} numbers")


def _filled(value: float) -> Callable[..., Any]:
    def fill(rows: Matrix, columns: Matrix | None = None) -> Any:
        shape = rows.ravel() if columns is None else np.array([_one(rows), _one(columns)])
        shape = np.broadcast_to(shape, 2)
        _check_size(shape)
        return np.full(shape.astype(int), value)

    return fill


def _reduced(reduce: Callable[..., Any], sign: Callable[..., Any] | None) -> Callable[..., Any]:
    def function(a: Matrix, b: Matrix | None = None) -> Any:
        if b is None:
            return reduce(a, axis=1 if a.shape[0] == 1 else 0)
        if sign is None:
            raise ValueError("we read this function with one argument only")
        _check_size(np.broadcast_shapes(a.shape, b.shape))
        return sign(a, b)

    return function


def _real(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(a: Matrix) -> Any:
        result = function(a.astype(float))
        if (np.isnan(result) & ~np.isnan(a)).any():
            raise ValueError("it gives a complex number")
        return result

    return apply


def _size(a: Matrix, axis: Matrix | None = None) -> Matrix:
    return matrix(a.shape) if axis is None else select(matrix(a.shape), [axis])


def _find(a: Matrix) -> Matrix:
    found = matrix(np.flatnonzero(a.ravel("F")) + 1)
    return found if a.shape[0] == 1 else found.T


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _real(getattr(np, name))
        for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
    },
    "sind": _real(lambda a: np.sin(np.radians(a))),
    "cosd": _real(lambda a: np.cos(np.radians(a))),
    "tand": _real(lambda a: np.tan(np.radians(a))),
    "acosd": _real(lambda a: np.degrees(np.acos(a))),
    "find": _find,
    "length": lambda a: max(a.shape) if a.size else 0,
    "numel": lambda a: a.size,
    "size": _size,
    "ones": _filled(1.0),
    "zeros": _filled(0.0),
    "max": _reduced(np.fmax.reduce, np.fmax),
    "min": _reduced(np.fmin.reduce, np.fmin),
    "sum": _reduced(np.sum, None),
}
