"""Warnings for what a pandapower net holds that would change a result, and that twin does not use.

tests/grids/pandapower_columns.toml says of every table and column whether it is used, warned of
here, or without effect. A test fails when pandapower adds a column or an option.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from twin.readers.grids.elements import GENERATORS, LOADS, running, total_mw
from twin.readers.grids.validation import listed

_AT_TEMPERATURE = "Write each line's resistance at its temperature into `r_ohm_per_km`."
RESULT_OPTIONS: dict[str, tuple[Any, str]] = {
    "calculate_voltage_angles": (
        True,
        "To leave out the phase shifts, set every `shift_degree` and `va_degree` to 0.",
    ),
    "check_connectivity": (True, "Buses without a supply are always left out, as unserved."),
    "consider_line_temperature": (False, _AT_TEMPERATURE),
    "delta_q": (0, "Widen the generators' `min_q_mvar` and `max_q_mvar` by that much."),
    "distributed_slack": (
        False,
        "The `ext_grid`s supply the whole balance. Write each generator's share into its `p_mw`.",
    ),
    "enforce_p_lims": (
        False,
        "Keep each generator's `p_mw`, times its series, within `min_p_mw` and `max_p_mw`.",
    ),
    "enforce_q_lims": (False, "Set `enforce_q_limits = true` on the scenario's network."),
    "neglect_open_switch_branches": (
        False,
        "To leave out the charging of a branch with an open switch, take it out of service.",
    ),
    "run_control": (False, "Add a device for each controller."),
    "switch_rx_ratio": (2, "Replace each switch that has a `z_ohm` with an `impedance`."),
    "tdpf": (False, _AT_TEMPERATURE),
    "trafo3w_losses": ("hv", "Move those iron losses into a `shunt` on the winding's bus."),
    "trafo_loading": (
        "current",
        "To limit a transformer's apparent power, set the column `limits_mva` of `trafo` to true.",
    ),
    "trafo_model": ("t", "Move the transformers' iron losses into a `shunt` at each end."),
    "voltage_depend_loads": (
        True,
        "For constant power, set the loads' `const_z_*` and `const_i_*` columns to 0.",
    ),
}
"""pandapower's options that change a result: the value that twin runs on, and what to do."""

SOLVER_OPTIONS = frozenset(
    {
        *("algorithm", "max_iteration", "tolerance_mva", "init", "init_vm_pu", "init_va_degree"),
        *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle"),
        *("copy_constraints_to_ppc", "only_v_results", "v_debug", "ac", "mode"),
        *("tdpf_delay_s", "tdpf_update_r_theta"),  # these act only with `tdpf`
    }
)
"""The options that only steer pandapower's solver."""

_REACH = 2.0
"""A limit on the substation's power is out of reach beyond this many times the saved power."""


def unused_data(
    source: pandapowerNet, net: pandapowerNet, enforce_q_limits: bool = False
) -> Iterator[str]:
    """A sentence for each thing that is not used. `net` is the plain copy of `source`."""
    options = dict(source.get("user_pf_options") or {})
    if enforce_q_limits:
        options.pop("enforce_q_lims", None)
    yield from _options(options)
    yield from _controllers(source.get("controller"))
    yield from _costs(source)
    yield from _capability_curves(source)
    yield from _dispatchable(net)
    yield from _substation_limits(net)
    yield from _switch_ratings(net)


def _options(saved: Mapping[str, Any]) -> Iterator[str]:
    for key, value in saved.items():
        if key in SOLVER_OPTIONS:
            continue
        ours, remedy = RESULT_OPTIONS.get(key, (None, "twin does not know it. Remove it."))
        if value != ours:
            yield (
                f"among its power-flow options, {str(key)[:40]} = {str(value)[:40]} is not used. "
                f"{remedy}"
            )


def _controllers(controllers: pd.DataFrame | None) -> Iterator[str]:
    if controllers is None or "object" not in controllers:
        return
    active = controllers[_flagged(controllers, "in_service", default=True)]
    # A controller is a live object in a net from Python, and its saved fields in a file.
    kinds = {
        str(one.get("_class")) if isinstance(one, dict) else type(one).__name__
        for one in active["object"]
    }
    if kinds:
        yield (
            f"its pandapower controllers are not run ({listed(sorted(kinds))}), so set-points and "
            "taps stay as saved. Add an `oltc` device for a tap changer and an `scb` for a "
            "switched shunt, and give profiles as series in `loads` and `generators`."
        )


def _costs(source: pandapowerNet) -> Iterator[str]:
    """The slack's cost is left out of this, since every scenario gives the price there."""
    slack_gens = source.gen.index[_flagged(source.gen, "slack")]
    for table in ("poly_cost", "pwl_cost"):
        costs = source.get(table)
        if costs is None or not {"et", "element"} <= set(costs):
            continue
        of_slack = (costs.et == "ext_grid") | ((costs.et == "gen") & costs.element.isin(slack_gens))
        priced = [f"{row.et} {row.element}" for row in costs[~of_slack].itertuples()]
        if priced:
            yield unused_costs(f"`{table}` of {listed(priced)}")


def unused_costs(where: str) -> str:
    """The warning for generators' cost curves, which `where` names."""
    return (
        f"{where} is not used: the grid's own generators are not dispatched, and their energy "
        "counts as free. To dispatch one at its cost, replace it with a `generator` device."
    )


def _capability_curves(source: pandapowerNet) -> Iterator[str]:
    for table in ("gen", "sgen"):
        rows = source[table]
        curved = rows.index[_flagged(rows, "reactive_capability_curve")]
        if len(curved):
            yield (
                f"{table} {listed(curved)}: its `reactive_capability_curve` is not used. Write "
                "the limits at its usual power into `min_q_mvar` and `max_q_mvar`."
            )


def _dispatchable(net: pandapowerNet) -> Iterator[str]:
    """pandapower marks every `gen` as controllable, so there the mark says nothing."""
    for table in ("load", "sgen"):
        rows = running(net, table)
        marked = rows.index[_flagged(rows, "controllable")]
        if len(marked):
            yield (
                f"{table} {listed(marked)}: is `controllable`, but schemes dispatch only the "
                "scenario's devices. To have it dispatched, take it out of service and add a "
                "device in its place. Otherwise set `controllable` to false."
            )


def _substation_limits(net: pandapowerNet) -> Iterator[str]:
    slacks = running(net, "ext_grid")
    loads = running(net, "load")
    load_mvar = float((loads.q_mvar * loads.scaling).sum())
    saved_power = {
        "max_p_mw": total_mw(net, LOADS),
        "min_p_mw": -total_mw(net, GENERATORS),
        "max_q_mvar": max(load_mvar, 0.0),
        "min_q_mvar": min(load_mvar, 0.0),
    }
    reached = pd.DataFrame(index=slacks.index)
    for column, power in saved_power.items():
        limit = pd.to_numeric(slacks.reindex(columns=[column])[column], errors="coerce")
        outward = 1 if column.startswith("max") else -1
        reached[column] = outward * limit < outward * _REACH * power
    columns = reached.columns[reached.any()]
    if len(columns):
        yield (
            f"ext_grid {listed(slacks.index[reached.any(axis=1)])}: its power limits "
            f"({', '.join(columns)}) are neither kept nor checked. Compare them with the run's "
            "`import_mw` and `import_mvar`, or set `import_limit_mw` and `export_limit_mw`."
        )


def _switch_ratings(net: pandapowerNet) -> Iterator[str]:
    closed = net.switch[net.switch.closed]
    rated = closed.index[closed.reindex(columns=["in_ka"]).in_ka > 0]
    if len(rated):
        yield (
            f"switch {listed(rated)}: its rating `in_ka` is neither kept nor checked. Where it is "
            "below that of the line in series, write it into that line's `max_i_ka`."
        )


def _flagged(rows: pd.DataFrame, column: str, default: bool = False) -> pd.Series:
    """Where a column of true and false, which may be absent or have gaps, is true."""
    if column not in rows:
        return pd.Series(default, rows.index, dtype=bool)
    return rows[column].astype(str).str.lower().isin(["true", "1", "1.0"])
