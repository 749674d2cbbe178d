"""What a device's convex model is written with, and what it returns.

A model is built once and solved for many states and forecasts, so whatever changes between solves
comes from the horizon as a cvxpy parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Moment
from twin.model.setpoint import State

QUANTITIES = ("p_mw", "q_mvar", "shunt_mvar", "tap", "dc_mw", "soc", "step")
RATES = ("cost_per_h", "carbon_t_per_h")


class UnequalSteps(Exception):
    """A device's model asked for the one length of steps that have several."""


@dataclass
class Block:
    """One terminal over a horizon. Each quantity is affine, with one value for each step."""

    p_mw: cp.Expression | None = None
    q_mvar: cp.Expression | None = None
    _: KW_ONLY
    shunt_mvar: cp.Expression | None = None
    """Reactive power at 1 pu that goes with the square of the voltage."""
    tap: cp.Expression | None = None
    dc_mw: cp.Expression | None = None
    """Power drawn from a link's DC bus. It sums to zero over the link's terminals, and is all
    that ties their blocks together."""
    soc: cp.Expression | None = None
    """A storage device's state of charge at the end of each step."""
    step: cp.Expression | None = None
    """A discrete device's position. The problem adds its bounds, budget and wholeness."""
    constraints: list[cp.Constraint] = field(default_factory=list)
    """Hard limits. They must admit a solution from every state."""
    shortfall_mwh: cp.Expression | None = None
    """A convex measure of how far a goal is missed. Only network limits come before it."""
    cost_per_h: cp.Expression | None = None
    """A convex cost of running, such as fuel or wear, with one value for each step."""
    carbon_t_per_h: cp.Expression | None = None
    """Its emissions, also convex, which cost `control.carbon_price` a tonne."""


@dataclass
class Magnitude:
    """`size` stands for the length of the vector `parts`, step by step."""

    size: cp.Variable
    parts: Sequence[cp.Expression]

    @property
    def cone(self) -> cp.Constraint:
        """size ≥ ‖parts‖."""
        if len(self.parts) == 1:
            return cp.hstack([self.parts[0], -self.parts[0]]) <= cp.hstack([self.size, self.size])
        return cp.SOC(self.size, cp.vstack(self.parts), axis=0)


class Horizon:
    """The steps that one device is modelled over."""

    def __init__(self, steps: int, step_h: float | None) -> None:
        self.steps = steps
        self._step_h = step_h
        self.magnitudes: list[Magnitude] = []
        self._of_state: list[tuple[cp.Parameter, Callable[[State, Moment], float]]] = []
        self._of_moment: list[tuple[cp.Parameter, Callable[[Moment], float]]] = []

    @property
    def step_h(self) -> float:
        """The length of every step. A model that reads it keeps far steps from being joined."""
        if self._step_h is None:
            raise UnequalSteps
        return self._step_h

    @step_h.setter
    def step_h(self, hours: float) -> None:
        self._step_h = hours

    def energy(self, power: cp.Expression) -> cp.Expression:
        """`power` times each step's length in hours, also where far steps are longer."""
        if self._step_h is None:
            return cp.multiply(self.each_step(lambda now: now.step_h), power)
        return power * self._step_h

    def within_circle(self, p: cp.Expression, q: cp.Expression, radius: float) -> cp.Constraint:
        """p² + q² ≤ radius², in each step."""
        return cp.SOC(np.full(self.steps, radius), cp.vstack([p, q]), axis=0)

    def variable(self) -> cp.Variable:
        """A decision with one value for each step."""
        return cp.Variable(self.steps)

    def at_start(self, value: Callable[[State], float]) -> cp.Parameter:
        """One number, taken from the device's state before the first step."""
        return self.at_first_step(lambda state, _: value(state))

    def at_first_step(self, value: Callable[[State, Moment], float]) -> cp.Parameter:
        """As `at_start`, for a number that also depends on the first step's time."""
        self._of_state.append((cp.Parameter(), value))
        return self._of_state[-1][0]

    def each_step(self, value: Callable[[Moment], float]) -> cp.Parameter:
        """One number for each step, taken from its time or the forecast of the device's series."""
        self._of_moment.append((cp.Parameter(self.steps), value))
        return self._of_moment[-1][0]

    def magnitude(self, *parts: cp.Expression) -> cp.Variable:
        """|p|, or the length of (p, q), for use in an equation such as a loss.

        It is relaxed to a cone, and the solver drives it back wherever the slack would pay.
        """
        self.magnitudes.append(Magnitude(self.variable(), parts))
        return self.magnitudes[-1].size

    def values(
        self, state: State, moments: Sequence[Moment]
    ) -> list[tuple[cp.Parameter, NDArray[np.float64]]]:
        """Each parameter handed out, with its value for one solve."""
        return [
            *((p, np.array(value(state, moments[0]), float)) for p, value in self._of_state),
            *((p, np.array([value(m) for m in moments], float)) for p, value in self._of_moment),
        ]


def parts_of(block: Block) -> list[cp.Expression | cp.Constraint]:
    """Every constraint and expression of a block."""
    expressions = [getattr(block, key) for key in (*QUANTITIES, *RATES, "shortfall_mwh")]
    return [*block.constraints, *(e for e in expressions if e is not None)]
