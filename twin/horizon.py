"""What a device's convex model is written with, and what it returns.

A model is built once and solved for many states and forecasts, so whatever changes between solves
comes from the horizon as a cvxpy parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from twin.device import Device, DiscreteDevice, Moment, State, StorageDevice
from twin.errors import RunError, located

QUANTITIES = ("p_mw", "q_mvar", "shunt_mvar", "tap", "dc_mw", "soc", "step")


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


@dataclass
class Magnitude:
    """`size` stands for the length of the vector `parts`, step by step."""

    size: cp.Variable
    parts: Sequence[cp.Expression]

    @property
    def cone(self) -> cp.Constraint:
        if len(self.parts) == 1:
            return cp.hstack([self.parts[0], -self.parts[0]]) <= cp.hstack([self.size, self.size])
        return cp.SOC(self.size, cp.vstack(self.parts), axis=0)


class Horizon:
    """The steps that one device is modelled over."""

    def __init__(self, steps: int, step_h: float) -> None:
        self.steps = steps
        self.step_h = step_h
        self.magnitudes: list[Magnitude] = []
        self._of_state: list[tuple[cp.Parameter, Callable[[State], float]]] = []
        self._of_moment: list[tuple[cp.Parameter, Callable[[Moment], float]]] = []

    def variable(self) -> cp.Variable:
        """A decision with one value for each step."""
        return cp.Variable(self.steps)

    def at_start(self, value: Callable[[State], float]) -> cp.Parameter:
        """One number, taken from the device's state before the first step."""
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
            *((p, np.array(value(state), dtype=float)) for p, value in self._of_state),
            *((p, np.array([value(m) for m in moments], float)) for p, value in self._of_moment),
        ]


def parts_of(block: Block) -> list[cp.Expression | cp.Constraint]:
    expressions = [getattr(block, quantity) for quantity in (*QUANTITIES, "shortfall_mwh")]
    return [*block.constraints, *(e for e in expressions if e is not None)]


def blocks_of(name: str, device: Device, horizon: Horizon) -> Sequence[Block]:
    """A device's model, with its faults laid at its own door."""
    label = f"device {name} ({type(device).__name__}): `model`"
    try:
        blocks = device.model(horizon)
    except Exception as error:
        where = located(error, __file__)
        raise RunError(f"{label} raised {type(error).__name__}: {error} ({where}).") from error
    if fault := model_fault(device, blocks, horizon.steps):
        raise RunError(f"{label} {fault}")
    return blocks


def model_fault(device: Device, blocks: Sequence[Block], steps: int) -> str | None:
    """What is wrong with the form of what a device's `model` returned, if anything."""
    listed = isinstance(blocks, Sequence) and all(isinstance(block, Block) for block in blocks)
    if not listed or len(blocks) != len(device.terminals):
        return "must return a list with one twin.Block for each terminal."
    needed = [("soc", blocks[0])] if isinstance(device, StorageDevice) else []
    needed += [("step", blocks[0])] if isinstance(device, DiscreteDevice) else []
    needed += [("dc_mw", block) for block in blocks if len(blocks) > 1]
    for quantity, block in needed:
        if getattr(block, quantity) is None:
            return f"must give its block `{quantity}` for this kind of device."
    return next(filter(None, (_block_fault(block, steps) for block in blocks)), None)


def _block_fault(block: Block, steps: int) -> str | None:
    for key in QUANTITIES:
        value = getattr(block, key)
        fits = isinstance(value, cp.Expression) and value.is_affine() and value.shape == (steps,)
        if value is not None and not fits:
            return f"must make `{key}` affine, with one value for each step."
    goal = [] if block.shortfall_mwh is None else [cp.Constant(0) + block.shortfall_mwh <= 0]
    for part in [*parts_of(block), *goal]:
        if not isinstance(part, cp.Constraint | cp.Expression):
            return f"has {part!r} among its constraints. Each must be cvxpy's."
        if not part.is_dcp():
            return f"is not convex in: {part}. For |p| in an equation, use `horizon.magnitude`."
        if not part.is_dcp(dpp=True):
            return (
                f"multiplies two parameters in: {part}. Work the product out inside `each_step`, "
                "or set a variable equal to one of them and multiply that."
            )
    return None
