"""The checks of a device's convex model, so that a fault in it is reported as the device's."""

from collections.abc import Sequence

import cvxpy as cp

from twin.errors import RunError, located
from twin.model.device import Device, DiscreteDevice, StorageDevice
from twin.model.horizon import QUANTITIES, RATES, Block, Horizon, parts_of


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


def takes_unequal_steps(device: Device) -> bool:
    """Whether a device's model holds over steps of several lengths."""
    try:
        return model_fault(device, device.model(Horizon(2, None)), 2) is None
    except Exception:  # it read `step_h`, or has a fault that the first solve will report
        return False


def model_fault(device: Device, blocks: Sequence[Block], steps: int) -> str | None:
    """What is wrong with the form of what a device's `model` returned, if anything."""
    listed = isinstance(blocks, Sequence) and all(isinstance(block, Block) for block in blocks)
    if not listed or len(blocks) != len(device.terminals):
        return "must return a list with one twin.Block for each terminal."
    needed = [("soc", blocks[0])] if isinstance(device, StorageDevice) else []
    needed += [("step", blocks[0])] if isinstance(device, DiscreteDevice) else []
    needed += [("dc_mw", block) for block in blocks if device.has_dc_link]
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
    for key in RATES:
        value = getattr(block, key)
        if value is not None and getattr(value, "shape", None) != (steps,):
            return f"must make `{key}` an expression with one value for each step."
    minimised = [getattr(block, key) for key in (*RATES, "shortfall_mwh")]
    bounds = [cp.Constant(0) + value <= 0 for value in minimised if value is not None]
    for part in [*parts_of(block), *bounds]:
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
