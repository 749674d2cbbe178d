"""The reward of one control step, from the same tariff and weights as a run's accounts.

reward = −objective − penalty · (voltages beyond limits in pu·h + overloads in ratings·h)
"""

from functools import lru_cache
from typing import Any

import numpy as np

from twin.model.tariff import LIMIT_TOLERANCE, Tariff
from twin.model.view import View
from twin.model.voltage_quality import deviation, excess_pu
from twin.network.objective import Objective
from twin.runfile.topology import branch_columns

_DIVERGED_PU = 1.0
"""A step with no power flow counts as this far beyond the limits, and has no other cost."""


class Reward:
    """Costs a simulation's records one by one. A demand charge is paid as the peak rises."""

    def __init__(self, view: View, penalty: float) -> None:
        self._view = view
        self._penalty = penalty
        self._weights = lru_cache(None)(Objective(view).weights)
        self._bands = {name: network.voltage_band() for name, network in view.networks.items()}
        self._most_percent = {
            name: branch_columns(network.net)["max_loading_percent"]
            for name, network in view.networks.items()
        }
        self._devices_in = {
            name: [device for device, own in view.terminals.items() if own[0].network == name]
            for name in view.networks
        }

    def of(self, day: int, record: Any, peaks_before: Any) -> tuple[float, dict[str, float]]:
        """The reward and its parts. `peaks_before` is the demand meters' state before the step."""
        view = self._view
        step_h = view.plant_step_minutes / 60
        weights = self._weights(day)
        peaks = record["state"]["meters"]["peaks"]
        before = (
            peaks_before["mw"] if peaks_before and peaks_before["month"] == peaks["month"] else {}
        )
        parts = dict.fromkeys(("objective", "cost", "violation_pu_h", "overload_h"), 0.0)
        for name, columns in record["results"]["networks"].items():
            tariff = view.tariff(name, record["actual"])
            import_mw = np.where(columns["converged"], columns["import_mw"], 0.0)
            devices = [record["results"]["devices"][device] for device in self._devices_in[name]]
            cost = tariff.cost(import_mw).sum() + sum(sum(one["cost_per_h"]) for one in devices)
            cost += tariff.carbon_price * sum(sum(one["carbon_t_per_h"]) for one in devices)
            cost *= step_h
            if tariff.demand_charge:
                rise_mw = peaks["mw"][name] - before.get(name, 0.0)
                cost += tariff.demand_cost(rise_mw, view.clock.share_of_month(day))
            vm_pu = columns["vm_pu"]
            parts["cost"] += float(cost)
            parts["objective"] += weights.cost[name] * float(cost)
            parts["objective"] += weights.deviation[name] * float(deviation(vm_pu).sum()) * step_h
            beyond_pu = float(excess_pu(vm_pu, *self._bands[name]).sum())
            diverged = columns["converged"].tolist().count(False)
            parts["violation_pu_h"] += (beyond_pu + _DIVERGED_PU * diverged) * step_h
            parts["overload_h"] += self._overload(name, columns, tariff, import_mw) * step_h
        limits = parts["violation_pu_h"] + parts["overload_h"]
        return -parts["objective"] - self._penalty * limits, parts

    def _overload(self, name: str, columns: Any, tariff: Tariff, import_mw: Any) -> float:
        """The shares by which ratings and the limits of trade and unbalance are passed, summed."""
        network = self._view.networks[name]
        shares = [(columns["loading_percent"] - self._most_percent[name]) / 100]
        if network.import_limit_mw or network.export_limit_mw:
            size_mw = np.maximum(abs(import_mw), 1e-9)
            shares.append(tariff.breached(import_mw) * tariff.excess_mw(import_mw) / size_mw)
        if network.unbalance_max_percent is not None:
            shares.append(columns["unbalance_percent"] / network.unbalance_max_percent - 1)
        return sum(sum(over[over > LIMIT_TOLERANCE].tolist()) for over in shares)
