"""The size of one new device as a variable, beside the dispatch of some typical days."""

from collections.abc import Collection

import cvxpy as cp

from twin.network import System

from .problem import Problem


class Sizing(Problem):
    """Minimise Σ_days probability · the day's cost, plus a day's cost of λ times the largest size.

    The device `new` is modelled at its largest size, and a share λ of it may be used:

        ‖(P, Q)‖ ≤ λ · rating at each terminal
        λ · (soc_min − soc_initial) ≤ soc − soc_initial ≤ λ · (soc_max − soc_initial)
    """

    def __init__(
        self, system: System, free: Collection[str], steps: int, days: int, new: str
    ) -> None:
        super().__init__(system, free, steps, scenarios=days)
        self.share = self._declare(cp.Variable(1), 0.0)
        self.price_of_size = cp.Parameter()
        self.share_bounds = cp.Parameter(2)
        self.prices_of_peaks = {name: cp.Parameter(nonneg=True) for name in self.networks}
        self.minimise(
            cp.sum(self.energy_cost() + self.device_costs()),
            self.price_of_size * cp.sum(self.share),
            self.peak_costs(),
            self.missed_goals(),
            subject_to=[
                self.power_flow(),
                self.network_limits(),
                self.device_models(),
                self.converter_balance(),
                self.switching_budgets(),
                self.within_its_size(new),
            ],
        )

    def peak_costs(self) -> cp.Expression | float:
        """A day's share of each demand charge, on the highest import of all the days."""
        networks = self.system.view.networks
        charged = [name for name in self.networks if networks[name].demand_charge]
        return sum(
            self.prices_of_peaks[name] * cp.pos(cp.max(self.imports[name])) for name in charged
        )

    def within_its_size(self, name: str) -> list[cp.Constraint]:
        """The two lines above."""
        keys = vars(self.system.view.devices[name])
        rating = keys.get("rated_mva") or keys["rated_mw"]
        constraints = [self.share >= self.share_bounds[0], self.share <= self.share_bounds[1]]
        constraints += [
            parts[0] <= rating * self.share for device, parts in self.magnitudes if device == name
        ]
        for soc in self.outputs.get((name, 0, "soc"), []):
            low, high = (keys[key] - keys["soc_initial"] for key in ("soc_min", "soc_max"))
            moved = soc - keys["soc_initial"]
            constraints += [moved >= low * self.share, moved <= high * self.share]
        return constraints
