"""From a file's intervals to a run's steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.readers.series.timeline import Timeline
from twin.readers.series.zones import Times

LONGEST_FILLED_GAP = 3 * 3600


@dataclass(frozen=True)
class Curve:
    """A value between each pair of `edges`, NaN in a gap."""

    edges: Times
    values: NDArray[np.float64]

    @classmethod
    def of(cls, line: Timeline, in_order: NDArray[np.float64]) -> "Curve":
        """The curve of one value for each interval of a timeline."""
        edges = np.union1d(line.starts, line.ends)
        values = np.full(len(edges) - 1, np.nan)
        values[np.searchsorted(edges, line.starts)] = in_order
        return cls(edges, values)

    def gaps(self) -> list[tuple[int, int]]:
        """The start and end of each stretch with no value."""
        turns = np.diff(np.isnan(self.values), prepend=False, append=False)
        return [(start, end) for start, end in self.edges[turns].reshape(-1, 2).tolist()]

    def extended(self, first: int, last: int) -> "Curve":
        """With a gap added at each end that does not reach to these times."""
        before = [first] if first < self.edges[0] else []
        after = [last] if last > self.edges[-1] else []
        edges = np.concatenate([before, self.edges, after]).astype(np.int64)
        return Curve(edges, np.pad(self.values, (len(before), len(after)), constant_values=np.nan))

    def zeroed(self) -> "Curve":
        """With zero in every gap."""
        return Curve(self.edges, np.nan_to_num(self.values))

    def held(self) -> "Curve":
        """With the last known value in every gap."""
        known = np.where(np.isnan(self.values), 0, np.arange(len(self.values)))
        return Curve(self.edges, self.values[np.maximum.accumulate(known)])

    def filled(self, step: int) -> "Curve":
        """With a straight line across each short gap, in pieces of one step."""
        known = ~np.isnan(self.values)
        short = [(a, b) for a, b in self.gaps() if b - a <= LONGEST_FILLED_GAP]
        if not short or not known.any():
            return self
        pieces = np.concatenate([np.arange(a, b, step) for a, b in short])
        edges = np.union1d(self.edges, pieces)
        values = self.values[np.searchsorted(self.edges, edges[:-1], "right") - 1]
        starts, ends = np.array(short).T
        gap = np.searchsorted(starts, edges[:-1], "right") - 1
        inside = (gap >= 0) & (edges[:-1] < ends[gap])
        middles, own = (edges[:-1] + edges[1:]) / 2, (self.edges[:-1] + self.edges[1:]) / 2
        values[inside] = np.interp(middles[inside], own[known], self.values[known])
        return Curve(edges, values)

    def swing(self, starts: Times, length: int) -> float:
        """The furthest that a value lies from the mean of the step that holds it."""
        means = self.means(starts, length)
        first = np.searchsorted(self.edges, starts, "left")
        ends = np.searchsorted(self.edges, starts + length, "right") - 1
        counts = np.maximum(ends - first, 0)
        step = np.repeat(np.arange(len(starts)), counts)
        piece = first[step] + np.arange(len(step)) - (np.cumsum(counts) - counts)[step]
        return float(np.fmax.reduce(np.abs(self.values[piece] - means[step]), initial=0.0))

    def means(self, starts: Times, length: int) -> NDArray[np.float64]:
        """The mean over each step, NaN where any part of the step has no value."""
        first = np.searchsorted(self.edges, starts, "right") - 1
        last = np.searchsorted(self.edges, starts + length, "left") - 1
        covered = (first >= 0) & (last < len(self.values))
        counts = np.where(covered, last - first + 1, 0)
        step = np.repeat(np.arange(len(starts)), counts)
        piece = first[step] + np.arange(len(step)) - (np.cumsum(counts) - counts)[step]
        overlap = np.minimum(self.edges[piece + 1], starts[step] + length) - np.maximum(
            self.edges[piece], starts[step]
        )
        sums = np.bincount(step, self.values[piece] * (overlap / length), len(starts))
        return np.where(covered, sums, np.nan)
