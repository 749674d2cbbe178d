"""What each step adds to a run's totals, network by network. docs/analysis.md defines them."""

from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.reading import (
    by_node,
    held,
    local_times,
    members,
    row_extreme,
    slices,
    states,
    step_hours,
    texts,
    voltage_band,
)
from twin.model.tariff import LIMIT_TOLERANCE, TARIFF_SERIES, Tariff
from twin.model.voltage_quality import deviation, excess_pu
from twin.runfile import RunFile

TOLERANCE_PU = LIMIT_TOLERANCE
_PICKS = (np.fmin, np.fmax)
_FROM_DEVICES = (
    "converter_loss_mwh",
    "curtailed_mwh",
    "stored_energy_change_mwh",
    "stored_electricity_mwh",
    "cost_devices",
    "emissions_t",
)


def network_steps(file: RunFile) -> dict[str, pd.DataFrame]:
    """A table for each network, with a row for each whole step."""
    done = file.steps_done
    control = file.h5["control"]
    columns = {}
    for name, group in members(file, "networks").items():
        columns[name] = _energies(group, done, step_hours(file)) | _limits(file, group)
        columns[name] |= {key: np.zeros(done) for key in _FROM_DEVICES}
    for device in members(file, "devices").values():
        _add_device(columns, device, done, step_hours(file))
    for place, (name, group) in enumerate(members(file, "networks").items()):
        own = columns[name]
        own |= _bill(file, group, own)
        own["cost_weight"] = held(file, control["cost_weight"])[:, place]
        weighed = held(file, control["deviation_weight"])[:, place] * own["voltage_deviation"]
        own["objective"] = own["cost_weight"] * own["cost"] + weighed
        own["loss_mwh"] = np.nan_to_num(own["loss_mwh"]) + own["converter_loss_mwh"]
    return {name: pd.DataFrame(own) for name, own in columns.items()}


def tariff_of(file: RunFile, network: Any) -> Tariff:
    """A network's tariff as it really was, over the whole steps."""
    return Tariff(
        **{key: network[key][: file.steps_done] for key in TARIFF_SERIES if key in network},
        carbon_price=float(file.h5.attrs.get("carbon_price", 0.0)),
        demand_charge=float(network.attrs.get("demand_charge", 0.0)),
    )


def _bill(file: RunFile, network: Any, own: dict[str, Any]) -> dict[str, Any]:
    """Each part of the cost. A month's demand charge is spread over its days, and their steps."""
    tariff = tariff_of(file, network)
    import_mw = network["import_mw"][: file.steps_done]
    means_mw = import_mw.reshape(-1, file.substeps).mean(axis=1).repeat(file.substeps)
    bill = tariff.bill(own["import_mwh"], own["cost_devices"], own["emissions_t"])
    demand = np.zeros(file.steps_done)
    if tariff.demand_charge:
        times = local_times(file)
        peaks_mw = pd.Series(means_mw).groupby([times.year, times.month]).transform("max")
        days = file.h5["day_number"][()]
        shares = 1 / (times.days_in_month.to_numpy() * np.bincount(days)[days[: file.steps_done]])
        demand = tariff.demand_cost(peaks_mw.to_numpy(), shares)
    return {
        "cost": bill.energy + demand + bill.devices + bill.carbon,
        "cost_energy": bill.energy,
        "cost_demand": demand,
        "cost_carbon": bill.carbon,
        "emissions_t": bill.emissions_t,
        "peak_import_mw": means_mw,
        "overloads": own["overloads"] + tariff.breached(import_mw),
    }


def breaches(file: RunFile, network: Any, rows: slice) -> dict[tuple[str, str], Any]:
    """By kind of limit and what it is on: which (step, element) break it."""
    vm_pu = network["vm_pu"][rows]
    lowest, highest = (vm_pu, vm_pu) if vm_pu.ndim == 2 else (p.reduce(vm_pu, 2) for p in _PICKS)
    low_pu, high_pu = voltage_band(network)
    at_substation = tariff_of(file, network).breached(network["import_mw"][: file.steps_done])
    return {
        ("no power flow", "network"): network["converged"][rows][:, None] == 0,
        ("undervoltage", "bus"): lowest < low_pu - TOLERANCE_PU,
        ("overvoltage", "bus"): highest > high_pu + TOLERANCE_PU,
        ("unbalance", "bus"): _unbalance(network, rows) > unbalance_threshold(network),
        ("overload", "branch"): network["loading_percent"][rows]
        > loading_limits(network) + 100 * TOLERANCE_PU,
        ("import or export limit", "substation"): at_substation[rows, None],
    }


def loading_limits(network: Any) -> Any:
    """The loading in percent above which each branch is overloaded."""
    limits = network.get("branch_max_loading_percent")
    return 100.0 if limits is None else limits[()]


def unbalance_threshold(network: Any) -> float:
    """The unbalance in percent above which a bus breaks its limit."""
    return float(network.attrs.get("unbalance_max_percent", np.inf)) * (1 + TOLERANCE_PU)


def _unbalance(network: Any, rows: slice) -> Any:
    """(step, bus), with no buses in a balanced network."""
    if "unbalance_percent" in network:
        return network["unbalance_percent"][rows]
    return np.empty((len(network["converged"][rows]), 0))


def _energies(group: Any, done: int, step_h: float) -> dict[str, Any]:
    bought, price = group["import_mw"][:done] * step_h, group["price"][:done]
    return {
        "import_mwh": bought,
        "loss_mwh": group["loss_mw"][:done] * step_h,
        "unserved_mwh": group["unserved_mw"][:done] * step_h,
        "price": price,
        "diverged": group["converged"][:done] == 0,
        "unsettled": group["settled"][:done] == 0 if "settled" in group else np.zeros(done, bool),
    }


def _limits(file: RunFile, group: Any) -> dict[str, Any]:
    parts = []
    for rows in slices(file.steps_done, len(group["bus"]) + len(group["branch"])):
        vm_pu, loading = group["vm_pu"][rows], group["loading_percent"][rows]
        beyond_pu = by_node(excess_pu(vm_pu, *voltage_band(group)))
        vm_pu = by_node(vm_pu)
        unbalance = _unbalance(group, rows)
        unbalanced = (unbalance > unbalance_threshold(group)).sum(axis=1)
        parts.append(
            {
                "voltage_deviation": deviation(vm_pu) * step_hours(file),
                "v_min_pu": row_extreme(np.fmin, vm_pu),
                "v_max_pu": row_extreme(np.fmax, vm_pu),
                "max_loading_percent": row_extreme(np.fmax, loading),
                "voltage_violations": (beyond_pu > 0).sum(axis=1) + unbalanced,
                "unbalance_max_percent": row_extreme(np.fmax, unbalance),
                "violation_pu_h": beyond_pu.sum(axis=1) * step_hours(file),
                "overloads": (loading > loading_limits(group) + 100 * TOLERANCE_PU).sum(axis=1),
            }
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _add_device(tables: dict[str, dict[str, Any]], device: Any, done: int, step_h: float) -> None:
    homes = [tables[name] for name in texts(device["terminal_network"])]
    homes[0]["curtailed_mwh"] += np.nan_to_num(device["curtailed_mw"][:done]) * step_h
    for total, rate in (("cost_devices", "cost_per_h"), ("emissions_t", "carbon_t_per_h")):
        if rate in device:
            homes[0][total] += device[rate][:done] * step_h
    if (
        owed := states(device).get("owed_mwh")
    ) is not None:  # is bought later, as stored energy was earlier
        for total in ("stored_energy_change_mwh", "stored_electricity_mwh"):
            homes[0][total] -= np.diff(owed[:done], prepend=owed.attrs["initial"])
    if device.attrs["stores_energy"]:
        soc = states(device)["soc"]
        change = np.diff(soc[:done], prepend=soc.attrs["initial"])
        change_mwh = change * device.attrs["capacity_mwh"]
        value = np.nan_to_num(device.attrs.get("electricity_per_mwh", 1.0), nan=1.0)
        homes[0]["stored_energy_change_mwh"] += change_mwh
        homes[0]["stored_electricity_mwh"] += change_mwh * value
    elif device.attrs["links"]:
        p_mw, q_mvar = (np.nan_to_num(device[key][:done]) for key in ("p_mw", "q_mvar"))
        # Each terminal's network bears the loss in proportion to the terminal's apparent power.
        size = np.hypot(p_mw, q_mvar)
        shares = size / np.maximum(size.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        for home, share in zip(homes, shares.T, strict=True):
            home["converter_loss_mwh"] -= p_mw.sum(axis=1) * share * step_h
