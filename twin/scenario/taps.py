"""Transformers that a device stands on: making their taps act, and finding those in parallel."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from twin.errors import InputError
from twin.model.grid import Network, Terminal
from twin.model.taps import WINDINGS, tap_table

_BY_STEPS = ("Ratio", "Symmetrical", "Ideal")
_TAP_COLUMNS = ("tap_side", "tap_neutral", "tap_step_percent", "tap_step_degree")


def make_tap_act(net: pandapowerNet, index: int, table: str = "trafo") -> None:
    """Complete a transformer's row, so that pandapower applies whatever position it is given.

    A position that had no effect becomes neutral, so the uncontrolled flow stays as it was.
    """
    rows = net[table]
    row = rows.loc[index]
    if row.get("tap_side") not in WINDINGS[table]:
        raise _lacking(["tap_side"])
    if tap_table(net, table, index) is not None:
        _own_tap_table(net, table, index)
        return
    kind = row.get("tap_changer_type")
    kind = kind if isinstance(kind, str) else ""
    if kind not in ("", *_BY_STEPS):
        raise InputError(
            f"this transformer's tap changer is {kind!r}, but it has no table. Set its "
            '`tap_dependency_table` in the grid, or its `tap_changer_type` to "Ratio".'
        )
    steps = row.reindex(["tap_step_percent", "tap_step_degree"]).astype(float).fillna(0)
    sound = {
        "tap_step_percent": steps.any() if kind == "Ideal" else steps.tap_step_percent != 0,
        "tap_neutral": pd.notna(row.get("tap_neutral")),
    }
    if not all(sound.values()):
        raise _lacking([column for column, given in sound.items() if not given])
    # At a star point, pandapower ignores a tap whose angle is left empty.
    no_angle = bool(row.get("tap_at_star_point", False)) and pd.isna(row.get("tap_step_degree"))
    if not kind or no_angle or pd.isna(row.get("tap_pos")):
        rows.loc[index, "tap_pos"] = row["tap_neutral"]
        rows.loc[index, "tap_changer_type"] = kind or "Ratio"
    if no_angle:
        rows.loc[index, "tap_step_degree"] = 0.0


def check_positions(net: pandapowerNet, at: Terminal, positions: range, leads: bool) -> None:
    """Refuse positions that the transformer lacks. A device may widen its first one's range."""
    steps = tap_table(net, at.table, at.index)
    row = net[at.table].loc[at.index]
    if steps is not None:
        lacking = [position for position in positions if position not in steps.index]
    else:
        lacking = [p for p in positions if not leads and (p < row.tap_min or p > row.tap_max)]
    if lacking:
        raise InputError(
            f"{at} has no tap position {', '.join(map(str, lacking))}. Narrow `tap_min` and "
            "`tap_max`, or add the positions to the grid."
        )


def tap_warnings(
    networks: Mapping[str, Network], terminals: Mapping[str, Sequence[Terminal]]
) -> Iterator[str]:
    """Warnings of transformers whose ratios would differ, so that current circulates."""
    for name, network in networks.items():
        moved = {
            device: network.moved_with(first.element)
            for device, (first, *_) in terminals.items()
            if first.network == name and first.table != "bus"
        }
        # A bank's transformers join the same two buses, each on a phase of its own.
        is_outline = "opendss_controls" in network.net.trafo
        pairs = _in_parallel(network.net) if moved and not is_outline else []
        for device, own in moved.items():
            yield from _unlike(network.net, f"devices.{device}.trafo", name, own)
            others = sorted({other for one, other in pairs if one in own and other not in own})
            if others:
                together = ", ".join(f'"{name}:{element}"' for element in [*own, *others])
                yield (
                    f"devices.{device}.trafo: {name}:{own[0]} is in parallel with "
                    f"{', '.join(others)}, and reactive power circulates when their taps differ. "
                    f"To move them together, give one device `trafo = [{together}]`."
                )


def _unlike(net: Any, key: str, network: str, elements: Sequence[str]) -> Iterator[str]:
    first = _tap_data(net, elements[0])
    for element in elements[1:]:
        differing = [
            name for name, value in _tap_data(net, element).items() if value != first[name]
        ]
        if differing:
            yield (
                f"{key}: {network}:{element} is given the positions of {network}:{elements[0]}, "
                f"though it differs in {' and '.join(differing)}. Check that this is meant."
            )


def _tap_data(net: Any, element: str) -> dict[str, Any]:
    table, index = element.split(":")
    row = net[table].loc[int(index)]
    values = {column: row.get(column) for column in (*_TAP_COLUMNS, "tap_pos")}
    return {column: 0 if pd.isna(value) else value for column, value in values.items()}


def _in_parallel(net: Any) -> list[tuple[str, str]]:
    """Pairs, both ways round, that join the same two zones of lines and closed switches."""
    graph = create_nxgraph(net, include_trafos=False, include_trafo3ws=False, include_dclines=False)
    slacks = net.ext_grid.bus[net.ext_grid.in_service]
    graph.add_edges_from(("upstream grid", bus) for bus in slacks)
    zone_of = {bus: k for k, zone in enumerate(nx.connected_components(graph)) for bus in zone}
    opened = net.switch[~net.switch.closed]
    zones = {}
    for table, kind in (("trafo", "t"), ("trafo3w", "t3")):
        for index, row in net[table][net[table].in_service].iterrows():
            cut = opened.bus[(opened.et == kind) & (opened.element == index)]
            buses = {row[f"{winding}_bus"] for winding in WINDINGS[table]} - set(cut)
            zones[f"{table}:{index}"] = {zone_of[bus] for bus in buses if bus in zone_of}
    pairs = [(a, b) for a, b in combinations(zones, 2) if len(zones[a] & zones[b]) > 1]
    return [*pairs, *((b, a) for a, b in pairs)]


def _own_tap_table(net: Any, table: str, index: int) -> None:
    """pandapower gives all transformers that share a table the ratio of one of them."""
    tables = net.trafo_characteristic_table
    number = net[table].id_characteristic_table[index]
    if net[table].id_characteristic_table.eq(number).sum() > 1:
        new_number = tables.id_characteristic.max() + 1
        copied = tables[tables.id_characteristic == number].assign(id_characteristic=new_number)
        net.trafo_characteristic_table = pd.concat([tables, copied], ignore_index=True)
        net[table].loc[index, "id_characteristic_table"] = new_number


def _lacking(columns: Sequence[str]) -> InputError:
    return InputError(
        f"the grid gives this transformer no {' or '.join(columns)}, so its tap would do nothing. "
        "Add that to the grid file."
    )
