"""FACTS devices, converters and DC grids in a pandapower net, which twin does not model.

Those that carry no power are removed, and a scenario refuses a grid that has any others.
"""

from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.tables import template
from twin.readers.grids.validation import listed, warn

_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar")
_DC_GRID = ("bus_dc", "line_dc", "load_dc", "source_dc")
_INSTEAD = {
    "svc": "add an `svc` device at its bus",
    "ssc": "add an `svc` device at its bus",
    "tcsc": "put an `impedance` in its place",
    **dict.fromkeys(_CONVERTERS, "add a `sop` device between the converters' AC buses"),
}


def remove_idle_converters(net: pandapowerNet, origin: str) -> None:
    """Remove those that are out of service or set to zero, and a DC grid that none feeds."""
    for table in _INSTEAD:
        net[table] = _in_service(net[table])
    if len(net.vsc) and _is_idle(net):
        warn(
            origin,
            f"vsc {listed(net.vsc.index)}: set to carry no power, and left out. To have a "
            f"scheme control the link, {_INSTEAD['vsc']}.",
        )
        net["vsc"] = net.vsc.iloc[:0]
    unfed = _DC_GRID if all(net[table].empty for table in _CONVERTERS) else ()
    for table in (*_INSTEAD, *_DC_GRID):
        if net[table].empty or table in unfed:
            net[table] = template()[table].copy()


def refuse_converters(net: pandapowerNet) -> None:
    """Raise `InputError` if the net still has a FACTS device or a converter."""
    problems = list(_refusals(net))
    if problems:
        raise InputError(*problems)


def _refusals(net: pandapowerNet) -> Iterator[str]:
    for table, instead in _INSTEAD.items():
        if len(net[table]):
            yield (
                f"{table} {listed(net[table].index)} is of a kind that the controller cannot "
                f"model. Take it out of service, and {instead}."
            )


def _in_service(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.in_service.astype(bool)] if "in_service" in rows else rows


def _is_idle(net: pandapowerNet) -> bool:
    """Whether no power passes any `vsc`: none is asked for, and nothing on the DC side needs it."""
    vsc = net.vsc
    no_reactive_power = (vsc.control_mode_ac == "q_mvar") & (vsc.control_value_ac == 0)
    no_active_power = (vsc.control_mode_dc == "p_mw") & (vsc.control_value_dc == 0)
    holds_dc_voltage = vsc.control_mode_dc == "vm_pu"
    no_standby_loss = vsc.pl_dc_mw.fillna(0) == 0
    idle = no_reactive_power & (no_active_power | holds_dc_voltage) & no_standby_loss
    return bool(
        idle.all()
        and vsc.control_value_dc[holds_dc_voltage].nunique() <= 1
        and not _in_service(net.load_dc).p_dc_mw.any()
        and _in_service(net.source_dc).empty
    )
