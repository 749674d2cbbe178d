"""A network as plant and controller are both told of it, and where a device stands on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Follower:
    """Elements `index` of `net[table]`, whose `column` is multiplied by a profile."""

    table: str
    column: str
    index: NDArray[np.int64]
    profile: str


@dataclass(frozen=True)
class Network:
    """One grid, with its prices and limits."""

    net: Any
    """The pandapower net."""
    followers: tuple[Follower, ...]
    """Which series multiplies which elements. Each value follows at most one."""
    price: str
    export_price: str
    v_min_pu: float
    v_max_pu: float


@dataclass(frozen=True)
class Terminal:
    """Where one of a device's terminals stands."""

    network: str
    table: str
    """Either bus or trafo."""
    index: int

    def __str__(self) -> str:
        """As a scenario names it."""
        table = "" if self.table == "bus" else f"{self.table}:"
        return f"{self.network}:{table}{self.index}"
