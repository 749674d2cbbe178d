"""Checking what a plugin returns, and naming the plugin when it is at fault."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError, RunError, located

Json = dict[str, Any]
"""JSON-safe values: what the parts pass to each other, and what a run file saves of them."""

_HOSTS = (str(Path(__file__).parents[1]), contextlib.__file__)


class BadAnswer(Exception):
    """A plugin returned something that its contract does not allow."""


@contextlib.contextmanager
def blamed(plugin: str, step: int | None = None) -> Iterator[None]:
    """Turn whatever goes wrong into a `RunError` that names `plugin`."""
    when = "at the start" if step is None else f"in step {step}"
    try:
        yield
    except BadAnswer as error:
        raise RunError(f"{plugin} failed {when}: {error}.") from None
    except RunError as error:  # it has said where
        raise RunError(f"{plugin} failed {when}: {error}") from error
    except (Exception, SystemExit) as error:
        if step is None and isinstance(error, InputError):
            raise
        raise RunError(
            f"{plugin} failed {when}: {type(error).__name__}: {error} ({located(error, *_HOSTS)})"
        ) from error


def expect(value: Any, kind: type, what: str) -> None:
    """Raise `BadAnswer` unless `value` is a `kind`."""
    if not isinstance(value, kind):
        raise BadAnswer(f"{what} must be a {kind.__name__}, not {type(value).__name__}")


def is_plain(value: Any) -> bool:
    """Most values are finite Python numbers, on which numpy's checks are slow."""
    return (type(value) is float and math.isfinite(value)) or type(value) is int


def number(value: Any, what: str, finite: bool = True) -> float:
    """`value` as one number."""
    return float(value if is_plain(value) else numbers(value, (), what, finite))


def by_terminal(value: Any, terminals: int, what: str) -> list[float]:
    """`value` as a finite number for each terminal. One may stand for all."""
    if is_plain(value):
        return [float(value)] * terminals
    if type(value) in (list, tuple) and len(value) == terminals and all(map(is_plain, value)):
        return [*map(float, value)]
    return numbers(value, (terminals,), what).tolist()


def numbers(
    value: Any, shape: tuple[int, ...], what: str, finite: bool = True
) -> NDArray[np.float64]:
    """`value` in `shape`. Along the last axis, one number may stand for all."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise BadAnswer(f"{what} must be numbers, not {value!r:.60}")
    if array.shape != shape:
        if array.shape != shape[:-1] and (shape or array.size != 1):
            raise BadAnswer(f"{what} has the shape {array.shape}, and must have {shape}")
        array = np.repeat(array[..., None], shape[-1], -1) if shape else array.reshape(())
    if finite and not np.isfinite(array).all():
        raise BadAnswer(f"{what} is {array.tolist()!r:.60}, and must be finite")
    return array.astype(float)
