"""Where prices enter a problem: the rows that tie a network's cost to its import.

For each operating point, with c (carbon included) and c_export the tariff's prices times the step's
hours and the weight of cost:

    cost ≥ c · P_import    and    cost ≥ c_export · P_import

Minimising makes that the tariff's own rule. Where c_export > c the rule is not convex, and the last
AC flow decides which price applies. That choice changes between rounds, so these rows are added to
the compiled problem in each round, and are not cvxpy constraints.
"""

import numpy as np

from twin.model.tariff import Tariff

from ..conic.assembly import Array, Assembly, Index


class EnergyCost:
    """One network's cost of energy in one solve."""

    def __init__(
        self, tariff: Tariff, hours: Array, weight: float, columns: Index, base_mw: float
    ) -> None:
        """`columns` is (point, 2): those of the cost, and those of the import."""
        self.tariff = tariff.times(hours).times(np.array(weight))
        """What a MW over a step adds to the objective."""
        self._columns = columns
        self._base_mw = base_mw

    def add_to(self, assembly: Assembly, import_mw: Array) -> None:
        """Add this round's rows, given the import of the last AC flow."""
        tariff = self.tariff
        kinked = tariff.export_price < tariff.import_price
        for points, price, add in [
            (~kinked, tariff.marginal_price(import_mw), assembly.equal_zero),
            (kinked, tariff.import_price, assembly.at_least_zero),
            (kinked, tariff.export_price, assembly.at_least_zero),
        ]:
            count = np.count_nonzero(points)
            if count:  # cost − price · P_import
                values = np.column_stack([np.ones(count), -price[points]])
                add(self._columns[points], values, np.zeros(count), self._base_mw)
