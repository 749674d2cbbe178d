"""The elements that draw or give power at a bus, and the columns that hold that power."""

import pandas as pd
from pandapower import pandapowerNet

PHASE_P = ("p_a_mw", "p_b_mw", "p_c_mw")
PHASE_Q = ("q_a_mvar", "q_b_mvar", "q_c_mvar")
POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar"),
    "asymmetric_load": (*PHASE_P, *PHASE_Q),
    "motor": ("pn_mech_mw",),
    "sgen": ("p_mw", "q_mvar"),
    "gen": ("p_mw",),
    "asymmetric_sgen": (*PHASE_P, *PHASE_Q),
    "storage": ("p_mw", "q_mvar"),
    "ward": ("ps_mw", "qs_mvar"),
    "xward": ("ps_mw", "qs_mvar"),
}
"""By pandapower table: the columns that a series multiplies. The first holds active power."""

LOADS = ("load", "asymmetric_load", "motor")
GENERATORS = ("sgen", "gen", "asymmetric_sgen")
EQUIVALENTS = ("ward", "xward")
"""These stand for a neighbouring grid, with its loads and generators together."""


def running(net: pandapowerNet, table: str) -> pd.DataFrame:
    """The rows of `net[table]` that are in service, on a bus that is in service."""
    rows = net[table]
    if rows.empty:
        return rows.reindex(columns=rows.columns.union(POWER_COLUMNS.get(table, ())))
    live_buses = net.bus.index[net.bus.in_service]
    return rows[rows.in_service & rows.bus.isin(live_buses)]


def active_power_mw(net: pandapowerNet, table: str) -> pd.Series:
    """The saved power of each running element: given by a generator, and drawn by the others."""
    rows = running(net, table)
    if rows.empty:
        return pd.Series(dtype=float)
    columns = [column for column in POWER_COLUMNS[table] if column.endswith("_mw")]
    power = rows[columns].sum(axis=1) * rows.get("scaling", 1.0)
    if table == "motor":
        # electrical power = shaft rating x loading / efficiency
        return power * rows.loading_percent / rows.efficiency_percent
    return power


def total_mw(net: pandapowerNet, tables: tuple[str, ...]) -> float:
    """The saved active power of all running elements in these tables."""
    return float(sum(active_power_mw(net, table).sum() for table in tables))
