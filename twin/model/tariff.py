"""The rule for buying and selling at a substation, which optimisers and accounts both use."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.model.grid import Network

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Tariff:
    """One network's prices per MWh, with one value for each step.

    An import of E MWh costs price · E if E is positive, and export_price · E if it is negative.
    """

    price: Array
    export_price: Array

    @classmethod
    def of(cls, network: Network, series: Mapping[str, Array]) -> Self:
        """The tariff that `network` has when the series take these values."""
        return cls(series[network.price].ravel(), series[network.export_price].ravel())

    def marginal_price(self, imported: Array) -> Array:
        """The price that applies at this import, which is negative for an export."""
        return np.where(imported < 0, self.export_price, self.price)

    def cost(self, import_mwh: Array) -> Array:
        """What each step's energy costs."""
        return self.marginal_price(import_mwh) * import_mwh

    @property
    def dearest(self) -> float:
        """The largest price, whatever its sign or direction."""
        return float(max(np.abs(self.price).max(), np.abs(self.export_price).max()))

    @property
    def nonconvex(self) -> NDArray[np.bool_]:
        """The steps in which losses earn money, or selling pays more than buying costs."""
        return (self.export_price < 0) | (self.export_price > self.price)
