"""A run, read from its file."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..runfile import open_file

_SLACK = 1e-4


class Run:
    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)

    @property
    def summary(self) -> dict[str, Any]:
        with open_file(self.path) as file:
            h5, done = file.h5, file.steps_done
            step_h = h5.attrs["step_minutes"] / 60
            networks = {g.attrs["name"]: _figures(g, done, step_h) for g in h5["networks"].values()}
            joins: dict[str, Any] = {"v_min_pu": min, "v_max_pu": max}
            return {
                "file": str(self.path),
                "scheme": h5.attrs["scheme"],
                "status": file.status,
                "steps": done,
                **{
                    key: joins.get(key, sum)(figures[key] for figures in networks.values())
                    for key in next(iter(networks.values()))
                },
                "fallback_steps": int((h5["control/status"][:done] >= 2).sum()),
                "seconds": {
                    "day_ahead": float(np.nansum(h5["plans/seconds"])),
                    "intraday": float(h5["control/solve_s"][:done].sum()),
                    "total": float(h5["seconds"][()]),
                },
                "networks": networks,
            }


def open_run(path: str | PathLike[str]) -> Run:
    return Run(path)


def _figures(group: Any, done: int, step_h: float) -> dict[str, Any]:
    vm_pu, bought = group["vm_pu"][:done], group["import_mw"][:done]
    price = np.where(bought < 0, group["export_price"][:done], group["price"][:done])
    low, high = group.attrs["v_min_pu"] - _SLACK, group.attrs["v_max_pu"] + _SLACK
    return {
        "cost": float(np.nansum(price * bought) * step_h),
        "voltage_deviation": float(np.nansum(np.abs(vm_pu**2 - 1)) * step_h),
        "loss_mwh": float(np.nansum(group["loss_mw"][:done]) * step_h),
        "v_min_pu": float(np.nanmin(vm_pu, initial=np.inf)),
        "v_max_pu": float(np.nanmax(vm_pu, initial=0)),
        "voltage_violations": int(((vm_pu < low) | (vm_pu > high)).sum()),
        "overloads": int((group["loading_percent"][:done] > 100 * (1 + _SLACK)).sum()),
    }
