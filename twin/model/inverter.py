"""What inverters share: the circle of their rating, and the curves of IEEE 1547-2018."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from twin.model.law import Curve, checked_curve

_IEEE_1547_VOLT_VAR = ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44))
_IEEE_1547_VOLT_WATT = ((1.06, 1.0), (1.10, 0.2))


def _sound_curve(given: Any, least_share: float) -> Any:
    if given is None or given == "ieee1547":
        return given
    example = f'"ieee1547", or points such as [[1.02, {1 + least_share:g}], [1.08, 0]]'
    if isinstance(given, str) or not given:
        raise ValueError(f"write {example}")
    points = checked_curve(given)
    for vm_pu, share in points:
        if not 0 < vm_pu <= 2:
            raise ValueError(f"has a voltage of {vm_pu:g}. Give voltages in pu, as in {example}")
        if not least_share <= share <= 1:
            raise ValueError(
                f"has a share of {share:g}. Give shares of the rating, from {least_share:g} to 1"
            )
    return points


_Points = Literal["ieee1547"] | tuple[tuple[float, float], ...] | None
VoltVar = Annotated[
    _Points,
    BeforeValidator(lambda given: _sound_curve(given, -1.0)),
    Field(description="A curve that it follows: points [vm_pu, Q as a share of its rating]."),
]
VoltWatt = Annotated[
    _Points,
    BeforeValidator(lambda given: _sound_curve(given, 0.0)),
    Field(description="A cap that it follows: points [vm_pu, P as a share of `rated_mw`]."),
]
RatedMva = Annotated[
    float | None,
    Field(gt=0, description="The inverter's rating. Without it, the power factor is 1."),
]
Priority = Annotated[
    Literal["p", "q"], Field(description="Which power keeps its value at the inverter's rating.")
]
PerPhase = Annotated[
    bool,
    Field(description="Whether each phase has its own set-point, within a third of the rating."),
]


def volt_var_share(curve: Curve | str, vm_pu: Any) -> Any:
    """Q as a share of the rating. The named curve is the standard's default for category B."""
    return np.interp(vm_pu, *np.transpose(_IEEE_1547_VOLT_VAR if isinstance(curve, str) else curve))


def volt_watt_share(curve: Curve | str, vm_pu: Any) -> Any:
    """The cap on P as a share of the rating."""
    points = _IEEE_1547_VOLT_WATT if isinstance(curve, str) else curve
    return np.interp(vm_pu, *np.transpose(points))


def within_circle(p_mw: Any, q_mvar: Any, rated_mva: float, priority: str) -> tuple[Any, Any]:
    """P and Q with P² + Q² ≤ S². The one that has priority keeps its value, up to S."""
    first, second = (p_mw, q_mvar) if priority == "p" else (q_mvar, p_mw)
    first = _clipped(first, rated_mva)
    second = _clipped(second, (rated_mva**2 - first**2) ** 0.5)
    return (first, second) if priority == "p" else (second, first)


def _clipped(value: Any, most: Any) -> Any:
    if isinstance(value, float):  # numpy is slow on one number
        return min(max(value, -most), most)
    return np.minimum(np.maximum(value, -most), most)


def needs_rating(device: Any) -> None:
    """Raise `ValueError` if a device has a volt-var curve, and no rating for it to
    be a share of."""
    if device.volt_var is not None and device.rated_mva is None:
        raise ValueError("volt_var is a share of the inverter's rating, so give `rated_mva` too")


def by_phase(buses: tuple[str, ...], per_phase: bool) -> tuple[str, ...]:
    """A terminal for each bus, or with `per_phase` one for each of its three phases."""
    return tuple(f"{bus}.{phase}" for bus in buses for phase in (1, 2, 3)) if per_phase else buses
