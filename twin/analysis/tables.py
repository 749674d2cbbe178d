"""A run as tidy tables. Each comes in pieces, at least one, so that a year need not be held."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.reading import (
    bin_edges,
    by_node,
    held,
    local_times,
    meanings,
    members,
    slices,
    states,
    step_hours,
    texts,
)
from twin.analysis.steps import network_steps, tariff_of
from twin.analysis.totals import COST_PARTS, by_day, summarise
from twin.analysis.violations import violations
from twin.errors import InputError
from twin.runfile import RunFile

Pieces = Iterator[pd.DataFrame]


def table_pieces(file: RunFile, name: str) -> Pieces:
    """The table called `name`, in pieces that are small enough to hold."""
    if name not in TABLES:
        raise InputError(f"There is no table {name!r}. Choose from: {', '.join(TABLES)}.")
    return TABLES[name](file)


def _summary(file: RunFile) -> Pieces:
    summary = summarise(file, network_steps(file))
    seconds = {f"seconds_{key}": value for key, value in summary.pop("seconds").items()}
    del summary["networks"]
    summary |= {f"cost_{part}": value for part, value in summary.pop("cost_parts").items()}
    row = summary | seconds | {key: summary[key] or "" for key in ("failure", "currency")}
    yield pd.DataFrame([{key: np.nan if value is None else value for key, value in row.items()}])


def _daily(file: RunFile) -> Pieces:
    yield by_day(file, network_steps(file)).reset_index()


def _networks(file: RunFile) -> Pieces:
    rows = slice(file.steps_done)
    groups = members(file, "networks")
    logged = ("import_mw", "import_mvar", "loss_mw", "unserved_mw", "price", "export_price")
    derived = ["cost", "voltage_deviation", "objective", "v_min_pu", "v_max_pu"]
    derived += ["max_loading_percent", "voltage_violations", "overloads", "diverged"]
    derived += ["violation_pu_h", "unsettled", "emissions_t"]
    derived += [f"cost_{part}" for part in COST_PARTS]
    for place, (name, steps) in enumerate(network_steps(file).items()):
        values = {key: groups[name][key][rows] for key in logged}
        values["predicted_import_mw"] = held(file, file.h5["control/predicted_import_mw"])[:, place]
        values |= {key: steps[key].to_numpy() for key in derived}
        yield _long(file, rows, {"network": [name]}, values)


def _buses(file: RunFile) -> Pieces:
    has_phases = any("phase" in group for group in members(file, "networks").values())
    for name, group in members(file, "networks").items():
        labels = {"network": name, "bus": group["bus"][()], "bus_name": texts(group["bus_name"])}
        phases = len(group.get("phase", [0]))
        if has_phases:  # a balanced network beside it has phase 0
            labels |= {key: np.repeat(labels[key], phases) for key in ("bus", "bus_name")}
            labels["phase"] = np.tile(group.get("phase", [0])[:], len(group["bus"]))
        for rows in slices(file.steps_done, phases * len(group["bus"])):
            values = {key: by_node(group[key][rows]) for key in ("vm_pu", "va_degree")}
            if has_phases:
                values["unbalance_percent"] = np.nan * values["vm_pu"]
            if phases == 3:
                values["unbalance_percent"] = group["unbalance_percent"][rows].repeat(3, axis=1)
            yield _long(file, rows, labels, values)


def _branches(file: RunFile) -> Pieces:
    for name, group in members(file, "networks").items():
        labels = {"network": name, "branch": np.array(texts(group["branch"]), object)}
        labels |= {key: group[f"branch_{key}"][()] for key in ("from_bus", "to_bus")}
        for rows in slices(file.steps_done, len(group["branch"])):
            yield _long(file, rows, labels, {"loading_percent": group["loading_percent"][rows]})


def _devices(file: RunFile) -> Pieces:
    rows = slice(file.steps_done)
    devices = members(file, "devices")
    keys = ("p_mw", "q_mvar", "asked_p_mw", "asked_q_mvar", "asked_step", "curtailed_mw")
    of_laws = ("asked_law_p_mw", "asked_law_q_mvar")
    for name, group in devices.items():
        labels = {"device": name, "type": group.attrs["type"], "terminal": texts(group["terminal"])}
        values = {key: group[key][rows] for key in keys}
        values["status"] = meanings(group["status"], rows)
        for key in of_laws:
            values[key] = group[key][rows] if key in group else np.nan * values["p_mw"]
        yield _long(file, rows, labels, values)
    if not devices:
        yield _empty(file, ["device", "type", "terminal"], keys).assign(
            status="", **dict.fromkeys(of_laws, np.nan)
        )


def earnings(file: RunFile) -> pd.DataFrame:
    """Each device's energy, its worth at its networks' prices, its own costs, and a
    store's cycles."""
    rows = slice(file.steps_done)
    step_h = step_hours(file)
    tariffs = {name: tariff_of(file, group) for name, group in members(file, "networks").items()}
    prices = {
        name: tariffs[name].marginal_price(group["import_mw"][rows])
        for name, group in members(file, "networks").items()
    }
    found = []
    for name, group in members(file, "devices").items():
        energy_mwh = np.nan_to_num(group["p_mw"][rows]) * step_h
        homes = texts(group["terminal_network"])
        worth = float((energy_mwh * np.column_stack([prices[home] for home in homes])).sum())
        rates = [
            group[key][rows].sum() if key in group else 0.0
            for key in ("cost_per_h", "carbon_t_per_h")
        ]
        own_cost = (rates[0] + tariffs[homes[0]].carbon_price * rates[1]) * step_h
        cycles = np.nan
        if group.attrs["stores_energy"]:
            soc = states(group)["soc"]
            cycles = -np.diff(soc[rows], prepend=soc.attrs["initial"]).clip(max=0).sum() + 0.0
        given = energy_mwh.clip(0).sum(), abs(energy_mwh.clip(max=0).sum())
        found.append((name, group.attrs["type"], *given, worth, own_cost, worth - own_cost, cycles))
    columns = ["device", "type", "given_mwh", "drawn_mwh", "energy_value", "own_cost", "earnings"]
    return pd.DataFrame(found, columns=[*columns, "cycles"])


def _learned(file: RunFile) -> Pieces:
    rows = slice(file.control_steps_done)
    keys = ("impedance_factor", "residual_pu")
    yield _empty(file, ["network"], keys).assign(suspect_buses="")
    for name, group in members(file, "control/networks").items():
        values = {key: group[key][rows] for key in keys}
        buses = group["bus"][()].astype(str)
        values["suspect_buses"] = np.array(
            [" ".join(buses[row == 1]) for row in group["suspect"][rows]], object
        )
        table = _long(file, _first_plant_steps(file, rows), {"network": [name]}, values)
        yield table.dropna(subset="residual_pu")


def _states(file: RunFile) -> Pieces:
    rows = slice(file.steps_done)
    yield _empty(file, ["device", "state"], ["value"])
    for name, group in members(file, "devices").items():
        for key, dataset in states(group).items():
            yield _long(file, rows, {"device": name, "state": [key]}, {"value": dataset[rows]})


def _series(file: RunFile) -> Pieces:
    rows = slice(file.steps_done)
    for name, group in members(file, "series").items():
        values = {key: group[key][rows] for key in ("day_ahead", "intraday", "actual")}
        yield _long(file, rows, {"series": [name]}, values)


def _control(file: RunFile) -> Pieces:
    rows = slice(file.control_steps_done)
    group = file.h5["control"]
    keys = ("solve_s", "iterations", "primal_residual_mw", "dual_residual_mw", "error_mw")
    yield pd.DataFrame(
        {
            "time": local_times(file)[:: file.substeps],
            "status": meanings(group["status"], rows),
            "note": np.array(texts(group["note"], rows), object),
            **{key: group[key][rows] for key in (*keys, "measurement_age")},
            "error_outside": group["error_outside"][rows] == 1,
        }
    )


def _applied_ranges(file: RunFile) -> Pieces:
    rows = slice(file.control_steps_done)
    keys = ("low", "high", "excess")
    yield _empty(file, ["device", "quantity", "terminal"], keys)
    for name, group in members(file, "control/ranges").items():
        labels = {"device": name, "quantity": group.attrs["quantity"]}
        values = {key: group[key][rows] for key in keys}
        labels["terminal"] = texts(group["terminal"])
        table = _long(file, _first_plant_steps(file, rows), labels, values)
        yield table.dropna(subset="low")


def _planned_ranges(file: RunFile) -> Pieces:
    keys = ("error_low_mw", "error_high_mw", "low", "high")
    yield _empty(file, ["device", "quantity", "terminal"], keys)
    for name, group in members(file, "plans/ranges").items():
        bins = len(group["bin"])
        for place, terminal in enumerate(texts(group["terminal"])):
            labels = {"device": name, "quantity": group.attrs["quantity"]}
            for rows in slices(file.control_steps_done, bins):
                edges = bin_edges(file.h5["plans/error_span_mw"][rows], bins)
                bounds = [group[key][rows, :, place] for key in ("low", "high")]
                values = dict(zip(keys, [edges[:, :-1], edges[:, 1:], *bounds], strict=True))
                labels["terminal"] = [terminal] * bins
                table = _long(file, _first_plant_steps(file, rows), labels, values)
                yield table.dropna(subset="low")


def events(file: RunFile) -> pd.DataFrame:
    """The scenario's events, whether or not the run has reached them."""
    group = file.h5["events"]

    def numbers(key: str) -> Any:
        return group[key][()] if key in group else np.empty(0, np.int64)

    words = {k: np.array(texts(group[k]) if k in group else [], object) for k in ("type", "target")}
    times = {key: local_times(file, numbers(key)) for key in ("start", "end")}
    steps = {key: numbers(key) for key in ("first_step", "end_step", "delay_steps")}
    return pd.DataFrame(words | times | steps)


def _long(
    file: RunFile, rows: slice, labels: Mapping[str, Any], values: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each step and each row of `labels`. Values are (step,) or (step, label)."""
    times = local_times(file, file.h5["time"][rows])
    items = pd.DataFrame(labels)
    table = items.iloc[np.tile(np.arange(len(items)), len(times))].reset_index(drop=True)
    table.insert(0, "time", times.repeat(len(items)))
    for key, array in values.items():
        table[key] = array.repeat(len(items)) if array.ndim == 1 else array.ravel()
    return table


def _first_plant_steps(file: RunFile, control_steps: slice) -> slice:
    first = (control_steps.start or 0) * file.substeps
    return slice(first, control_steps.stop * file.substeps, file.substeps)


def _empty(file: RunFile, labels: Any, values: Any) -> pd.DataFrame:
    return _long(file, slice(0), {k: [""] for k in labels}, {k: np.empty(0) for k in values})


TABLES: dict[str, Callable[[RunFile], Pieces]] = {
    "summary": _summary,
    "daily": _daily,
    "networks": _networks,
    "buses": _buses,
    "branches": _branches,
    "devices": _devices,
    "states": _states,
    "series": _series,
    "control": _control,
    "applied_ranges": _applied_ranges,
    "planned_ranges": _planned_ranges,
    "learned": _learned,
    "earnings": lambda file: iter([earnings(file)]),
    "violations": lambda file: iter([violations(file)]),
    "events": lambda file: iter([events(file)]),
}
