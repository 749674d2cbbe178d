"""What a transformer's tap does, as read from its row in a pandapower net."""

from typing import Any

import numpy as np

from twin.model.grid import Terminal

WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
"""The tables of transformers, each with its windings from the highest voltage down."""


def tap_table(net: Any, table: str, index: int) -> Any:
    """By position, the rows that give a transformer's ratio. None if it moves in equal steps."""
    row = net[table].loc[[index]].reindex(columns=["tap_dependency_table"])
    if not row.tap_dependency_table.eq(True).any():
        return None
    rows = net.trafo_characteristic_table
    own = rows[rows.id_characteristic == net[table].id_characteristic_table[index]]
    return own.set_index("step").sort_index()


def regulated_bus(net: Any, at: Terminal) -> int:
    """The bus whose voltage a device looks after: its own, or the one that its tap moves."""
    if at.table == "bus":
        return at.index
    row = net[at.table].loc[at.index]
    winding = WINDINGS[at.table][1] if row.tap_side == "hv" else row.tap_side
    return int(row[f"{winding}_bus"])


def raising_direction(net: Any, at: Terminal) -> int:
    """+1 or −1: the way to move a tap to raise the regulated bus. 0 for a pure phase shifter."""
    row = net[at.table].loc[at.index]
    steps = tap_table(net, at.table, at.index)
    if steps is not None:
        turns_per_step = steps.voltage_ratio.iloc[-1] - steps.voltage_ratio.iloc[0]
    elif row.get("tap_changer_type") == "Ideal":
        turns_per_step = 0.0
    else:
        angle = np.radians(np.nan_to_num(row.tap_step_degree))
        turns_per_step = round(row.tap_step_percent * np.cos(angle), 9)
    # More turns on the high side lower the voltage behind it.
    return int(np.sign(turns_per_step)) * (-1 if row.tap_side == "hv" else 1)
