"""The power that a grid's own loads and generators inject, and the series that it follows.

At a bus with the voltage magnitude V, and with x = (1, the series' values), they inject

    S = (A₀ + A₁·V + A₂·V²) · x

in MVA. A₁ and A₂ hold the constant-current and the constant-impedance parts.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from twin.errors import InputError
from twin.model.grid import Network

CONSUMERS = ("load", "asymmetric_load", "motor")
"""The tables whose power counts as unserved when it is cut off."""

_PHASES = tuple(f"{kind}_{p}_{unit}" for kind, unit in [("p", "mw"), ("q", "mvar")] for p in "abc")
_POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "sgen": ("p_mw", "q_mvar"),
    "gen": ("p_mw",),
    "motor": ("pn_mech_mw",),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": ("ps_mw", "qs_mvar"),
    "xward": ("ps_mw", "qs_mvar"),
}
_ADMITTANCE_COLUMNS = {
    "shunt": ("p_mw", "q_mvar"),
    "ward": ("pz_mw", "qz_mvar"),
    "xward": ("pz_mw", "qz_mvar"),
}
_GENERATORS = ("sgen", "gen", "asymmetric_sgen")


class _Column(NamedTuple):
    """One column of one table, for the rows that are taken out of pandapower's hands."""

    table: str
    buses: NDArray[np.intp]
    """Each element's row in `net.bus`."""
    followed: NDArray[np.intp]
    """Each element's entry of x."""
    mva: NDArray[np.complex128]
    """(power of the voltage, element)."""


class Elements:
    """Takes the elements' powers out of `net`, a copy of the network's, and keeps them as A.

    pandapower is then left with the grid alone, whose matrices hold for every step.
    """

    def __init__(self, network: Network, net: Any) -> None:
        self.series = tuple(dict.fromkeys(follower.profile for follower in network.followers))
        self._followers = network.followers
        self._buses = len(net.bus)
        for follower in network.followers:
            _check_followable(follower.table, follower.column)
        self._columns = list(self._take_from(net))

    def matrix(self, tables: Collection[str] | None = None) -> Any:
        """A₀ above A₁ above A₂, as (3 × bus, 1 + series): for all elements, or some tables'."""
        shape = (3 * self._buses, 1 + len(self.series))
        matrix = sparse.csr_matrix(shape, dtype=complex)
        for column in self._columns:
            if tables is None or column.table in tables:
                exponent, element = np.nonzero(column.mva)
                rows = exponent * self._buses + column.buses[element]
                entries = (column.mva[exponent, element], (rows, column.followed[element]))
                matrix += sparse.csr_matrix(entries, shape)
        return matrix

    def _take_from(self, net: Any) -> Iterator[_Column]:
        for table, column in _followable():
            rows = net[table]
            if rows.empty:
                continue
            followed = self._followed(rows, table, column)
            buses = net.bus.index.get_indexer(rows.bus)
            taken = rows.in_service.to_numpy(bool) & net.bus.in_service.to_numpy(bool)[buses]
            if column in _ADMITTANCE_COLUMNS.get(table, ()):
                taken &= followed > 0  # a constant admittance belongs in the admittance matrix
                shares = np.array([[0.0], [0.0], [1.0]])
            else:
                shares = voltage_shares(rows, column)
            mva = shares * _mva(net, table, column)
            yield _Column(table, buses[taken], followed[taken], mva[:, taken])
            rows[column] = np.where(taken, 0.0, rows[column])

    def _followed(self, rows: Any, table: str, column: str) -> NDArray[np.intp]:
        followed = np.zeros(len(rows), dtype=np.intp)
        for follower in self._followers:
            if (follower.table, follower.column) == (table, column):
                entry = 1 + self.series.index(follower.profile)
                followed[rows.index.get_indexer(follower.index)] = entry
        return followed


def voltage_shares(rows: Any, column: str) -> NDArray[np.float64]:
    """(3, row): the shares of a load's power that go with 1, with V and with V²."""
    shares = [f"const_{kind}_{column[0]}_percent" for kind in "iz"]
    current, impedance = np.nan_to_num(rows.reindex(columns=shares).to_numpy(float)).T / 100
    return np.stack([1 - current - impedance, current, impedance])


def _followable() -> list[tuple[str, str]]:
    tables = [*_POWER_COLUMNS.items(), *_ADMITTANCE_COLUMNS.items()]
    return [(table, column) for table, columns in tables for column in columns]


def _check_followable(table: str, column: str) -> None:
    if (table, column) not in _followable():
        raise InputError(f"`{column}` of a {table} cannot follow a series. Only a power can.")


def _mva(net: Any, table: str, column: str) -> NDArray[np.complex128]:
    """What one column makes each element inject at 1 pu, by pandapower's definitions."""
    rows = net[table]
    power = rows[column]
    if table == "shunt":
        bus_kv = rows.bus.map(net.bus.vn_kv)
        power = power * rows.step * (bus_kv / rows.vn_kv.fillna(bus_kv)) ** 2
    elif table not in ("ward", "xward"):
        power = power * rows.scaling
    sign = 1 if table in _GENERATORS else -1
    if table == "motor":
        p_mw = (power * rows.loading_percent / rows.efficiency_percent).to_numpy(float)
        tan_phi = np.tan(np.arccos(rows.cos_phi.to_numpy(float)))
        return sign * (p_mw + 1j * np.abs(p_mw) * tan_phi)
    unit = 1j if column.endswith("mvar") else 1
    return sign * unit * power.to_numpy(complex)
