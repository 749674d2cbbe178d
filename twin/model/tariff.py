"""What a network pays at its substation, as optimisers and accounts both work it out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from twin.model.grid import Network

Array = NDArray[np.float64]

TARIFF_SERIES = ("price", "export_price", "carbon", "import_limit_mw", "export_limit_mw")
"""The parts of a tariff that follow a series."""
LIMIT_TOLERANCE = 1e-4
"""A limit counts as broken only beyond this, in pu or as a share: an optimum lies on its limits."""


class Bill(NamedTuple):
    """The parts of each step's cost, and the tonnes that the last is for."""

    energy: Array
    devices: Array
    carbon: Array
    emissions_t: Array


@dataclass(frozen=True)
class Tariff:
    """One network's prices per MWh and its limits, with one value for each step.

    An import of E MWh costs (price + carbon_price · carbon) · E if E is positive, and
    export_price · E if it is negative. Each calendar month costs demand_charge · its highest
    import.
    """

    price: Array
    export_price: Array
    carbon: Any = 0.0
    """Tonnes for each MWh imported. Exports earn no credit."""
    carbon_price: float = 0.0
    demand_charge: float = 0.0
    import_limit_mw: Any = np.inf
    export_limit_mw: Any = np.inf

    @classmethod
    def of(cls, network: Network, series: Mapping[str, Array], carbon_price: float = 0.0) -> Self:
        """The tariff that `network` has when the series take these values."""
        named = {key: getattr(network, key) for key in TARIFF_SERIES}
        values = {
            key: np.asarray(series[name]).ravel() for key, name in named.items() if name is not None
        }
        return cls(**values, carbon_price=carbon_price, demand_charge=network.demand_charge)

    def times(self, factor: Array) -> Self:
        """The tariff with each step's prices of energy multiplied."""
        return replace(
            self,
            price=self.price * factor,
            export_price=self.export_price * factor,
            carbon=self.carbon * factor,
        )

    @property
    def import_price(self) -> Array:
        """What an imported MWh costs, with its carbon."""
        return self.price + self.carbon_price * self.carbon

    def marginal_price(self, imported: Array) -> Array:
        """The price that applies at this import, which is negative for an export."""
        return np.where(imported < 0, self.export_price, self.import_price)

    def cost(self, import_mwh: Array) -> Array:
        """What each step's energy costs, with its carbon."""
        return self.marginal_price(import_mwh) * import_mwh

    def bill(self, import_mwh: Array, device_costs: Any, device_emissions_t: Any) -> Bill:
        """Each step's costs but the demand charge, given what the network's devices
        cost and emit."""
        emissions_t = self.carbon * np.maximum(import_mwh, 0.0) + device_emissions_t
        energy = np.where(import_mwh < 0, self.export_price, self.price) * import_mwh
        return Bill(energy, device_costs, self.carbon_price * emissions_t, emissions_t)

    def demand_cost(self, peak_mw: Any, share_of_month: Any) -> Any:
        """What a highest import costs, over a share of its calendar month."""
        return self.demand_charge * share_of_month * np.fmax(peak_mw, 0.0)

    def excess_mw(self, import_mw: Array) -> Array:
        """How far each step's import or export lies beyond its limit. Negative within both."""
        return np.maximum(import_mw - self.import_limit_mw, -import_mw - self.export_limit_mw)

    def breached(self, import_mw: Array) -> NDArray[np.bool_]:
        """The steps that break a limit. A limit of zero has a tolerance of 100 W."""
        return self.excess_mw(import_mw) > LIMIT_TOLERANCE * np.maximum(abs(import_mw), 1.0)

    @property
    def dearest(self) -> float:
        """The largest price, whatever its sign or direction."""
        return float(max(np.abs(self.import_price).max(), np.abs(self.export_price).max()))

    @property
    def nonconvex(self) -> NDArray[np.bool_]:
        """The steps in which losses earn money, or selling pays more than buying costs."""
        return (self.export_price < 0) | (self.export_price > self.import_price)
