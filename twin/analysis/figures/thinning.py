"""Fewer points than steps, with the extremes kept."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.analysis.reading import Array

MOST_POINTS = 800


def stride(count: int, most: int) -> int:
    """How many items to join so that no more than `most` groups remain."""
    return max(math.ceil(count / max(most, 1)), 1)


def grouped(values: Array, size: int) -> Array:
    """(group, member, ...): the first axis cut into groups, the last padded with NaN."""
    padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(np.asarray(values, float), padding, constant_values=np.nan)
    return padded.reshape(len(padded) // size, size, *values.shape[1:])


def greatest(scores: Array, size: int) -> NDArray[np.intp]:
    """Where, along the first axis, each group has its greatest score."""
    places = np.nan_to_num(grouped(scores, size), nan=-np.inf).argmax(axis=1)
    return places + (np.arange(len(places)) * size).reshape(-1, *[1] * (scores.ndim - 1))


def extremes(values: Array) -> NDArray[np.intp]:
    """The places to draw: all of a short series, or its ends and each stretch's least and most."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    size = stride(len(values), MOST_POINTS // 2)
    return np.unique([0, *greatest(values, size), *greatest(-values, size), len(values) - 1])


def farthest(values: Array, centre: Array | float, size: int) -> Any:
    """Of each group along the first axis, the value that lies farthest from `centre`."""
    return np.take_along_axis(values, greatest(np.abs(values - centre), size), axis=0)


def spans(marked: Any) -> list[tuple[int, int]]:
    """The first step and the end of each marked stretch. In a long run, near ones are joined."""
    size = stride(len(marked), MOST_POINTS)
    any_marked = np.nansum(grouped(marked, size), axis=1) > 0
    edges = np.flatnonzero(np.diff(any_marked, prepend=False, append=False)) * size
    return [(first, min(end, len(marked))) for first, end in edges.reshape(-1, 2).tolist()]
