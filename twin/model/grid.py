"""A network as plant and controller are both told of it, and where a device stands on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

_NO_LIMITS_PU = (0.0, 2.0)
"""What pandapower writes as the lowest and highest voltage of a bus that was given none."""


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
    """With `v_min_pu`, the limits of every bus that `voltage_limits` gives none."""
    voltage_limits: Literal["grid"] | Mapping[str, Sequence[float]] | None = None
    """Either "grid" for the limits in the net's `bus` table, or [low, high] by nominal kV."""
    enforce_q_limits: bool = False
    """Whether a generator lets go of its voltage at its reactive limits."""
    ganged_taps: Sequence[Sequence[str]] = ()
    """Groups of transformers, as "trafo:ID". A device stands on the first, and moves them all."""
    demand_charge: float = 0.0
    """Money for each MW of a calendar month's highest import."""
    import_limit_mw: str | None = None
    """This and the next two are the names of series."""
    export_limit_mw: str | None = None
    carbon: str | None = None
    metered_buses: Sequence[int] | None = None
    """The buses whose voltage is read besides substations and terminals. None for all."""
    phases: int = 1
    """3 if it is solved phase by phase."""
    unbalance_max_percent: float | None = None
    opendss_script: str | None = None
    """With 3 phases, the whole circuit. `net` is then only read for its ids, names and limits."""
    taken_over: Sequence[str] = ()
    """The regulators and capacitors, as "trafo:ID" and "shunt:ID", that devices replace."""

    def own_controls(self) -> list[str]:
        """The regulators and capacitors that the feeder's own controls move, named likewise."""
        controlled = [
            f"{table}:{index}"
            for table in ("trafo", "shunt")
            for index, controls in self.net[table].get("opendss_controls", {}).items()
            if controls and self.net[table].in_service[index]
        ]
        return [element for element in controlled if element not in self.taken_over]

    def moved_with(self, transformer: str) -> list[str]:
        """A transformer, and those whose taps move together with its own."""
        groups = (list(group) for group in self.ganged_taps if group[0] == transformer)
        return next(groups, [transformer])

    def series_of(self, table: str) -> dict[int, str]:
        """By id, the series that multiplies the active power of each element of `net[table]`."""
        return {
            int(index): follower.profile
            for follower in self.followers
            if follower.table == table and follower.column.endswith("_mw")
            for index in follower.index
        }

    def has_meter(self, terminals: Iterable["Terminal"]) -> NDArray[np.bool_]:
        """For each bus, whether the controller reads its voltage, given its devices' terminals."""
        buses = self.net.bus.index
        if self.metered_buses is None:
            return np.ones(len(buses), dtype=bool)
        metered = {*self.metered_buses, *self.net.ext_grid.bus}
        for at in terminals:
            row = self.net[at.table].loc[at.index]
            sides = [row[key] for key in ("hv_bus", "mv_bus", "lv_bus") if key in row]
            metered.update(sides or [at.index])
        return buses.isin(metered)

    def voltage_band(
        self, buses: Iterable[int] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and the highest voltage allowed at `buses`, or at every bus, in pu."""
        rows = self.net.bus if buses is None else self.net.bus.loc[list(buses)]
        band = np.tile([float(self.v_min_pu), float(self.v_max_pu)], (len(rows), 1))
        if self.voltage_limits == "grid":
            own = own_voltage_limits(rows)
            band = np.where(np.isnan(own), band, own)
        elif self.voltage_limits:
            for nominal_kv, limits in self.voltage_limits.items():
                band[np.isclose(rows.vn_kv, float(nominal_kv))] = limits
        return band[:, 0], band[:, 1]


def own_voltage_limits(buses: Any) -> NDArray[np.float64]:
    """(bus, 2): the lowest and highest voltage in a pandapower `bus` table, or NaN for none."""
    limits = buses.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(float)
    given = (limits > _NO_LIMITS_PU[0]) & (limits < _NO_LIMITS_PU[1])
    return np.where(given, limits, np.nan)


def loading_limits_percent(branches: Any) -> NDArray[np.float64]:
    """The loading above which each row of a line or transformer table is overloaded."""
    given = branches.reindex(columns=["max_loading_percent"]).to_numpy(float, na_value=np.nan)
    return np.where(given[:, 0] > 0, given[:, 0], 100.0)


@dataclass(frozen=True)
class Terminal:
    """Where one of a device's terminals stands."""

    network: str
    table: str
    """One of bus, trafo and trafo3w."""
    index: int
    phase: int = 0
    """1 to 3, or 0 for all that the bus has."""

    @property
    def element(self) -> str:
        """Its name within its network, such as "trafo:3"."""
        return f"{self.table}:{self.index}"

    def __str__(self) -> str:
        """As a scenario names it."""
        table = "" if self.table == "bus" else f"{self.table}:"
        return f"{self.network}:{table}{self.index}" + f".{self.phase}" * bool(self.phase)
