"""P3, equations (26) to (33): the least weighted cost and voltage deviation, inside any ranges."""

from collections.abc import Collection, Mapping

import cvxpy as cp
import numpy as np

from twin.model.controller import OperatingRange
from twin.model.device import Device, StorageDevice
from twin.network import System

from ..convex.assembly import Array
from ..network.attachment import RANGE_PENALTY
from .problem import Coupling, Problem


def ranged_quantity(device: Device) -> tuple[str, range]:
    """What a device's range bounds, and on which terminals. A link's last balances the others."""
    if isinstance(device, StorageDevice):
        return "soc", range(1)
    return "p_mw", range(len(device.terminals) - 1)


class Dispatch(Problem):
    """The conditions' deviation weights add the voltage term, through the network model."""

    def __init__(
        self,
        system: System,
        free: Collection[str],
        steps: int,
        *,
        ranged: Collection[str] = (),
        networks: Collection[str] | None = None,
        coupling: Coupling = "joint",
    ) -> None:
        super().__init__(system, free, steps, networks=networks, coupling=coupling)
        objective = cp.sum(self.cost())
        self._bounds: dict[tuple[str, int], cp.Parameter] = {}
        for name in ranged:
            device = system.view.devices[name]
            quantity, terminals = ranged_quantity(device)
            step_h = system.view.clock.step_h
            mwh = device.capacity_mwh if isinstance(device, StorageDevice) else step_h
            for terminal in terminals:
                for value in self.outputs.get((name, terminal, quantity), []):
                    bounds = self._bounds[name, terminal] = cp.Parameter(2)
                    outside = cp.maximum(bounds[0] - value, value - bounds[1], 0)
                    objective += RANGE_PENALTY * mwh * cp.sum(outside)
        self.minimise(objective)

    def bounded_by(self, ranges: Mapping[str, OperatingRange]) -> dict[int, Array]:
        return {
            bounds.id: np.array([ranges[name].low[terminal], ranges[name].high[terminal]])
            for (name, terminal), bounds in self._bounds.items()
        }
