"""The mistakes in a grid's tables that pandapower would crash on, or compute through."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from twin.errors import InputError, InputWarning
from twin.readers.grids.elements import PHASE_P, PHASE_Q
from twin.readers.grids.tables import filled_tables, template

SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "motor": ("cos_phi", "efficiency_percent"),
}
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "ext_grid": ("va_degree",),
    "gen": ("p_mw", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "asymmetric_load": (*PHASE_P, *PHASE_Q, "scaling"),
    "asymmetric_sgen": (*PHASE_P, *PHASE_Q, "scaling"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}
_OTHERS = {"line": ("max_i_ka",), "gen": ("slack",), "switch": ("et", "element", "closed")}


def listed(ids: Iterable[Any], most: int = 5) -> str:
    """The first few ids for a message, and how many more there are."""
    names = [str(i)[:40] for i in ids]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def warn(origin: str, *problems: str) -> None:
    """Give an `InputWarning` for each problem of the grid that `origin` names."""
    for problem in problems:
        warnings.warn(f"{origin}: {problem}", InputWarning, stacklevel=3)


def check_net(net: pandapowerNet, origin: str) -> None:
    """Raise `InputError` with every missing column, bad number and link to nothing."""
    problems = list(_missing_columns(net)) or [*_bad_numbers(net), *_bad_links(net), *_slack(net)]
    if problems:
        raise InputError(*(f"{origin}: {problem}" for problem in problems))


def _bus_columns(name: str) -> list[str]:
    usual = template()[name].columns if name in template() else ()
    ends = [column for column in usual if column == "bus" or column.endswith("_bus")]
    return [column for column in ends if column != "ref_bus"]  # a vsc may leave this one empty


def _missing_columns(net: pandapowerNet) -> Iterator[str]:
    for name, table in filled_tables(net).items():
        needed = [c for group in (_POSITIVE, _FINITE, _OTHERS) for c in group.get(name, ())]
        needed += _bus_columns(name)
        if name in template() and "in_service" in template()[name]:
            needed.append("in_service")
        if missing := [column for column in needed if column not in table]:
            yield f"`{name}` lacks the columns {', '.join(missing)}. Add them."


def _bad_numbers(net: pandapowerNet) -> Iterator[str]:
    for key in ("f_hz", "sn_mva"):
        if not 0 < net[key] < np.inf:
            yield f"`{key}` is {net[key]}. Write a number above 0."
    for wanted, floor, group in (
        ("a number above 0", 0, _POSITIVE),
        ("a number", -np.inf, _FINITE),
    ):
        for name, columns in group.items():
            for column in columns:
                values = net[name][column].astype(float)
                if len(bad := values[~(np.isfinite(values) & (values > floor))]):
                    where = f"{name} {listed(bad.index)}"
                    yield f"{where}: `{column}` is {bad.iloc[0]}. Write {wanted}."
    line = net.line
    if len(bad := line[(line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)]):
        yield f"line {listed(bad.index)}: has no impedance. Make it a bus-bus switch."


def _bad_links(net: pandapowerNet) -> Iterator[str]:
    for name, table in filled_tables(net).items():
        for column in _bus_columns(name):
            if len(bad := table[column][~table[column].isin(net.bus.index)]):
                yield (
                    f"{name} {listed(bad.index)}: `{column}` is {bad.iloc[0]}, and there is no "
                    "such bus. Correct it or add the bus."
                )
    switch = net.switch
    if len(bad := switch[~switch.et.isin(SWITCHED_TABLES)]):
        yield f"switch {listed(bad.index)}: `et` must be one of {', '.join(SWITCHED_TABLES)}."
    for kind, name in SWITCHED_TABLES.items():
        if len(bad := switch[(switch.et == kind) & ~switch.element.isin(net[name].index)]):
            yield f"switch {listed(bad.index)}: `element` is no {name}'s id. Correct or remove it."


def _slack(net: pandapowerNet) -> Iterator[str]:
    live = net.bus.index[net.bus.in_service]
    slacks = (net.ext_grid, net.gen[net.gen.slack])
    if not any((table.in_service & table.bus.isin(live)).any() for table in slacks):
        yield "has no slack in service. Add an `ext_grid` at the substation's bus."
