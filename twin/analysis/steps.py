"""What each step adds to a run's totals, network by network. docs/analysis.md defines them."""

from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.reading import (
    Array,
    held,
    members,
    row_extreme,
    slices,
    states,
    step_hours,
    texts,
    voltage_band,
)
from twin.model.tariff import Tariff
from twin.runfile import RunFile

TOLERANCE_PU = 1e-4
"""A limit counts as broken only beyond this, since an optimum lies on its limits."""


def network_steps(file: RunFile) -> dict[str, pd.DataFrame]:
    """A table for each network, with a row for each whole step."""
    done, control = file.steps_done, file.h5["control"]
    tables = {}
    for place, (name, group) in enumerate(members(file, "networks").items()):
        table = pd.DataFrame(_energies(group, done, step_hours(file)) | _limits(file, group))
        table["cost_weight"] = held(file, control["cost_weight"])[:, place]
        weighed = held(file, control["deviation_weight"])[:, place] * table["voltage_deviation"]
        table["objective"] = table["cost_weight"] * table["cost"] + weighed
        table[["converter_loss_mwh", "curtailed_mwh", "stored_energy_change_mwh"]] = 0.0
        table["stored_electricity_mwh"] = 0.0
        tables[name] = table
    for device in members(file, "devices").values():
        _add_device(tables, device, done, step_hours(file))
    for table in tables.values():
        table["loss_mwh"] = table["loss_mwh"].fillna(0) + table["converter_loss_mwh"]
    return tables


def outside_limits(network: Any, vm_pu: Array) -> Any:
    low, high = voltage_band(network)
    return (vm_pu < low - TOLERANCE_PU) | (vm_pu > high + TOLERANCE_PU)


def _excess_pu(network: Any, vm_pu: Array) -> Array:
    """How far each bus that breaks a limit lies beyond it, and 0 for the others."""
    low, high = voltage_band(network)
    return np.where(outside_limits(network, vm_pu), np.maximum(low - vm_pu, vm_pu - high), 0.0)


def loading_limits(network: Any) -> Any:
    """The loading in percent above which each branch is overloaded."""
    limits = network.get("branch_max_loading_percent")
    return 100.0 if limits is None else limits[()]


def _energies(group: Any, done: int, step_h: float) -> dict[str, Any]:
    bought, price = group["import_mw"][:done] * step_h, group["price"][:done]
    return {
        "cost": Tariff(price, group["export_price"][:done]).cost(bought),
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
        parts.append(
            {
                "voltage_deviation": np.nansum(np.abs(vm_pu**2 - 1), axis=1) * step_hours(file),
                "v_min_pu": row_extreme(np.fmin, vm_pu),
                "v_max_pu": row_extreme(np.fmax, vm_pu),
                "max_loading_percent": row_extreme(np.fmax, loading),
                "voltage_violations": outside_limits(group, vm_pu).sum(axis=1),
                "violation_pu_h": _excess_pu(group, vm_pu).sum(axis=1) * step_hours(file),
                "overloads": (loading > loading_limits(group) + 100 * TOLERANCE_PU).sum(axis=1),
            }
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _add_device(tables: dict[str, pd.DataFrame], device: Any, done: int, step_h: float) -> None:
    homes = [tables[name] for name in texts(device["terminal_network"])]
    homes[0]["curtailed_mwh"] += np.nan_to_num(device["curtailed_mw"][:done]) * step_h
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
