"""What a device is asked, what it delivers, and what it remembers."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from twin.model.law import Law

State = Mapping[str, float]
"""All that a device remembers. The keys are those of `initial_state`, and each is recorded."""


@dataclass(frozen=True, slots=True)
class Setpoint:
    """What a device is asked for one step. What is left out is left to the device.

    Powers are one number, or one for each terminal. `Setpoint()` is no control at all.
    """

    p_mw: float | Sequence[float] | None = None
    q_mvar: float | Sequence[float] | None = None
    step: int | None = None
    """A discrete device's position."""
    law: Law | Sequence[Law] | None = None
    """What to add to the powers as the voltage moves: one law for all terminals, or one each."""

    def p(self, terminal: int = 0, default: float = 0.0) -> float:
        """The active power asked of one terminal."""
        return _at(self.p_mw, terminal, default)

    def q(self, terminal: int = 0, default: float = 0.0) -> float:
        """The reactive power asked of one terminal."""
        return _at(self.q_mvar, terminal, default)


def _at(values: float | Sequence[float] | None, terminal: int, default: float) -> float:
    if values is None:
        return default
    if isinstance(values, float):
        return values
    if type(values) is tuple:
        return float(values[terminal])
    return float(np.ravel(values)[terminal] if np.ndim(values) else np.asarray(values))


@dataclass(slots=True)
class Delivery:
    """What a device really does in one step. Powers are one number, or one for each terminal."""

    p_mw: float | Sequence[float] = 0.0
    q_mvar: float | Sequence[float] = 0.0
    _: KW_ONLY
    shunt_mvar: float | Sequence[float] = 0.0
    """Reactive power at 1 pu that goes with the square of the voltage."""
    tap: float = 0.0
    """The tap position, for a device that stands on a transformer."""
    curtailed_mw: float = 0.0
    state: State = field(default_factory=dict)
    """The state at the end of the step."""
    cost_per_h: float = 0.0
    """What running like this costs its owner, as for fuel or wear."""
    carbon_t_per_h: float = 0.0
