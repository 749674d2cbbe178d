"""Keeps each relaxed magnitude s ≥ ‖x‖ equal to ‖x‖, by the penalty convex-concave procedure.

A gap between the two is a loss that no device could cause: a battery that charges and discharges at
once, or a converter that loses more than its loss coefficient allows. Where such a gap would pay,
the objective gains τ · (s − dᵀx), with d the direction of x in the last round. That term is zero
only when s = ‖x‖, and τ grows until it is.
"""

import numpy as np

from ..conic.assembly import Array, Assembly, Index
from ..penalties import VOLTAGE_PENALTY

_LEAST_GAP_PU = 2e-5
_FIRST_PRICE = 0.025
_GROWTH = 4.0
_LIMITS_PRICE = 5.0
"""A gap that pays more than this eases a limit that is unmet, and so pays thousands."""
_LIMITS_GROWTH = 100.0


class Tightness:
    """The penalties of some magnitudes that have the same number of parts."""

    def __init__(self, columns: Index, hours: Array, tolerance_pu: float, base_mw: float) -> None:
        """`columns` has a row for each magnitude: the column of s, then those of x.

        Its rows go through the steps, whose `hours` are given, again and again.
        """
        self._sizes = columns[:, 0]
        self._parts = columns[:, 1:]
        self._hours = np.resize(hours, len(columns))
        self._least_mw = _LEAST_GAP_PU * base_mw
        self._tolerance_mw = max(tolerance_pu * base_mw, self._least_mw)
        self._price = np.zeros(len(columns))
        self._highest = 0.0
        self._direction = np.zeros(self._parts.shape)
        self._direction[:, -1] = -1.0

    def add_to(self, assembly: Assembly) -> None:
        """Add τ · (s − dᵀx)."""
        # The smallest of prices settles a tie, such as a lossless converter's, on the true size.
        assembly.add_cost(self._sizes, self._price + 1e-6 * self._hours)
        if self._price.any():
            assembly.add_cost(self._parts, -self._price[:, None] * self._direction)

    def update(self, x: Array, *, hurry: bool) -> bool:
        """Raise τ wherever the answer `x` has a gap, and return whether it has any.

        With `hurry`, τ leaps once a gap has shown that it eases a limit.
        """
        parts = x[self._parts]
        length = np.sqrt((parts**2).sum(axis=1))
        loose = x[self._sizes] - length > self._tolerance_mw
        moving = length > self._least_mw
        self._direction[moving] = parts[moving] / length[moving, None]
        raised = np.maximum(_GROWTH * self._price, _FIRST_PRICE * self._hours)
        highest = (self._price / self._hours).max(where=loose, initial=self._highest)
        if hurry and highest > _LIMITS_PRICE:  # or the gap would only move from step to step
            self._highest = min(_LIMITS_GROWTH * highest, VOLTAGE_PENALTY)
            raised = np.maximum(raised, self._highest * self._hours)
        self._price = np.where(loose, raised, self._price)
        return bool(loose.any())
