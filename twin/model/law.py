"""Local laws: what a device does by itself between commands, from its terminals' voltages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

Curve = Sequence[Sequence[float]]
"""Points (vm_pu, value) by rising voltage. It is straight between them and flat beyond the ends."""


@dataclass(frozen=True, slots=True)
class Law:
    """Two curves of one terminal's voltage V, which add to its set-point in every plant step.

        P = set-point + p_mw(V)
        Q = set-point + q_mvar(V)

    The device's own limits then apply. This gives up to 0.5 Mvar outside a dead band:

        Law(q_mvar=[(0.95, 0.5), (0.98, 0.0), (1.02, 0.0), (1.05, -0.5)])
    """

    p_mw: Curve = ()
    """Points (vm_pu, MW). What one terminal of a link adds, the others give in equal shares."""
    q_mvar: Curve = ()
    """Points (vm_pu, Mvar)."""

    def __post_init__(self) -> None:
        for key in ("p_mw", "q_mvar"):
            try:
                object.__setattr__(self, key, checked_curve(getattr(self, key)))
            except ValueError as error:
                raise ValueError(f"a law's `{key}` {error}") from None

    def at(self, vm_pu: float) -> tuple[float, float]:
        """The MW and the Mvar that it adds at this voltage."""
        return value_at(self.p_mw, vm_pu), value_at(self.q_mvar, vm_pu)


def value_at(curve: Curve, vm_pu: float) -> float:
    """A curve's value at one voltage. A curve with no points is zero."""
    if not curve:
        return 0.0
    left_pu, left = curve[0]
    if vm_pu <= left_pu:
        return left
    for right_pu, right in curve:
        if vm_pu < right_pu:
            return left + (right - left) * (vm_pu - left_pu) / (right_pu - left_pu)
        left_pu = right_pu
        left = right
    return left


def checked_curve(curve: Curve) -> tuple[tuple[float, float], ...]:
    """A curve as tuples of plain numbers. Raises `ValueError` if it is no curve."""
    try:
        points = tuple((float(vm_pu), float(value)) for vm_pu, value in curve)
    except (TypeError, ValueError):
        raise ValueError(f"must be a list of points [vm_pu, value], not {curve!r:.60}") from None
    if not all(math.isfinite(number) for point in points for number in point):
        raise ValueError(f"must have finite numbers, and has {points!r:.60}")
    for (left_pu, _), (right_pu, _) in pairwise(points):
        if right_pu <= left_pu:
            raise ValueError(f"must have rising voltages, but {right_pu:g} follows {left_pu:g}")
    return points
