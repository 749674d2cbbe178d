"""P3, equations (26) to (33): the least weighted cost and voltage deviation, inside any ranges."""

from collections.abc import Collection, Mapping

import cvxpy as cp
import numpy as np

from twin.model.controller import OperatingRange
from twin.model.device import Device, StorageDevice
from twin.model.window import Span
from twin.network import System

from ..conic.assembly import Array
from ..penalties import RANGE_PENALTY
from .problem import Coupling, Problem


def ranged_quantity(device: Device) -> tuple[str, range]:
    """What a device's range bounds, and on which terminals. A link's last balances the others."""
    if isinstance(device, StorageDevice):
        return "soc", range(1)
    return "p_mw", range(len(device.terminals) - 1)


class Dispatch(Problem):
    """P3: minimise Σ_networks Σ_t ( w_cost · cost_t + w_deviation · Σ_buses |V² − 1| · Δt ).

    Schemes 1 to 4 solve it for one step, and `mpc` and `oracle` for many.
    """

    def __init__(
        self,
        system: System,
        free: Collection[str],
        steps: int,
        *,
        ranged: Collection[str] = (),
        networks: Collection[str] | None = None,
        coupling: Coupling = "joint",
        span: Span | None = None,
    ) -> None:
        super().__init__(system, free, steps, networks=networks, coupling=coupling, span=span)
        self._bounds: dict[tuple[str, int], cp.Parameter] = {}
        self.minimise(
            cp.sum(self.energy_cost() + self.device_costs()),
            self.demand_charges(),
            self.voltage_deviation(),
            sum(self.outside_range(name) for name in ranged),
            self.missed_goals(),
            subject_to=[
                self.power_flow(),
                self.network_limits(),
                self.device_models(),
                self.converter_balance(),
                self.switching_budgets(),
            ],
        )

    def outside_range(self, name: str) -> cp.Expression:
        """The penalty for the energy by which a device leaves its operating range."""
        device = self.system.view.devices[name]
        quantity, terminals = ranged_quantity(device)
        step_h = self.system.view.clock.step_h
        mwh = device.capacity_mwh if isinstance(device, StorageDevice) else step_h
        penalty = cp.Constant(0.0)
        for terminal in terminals:
            for value in self.outputs.get((name, terminal, quantity), []):
                low, high = self._bounds.setdefault((name, terminal), cp.Parameter(2))
                penalty += RANGE_PENALTY * mwh * cp.sum(cp.maximum(low - value, value - high, 0))
        return penalty

    def bounded_by(self, ranges: Mapping[str, OperatingRange]) -> dict[int, Array]:
        """The values of this problem's parameters for those operating ranges."""
        return {
            bounds.id: np.array([ranges[name].low[terminal], ranges[name].high[terminal]])
            for (name, terminal), bounds in self._bounds.items()
        }
