"""What a network's import bears besides its energy: limits, and a demand charge.

For each operating point t, and each calendar month m of each scenario:

    penalty · Δt · max(0, P_import,t − import_limit_t, −P_import,t − export_limit_t)
    weight · demand_charge · share_m · max(0, max over t in m of P_import,t − peak)

share_m is the part of the month that the run covers, and `peak` the import that is paid for anyway.
"""

from dataclasses import replace

import numpy as np

from twin.model.clock import Clock
from twin.model.tariff import Tariff

from ..conic.assembly import Array, Assembly, Index
from ..penalties import IMPORT_PENALTY
from .conditions import Conditions

_ACCURACY_PU = 2e-5
_WIDEST = 0.3
"""The largest margin, as a share of the limit."""


class ImportLimits:
    """One network's limits on import and export in one solve."""

    def __init__(
        self, tariff: Tariff, margin_mw: Array, hours: Array, columns: Index, base_mw: float
    ) -> None:
        def kept_clear(limit_mw: Array) -> Array:
            return limit_mw - np.minimum(margin_mw, _WIDEST * np.abs(limit_mw))

        self._tariff = replace(
            tariff,
            import_limit_mw=kept_clear(tariff.import_limit_mw),
            export_limit_mw=kept_clear(tariff.export_limit_mw),
        )
        self._penalty = IMPORT_PENALTY * hours
        self._columns = columns
        self._tolerance_mw = _ACCURACY_PU * base_mw

    def add_to(self, assembly: Assembly) -> None:
        """Add the penalty for each limit that there is."""
        ones = np.ones((len(self._columns), 1))
        for sign, limit_mw in (
            (1, self._tariff.import_limit_mw),
            (-1, self._tariff.export_limit_mw),
        ):
            if np.isfinite(limit_mw).all():
                assembly.penalise_excess(
                    self._columns[:, None], sign * ones, -limit_mw, self._penalty
                )

    def cost(self, import_mw: Array) -> Array:
        """The penalty for the imports of an AC flow."""
        return self._penalty * np.maximum(self._tariff.excess_mw(import_mw) - self._tolerance_mw, 0)

    def missed(self, x: Array, import_mw: Array) -> bool:
        """Whether the AC flow passes a limit further than the answer `x` does."""
        allowed_mw = np.maximum(self._tariff.excess_mw(x[self._columns]), 0)
        return bool((self._tariff.excess_mw(import_mw) > allowed_mw + self._tolerance_mw).any())


class DemandCharge:
    """One network's demand charge in one solve."""

    def __init__(
        self,
        network: str,
        tariff: Tariff,
        conditions: Conditions,
        clock: Clock,
        columns: Index,
        base_mw: float,
    ) -> None:
        days = [moment.day for moment in conditions.window.moments]
        _, firsts, month = np.unique(
            [clock.month_of(day) for day in days], return_index=True, return_inverse=True
        )
        shares = np.array([clock.share_of_month(days[first]) for first in firsts])
        probabilities = np.array(conditions.probabilities) / np.sum(conditions.probabilities)
        courses = np.tile(probabilities, len(conditions.injections))
        per_mw = conditions.cost_weights[network] * tariff.demand_cost(1.0, shares)
        self._prices = np.outer(courses, per_mw).ravel()
        self._months = (np.arange(len(courses))[:, None] * len(shares) + month).ravel()
        """For each operating point, its entry of `_prices`."""
        self._peak_mw = conditions.peaks_mw.get(network, 0.0)
        self._columns = columns
        self._base_mw = base_mw

    def add_to(self, assembly: Assembly) -> None:
        """Add a variable for each month's rise of the peak, which no import of it may exceed."""
        rises = assembly.slacks(self._prices * self._base_mw)[self._months]
        values = np.tile([self._base_mw, -1.0], (len(rises), 1))
        constants = np.full(len(rises), self._peak_mw)
        assembly.at_least_zero(
            np.column_stack([rises, self._columns]), values, constants, self._base_mw
        )

    def step_costs(self, import_mw: Array) -> Array:
        """What each point would cost if it alone set its month's peak."""
        return self._prices[self._months] * np.maximum(import_mw - self._peak_mw, 0)

    def cost(self, import_mw: Array) -> float:
        """The charge for the imports of an AC flow."""
        months = np.zeros(len(self._prices))
        np.maximum.at(months, self._months, self.step_costs(import_mw))
        return float(months.sum())
