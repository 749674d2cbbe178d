"""Where to draw each bus."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from twin.analysis.reading import Array


def tree_layout(count: int, edges: Iterable[tuple[int, int]], roots: Sequence[int]) -> Array:
    """(bus, 2): column and row in a one-line diagram whose tree edges never cross.

    A column is the distance from a root. The longest path runs straight on, and each side branch
    takes the first row that is free under it. Buses that no root reaches start trees of their own.
    """
    children, depth, tops = _forest(count, edges, roots)
    reach = depth.copy()
    for bus in np.argsort(-depth):
        reach[bus] = max((reach[child] for child in children[bus]), default=depth[bus])
    rows = np.zeros(count)
    lowest = np.full(depth.max() + 1, -1)
    waiting = tops[::-1]
    while waiting:
        bus = waiting.pop()
        columns = slice(depth[bus], reach[bus] + 1)
        # One column more is looked at, so that two branches in a row never seem to be joined.
        row = lowest[columns] = lowest[columns.start : columns.stop + 1].max() + 1
        rows[bus] = row
        while children[bus]:
            bus, *others = sorted(children[bus], key=lambda child: -reach[child])
            rows[bus] = row
            waiting += others[::-1]
    return np.column_stack([depth, rows])


def paths_from_roots(count: int, edges: Iterable[tuple[int, int]], roots: Sequence[int]) -> Any:
    """(point, 3): path, distance from a root and bus, along paths that hold each tree edge once."""
    children, depth, tops = _forest(count, edges, roots)
    waiting = [[bus] for bus in tops]
    points = []
    for number, path in enumerate(waiting):
        while children[path[-1]]:
            first, *others = children[path[-1]]
            waiting += [[path[-1], other] for other in others]
            path.append(first)
        points += [(number, depth[bus], bus) for bus in path]
    return np.array(points)


def _forest(
    count: int, edges: Iterable[tuple[int, int]], roots: Sequence[int]
) -> tuple[list[list[int]], np.ndarray, list[int]]:
    """Each bus's children and depth in a breadth-first search, and the buses with no parent."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for first, second in edges:
        neighbours[first].append(second)
        neighbours[second].append(first)
    children: list[list[int]] = [[] for _ in range(count)]
    depth = np.full(count, -1)
    tops: list[int] = []
    for starts in [roots, *([bus] for bus in range(count))]:
        queue = deque(bus for bus in starts if depth[bus] < 0)
        tops += queue
        depth[list(queue)] = 0
        while queue:
            bus = queue.popleft()
            for other in neighbours[bus]:
                if depth[other] < 0:
                    depth[other] = depth[bus] + 1
                    children[bus].append(other)
                    queue.append(other)
    return children, depth, tops


def map_layout(points: Array) -> Array:
    """(bus, 2): coordinates from 0 to 1 on their longer side, north up and to scale."""
    x, y = points.T
    # Real degrees span little. Drawings made by a program lie around the origin.
    if np.abs(x).max() <= 180 and 10 < np.abs(y).min() < 85 and np.ptp(points, axis=0).max() < 3:
        x = x * np.cos(np.radians(y.mean()))
    placed = np.column_stack([x - x.min(), y.max() - y])
    return placed / placed.max()
