"""A pandapower grid as an OpenDSS script, so that it can be solved phase by phase.

The models are those of pandapower's `runpp_3ph`: sequence impedances, loads of constant power, and
slacks that hold the positive-sequence voltage.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.elements import PHASE_P, PHASE_Q, running
from twin.readers.grids.model import Grid
from twin.readers.grids.tables import filled_tables
from twin.readers.grids.validation import listed

_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_POWERS = ("load", "sgen", "storage", *_ASYMMETRIC)
_NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
_KNOWN = ("bus", "switch", "shunt", *_NEEDED, *_POWERS)
_ALWAYS_CONSTANT_POWER = "model=1 vminpu=0.2 vlowpu=0.1 vmaxpu=5"
_VOLTAGE_FACTOR = 1.1
"""IEC 60909's c, with which pandapower turns a short-circuit power into an impedance."""


def unbalanced_elements(net: pandapowerNet) -> Iterator[str]:
    """Those in service whose phases differ, table by table."""
    for table in _ASYMMETRIC:
        rows = running(net, table)
        by_phase = rows[list(PHASE_P)].to_numpy(float) + 1j * rows[list(PHASE_Q)].to_numpy(float)
        unbalanced = rows.index[~np.isclose(by_phase, by_phase[:, :1], atol=0).all(axis=1)]
        if len(unbalanced):
            yield f"{table} {listed(unbalanced)}"


def obstacles(net: pandapowerNet) -> Iterator[str]:
    """What keeps a grid from being solved phase by phase."""
    for table, rows in filled_tables(net).items():
        if table not in _KNOWN and np.any(rows.get("in_service", False)):
            yield f"its `{table}` has no model by phase"
        lacking = rows.reindex(columns=_NEEDED.get(table, ())).isna().any()
        if lacking.any():
            yield f"its `{table}` lacks {', '.join(lacking.index[lacking])}"
    groups = net.trafo.reindex(columns=["vector_group"]).vector_group.astype(str)
    if len(others := groups.index[~groups.str.fullmatch("Dyn[0-9]*")]):
        yield f"trafo {listed(others)} has another `vector_group` than Dyn"
    if np.any(net.trafo.get("tap_dependency_table", False)):
        yield "a trafo's taps are given by a table"
    if net.load.filter(like="const_").fillna(0).to_numpy(float).any():
        yield "its loads depend on the voltage"


def by_phase(grid: Grid) -> Grid:
    """The grid with a script, and with each row's name in it."""
    if problems := list(obstacles(grid.net)):
        raise InputError(
            f"this grid cannot be solved phase by phase: {'; '.join(problems)}. Complete it, or "
            "give it as an OpenDSS feeder."
        )
    net = copy.deepcopy(grid.net)
    kinds = {"trafo": "transformer", "ext_grid": "vsource", "line": "line"}
    for table in _KNOWN:
        kind = "" if table == "bus" else f"{kinds.get(table, 'load')}."
        net[table]["opendss"] = [f"{kind}{table}{index}" for index in net[table].index]
    net.bus["opendss_phases"] = "123"
    commands = [f"set defaultbasefrequency={net.f_hz}", "new circuit.grid bus1=none enabled=no"]
    commands += [*_sources(net), *_lines(net), *_transformers(net), *_powers(net), "makebuslist"]
    commands += [f"setkvbase bus=bus{bus} kvll={kv}" for bus, kv in net.bus.vn_kv.items()]
    return replace(grid, net=net, opendss_script="\n".join(commands))


def _pair(impedance: complex) -> str:
    return f"({impedance.real!r} {impedance.imag!r})"


def _impedance(size: float, r_over_x: float) -> complex:
    return complex(size * complex(r_over_x, 1) / math.hypot(r_over_x, 1))


def _closed(net: pandapowerNet, table: str, kind: str, *ends: str) -> Any:
    rows = net[table]
    opened = net.switch.element[(net.switch.et == kind) & ~net.switch.closed]
    live = rows[list(ends)].isin(list(net.bus.index[net.bus.in_service])).all(axis=1)
    return rows.assign(enabled=rows.in_service & live & ~rows.index.isin(opened))


def _sources(net: pandapowerNet) -> Iterator[str]:
    for row in running(net, "ext_grid").itertuples():
        kv = net.bus.vn_kv[row.bus]
        negative = _impedance(_VOLTAGE_FACTOR * kv**2 / row.s_sc_max_mva, row.rx_max)
        zero = complex(row.r0x0_max, 1) * row.x0x_max * negative.imag
        yield (
            f"new {row.opendss} bus1=bus{row.bus} basekv={kv} pu={row.vm_pu} angle={row.va_degree} "
            f"z1={_pair(complex(0, 1e-7 * kv**2))} z2={_pair(negative)} z0={_pair(zero)}"
        )


def _lines(net: pandapowerNet) -> Iterator[str]:
    for row in _closed(net, "line", "l", "from_bus", "to_bus").itertuples():
        series = row.length_km / row.parallel
        shunt = row.length_km * row.parallel
        yield (
            f"new {row.opendss} bus1=bus{row.from_bus} bus2=bus{row.to_bus} "
            f"r1={row.r_ohm_per_km * series} x1={row.x_ohm_per_km * series} "
            f"r0={row.r0_ohm_per_km * series} x0={row.x0_ohm_per_km * series} "
            f"c1={row.c_nf_per_km * shunt} c0={row.c0_nf_per_km * shunt} enabled={row.enabled}"
        )
    for row in net.switch[(net.switch.et == "b") & net.switch.closed].itertuples():
        ohm = max(np.nan_to_num(row.z_ohm), 1e-7 * net.bus.vn_kv[row.bus] ** 2)
        yield (
            f"new line.switch{row.Index} bus1=bus{row.bus} bus2=bus{row.element} "
            f"r1={ohm} r0={ohm} x1=0 x0=0 c1=0 c0=0"
        )


def _transformers(net: pandapowerNet) -> Iterator[str]:
    """Z₀ = (1 − s)·Z_k0 + s·Z_k0 ‖ Z_m0, of which a star-point reactor has (Z₀ − Z₁) / 3."""
    for row in _closed(net, "trafo", "t", "hv_bus", "lv_bus").itertuples():
        mva = row.sn_mva * row.parallel
        positive = complex(row.vkr_percent, math.sqrt(row.vk_percent**2 - row.vkr_percent**2))
        short = complex(row.vkr0_percent, math.sqrt(row.vk0_percent**2 - row.vkr0_percent**2))
        short = short or positive
        magnetising = _impedance(abs(short) * row.mag0_percent / 100, row.mag0_rx)
        first = row.si0_hv_partial * short
        zero = short - first + first * magnetising / (first + magnetising)
        star_ohm = complex((zero - positive) / 300 * row.vn_lv_kv**2 / mva) or 1e-7j
        steps = np.nan_to_num((row.tap_pos - row.tap_neutral) * row.tap_step_percent / 100)
        ratio = 1 + steps * isinstance(row.tap_changer_type, str)
        iron_percent = row.pfe_kw / 10 / row.sn_mva
        yield (
            f"new {row.opendss} buses=(bus{row.hv_bus} bus{row.lv_bus}.1.2.3.{4 + row.Index}) "
            f"conns=(delta wye) kvs=({row.vn_hv_kv} {row.vn_lv_kv}) kvas=({1e3 * mva} {1e3 * mva}) "
            f"xhl={positive.imag} %loadloss={positive.real} %noloadloss={iron_percent} "
            f"%imag={math.sqrt(max(row.i0_percent**2 - iron_percent**2, 0))} "
            f"leadlag={'lead' if round(row.shift_degree) % 180 == 150 else 'lag'} "
            f"wdg={1 if row.tap_side == 'hv' else 2} tap={ratio} enabled={row.enabled}"
        )
        yield (
            f"new reactor.star{row.Index} bus1=bus{row.lv_bus}.{4 + row.Index} phases=1 "
            f"z={_pair(star_ohm)} enabled={row.enabled}"
        )


def _powers(net: pandapowerNet) -> Iterator[str]:
    for table in _POWERS:
        for row in running(net, table).itertuples():
            kv = net.bus.vn_kv[row.bus]
            kilo = 1e3 * row.scaling * (-1 if table.endswith("sgen") else 1)
            is_delta = getattr(row, "type", "") == "delta"
            parts = [("", f"bus{row.bus} kv={kv}", "p_mw", "q_mvar")]
            if table in _ASYMMETRIC:
                kv /= 1 if is_delta else math.sqrt(3)
                nodes = ("1.2", "2.3", "3.1") if is_delta else "123"
                places = (f"bus{row.bus}.{at} phases=1 kv={kv}" for at in nodes)
                parts = list(zip("abc", places, PHASE_P, PHASE_Q, strict=True))
            for suffix, place, p, q in parts:
                yield (
                    f"new {row.opendss}{suffix} bus1={place} conn={'delta' if is_delta else 'wye'} "
                    f"kw={kilo * getattr(row, p)} kvar={kilo * getattr(row, q)} "
                    + _ALWAYS_CONSTANT_POWER
                )
    for row in running(net, "shunt").itertuples():
        kv = net.bus.vn_kv[row.bus] if np.isnan(row.vn_kv) else row.vn_kv
        yield (
            f"new {row.opendss} bus1=bus{row.bus} kv={kv} model=2 status=fixed "
            f"kw={1e3 * row.p_mw * row.step} kvar={1e3 * row.q_mvar * row.step}"
        )
