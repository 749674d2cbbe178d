"""Keeps each relaxed magnitude equal to what it stands for.

Slack in one is energy burnt that no device could burn: a battery charging and discharging at once,
or a converter's imaginary loss. Where slack pays, it is priced along the last direction, and the
price rises until it is gone (the penalty convex-concave procedure).
"""

import numpy as np

from ..convex.assembly import Array, Assembly, Index

_SLACK_MW = 2e-5
_FIRST_PRICE = 0.025
_GROWTH = 4.0


class Tightness:
    def __init__(self, sizes: Index, parts: Index, scale: float, tolerance_mw: float) -> None:
        """`sizes` is (magnitude,) columns, and `parts` (magnitude, part)."""
        self._sizes, self._parts, self._scale = sizes, parts, scale
        self._tolerance = max(tolerance_mw, _SLACK_MW)
        self._price = np.zeros(len(sizes))
        self._direction = np.zeros(parts.shape)
        self._direction[:, -1] = -1.0

    def add_to(self, assembly: Assembly) -> None:
        # The smallest of prices settles a tie, such as a lossless converter's, on the true size.
        assembly.add_cost(self._sizes, self._price + 1e-6 * self._scale)
        if self._price.any():
            assembly.add_cost(self._parts, -self._price[:, None] * self._direction)

    def update(self, x: Array) -> bool:
        """Returns whether any magnitude is slack."""
        parts = x[self._parts]
        length = np.sqrt((parts**2).sum(axis=1))
        slack, moving = x[self._sizes] - length > self._tolerance, length > _SLACK_MW
        self._direction[moving] = parts[moving] / length[moving, None]
        self._price[slack] = np.maximum(_GROWTH * self._price[slack], _FIRST_PRICE * self._scale)
        return bool(slack.any())
