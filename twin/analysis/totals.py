"""A run's figures, summed over the whole of it or by local day."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.diagnosis import cost_only_schedule, unplayed_swings, unvalued_storage
from twin.analysis.reading import local_times, meanings, settings_of
from twin.runfile import RunFile

FALLBACKS = ("retried", "safe")
COST_PARTS = ("energy", "demand", "devices", "carbon")

_JOINS = {
    "cost": "sum",
    "voltage_deviation": "sum",
    "loss_mwh": "sum",
    "v_min_pu": "min",
    "v_max_pu": "max",
    "voltage_violations": "sum",
    "violation_pu_h": "sum",
    "overloads": "sum",
    "max_loading_percent": "max",
    "unbalance_max_percent": "max",
    "objective": "sum",
    "import_mwh": "sum",
    "converter_loss_mwh": "sum",
    "curtailed_mwh": "sum",
    "unserved_mwh": "sum",
    "stored_energy_change_mwh": "sum",
    "cost_adjusted": "sum",
    "objective_adjusted": "sum",
    "mean_price": "mean",
    "emissions_t": "sum",
    "peak_import_mw": "max",
    **{f"cost_{part}": "sum" for part in COST_PARTS},
}
_ADJUSTED = ("cost_adjusted", "objective_adjusted")
_FROM_THE_FLOW = ["cost", "voltage_deviation", "loss_mwh", "objective", "import_mwh", *_ADJUSTED]
_FROM_THE_FLOW += ["emissions_t", *(f"cost_{part}" for part in COST_PARTS)]


def summarise(file: RunFile, steps: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """What `--json` prints. A figure that does not exist is None."""
    h5 = file.h5
    done = file.steps_done
    whole = np.zeros(done, int)
    networks = {name: _grouped(table, whole) for name, table in steps.items()}
    total = _only_row(_total(networks, steps, _counts(file, steps, whole), whole))
    return {
        "file": str(file.path),
        "name": str(h5.attrs["name"]),
        "scheme": str(h5.attrs["scheme"]),
        "currency": settings_of(file).get("currency"),
        "yardstick": bool(h5.attrs["needs_foresight"]),
        "seed": int(h5.attrs["seed"]),
        "draw": int(h5.attrs["draw"]),
        "status": str(file.status),
        "failure": h5["failure"][()].decode(errors="replace") or None,
        "steps": done,
        "steps_planned": len(h5["time"]),
        "totals_complete": done == len(h5["time"]) and not total["diverged_steps"],
        **total,
        "unrated": all(map(_unrated, steps.values())),
        "diagnosis": " ".join(
            [*cost_only_schedule(file, steps), *unvalued_storage(file), *unplayed_swings(file)]
        ),
        "seconds": {
            "day_ahead": float(np.nansum(h5["plans/seconds"][()])),
            "intraday": float(np.nansum(h5["control/solve_s"][: file.control_steps_done])),
            "total": float(h5["seconds"][()]),
        },
        "networks": {
            name: _only_row(table)
            | {"diverged_steps": int(steps[name]["diverged"].sum())}
            | {"unrated": _unrated(steps[name])}
            for name, table in networks.items()
        },
    }


def by_day(file: RunFile, steps: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The same figures for each local day that has a whole step, indexed by its date."""
    days = local_times(file).tz_localize(None).normalize().to_numpy()
    networks = {name: _grouped(table, days) for name, table in steps.items()}
    return _total(networks, steps, _counts(file, steps, days), days).rename_axis("day")


def _grouped(steps: pd.DataFrame, groups: Any) -> pd.DataFrame:
    joins = {key: join for key, join in _JOINS.items() if key not in _ADJUSTED}
    joins |= {"cost_weight": "mean", "stored_electricity_mwh": "sum"}
    table = steps.rename(columns={"price": "mean_price"}).groupby(groups).agg(joins)
    # A step with no power flow has no cost of energy, but still its other parts.
    table["cost"] = table[[f"cost_{part}" for part in COST_PARTS]].sum(axis=1)
    # Without this, a scheme that ends with empty storage would look cheaper than it is.
    worth = table["stored_electricity_mwh"] * table["mean_price"]
    table["cost_adjusted"] = table["cost"] - worth
    table["objective_adjusted"] = table["objective"] - worth * table["cost_weight"]
    table.loc[steps["diverged"].groupby(groups).all(), _FROM_THE_FLOW] = np.nan
    return table[list(_JOINS)]


def _total(
    networks: Mapping[str, pd.DataFrame],
    steps: Mapping[str, pd.DataFrame],
    counts: pd.DataFrame,
    groups: Any,
) -> pd.DataFrame:
    """All networks together. Where every step diverged, there is no cost, rather than one of 0."""
    table = pd.concat(networks.values()).groupby(level=0).agg(_JOINS).join(counts)
    together_mw = pd.Series(np.sum([one["peak_import_mw"] for one in steps.values()], axis=0))
    table["peak_import_mw"] = together_mw.groupby(groups).max()
    table.loc[table["diverged_steps"] == table["steps"], _FROM_THE_FLOW] = np.nan
    return table


def _unrated(steps: pd.DataFrame) -> bool:
    """Whether power flows were solved, and no branch had a rating to be overloaded against."""
    return bool(steps["max_loading_percent"].isna().all() and not steps["diverged"].all())


def _counts(file: RunFile, steps: Mapping[str, pd.DataFrame], groups: Any) -> pd.DataFrame:
    """What the controller reports counts once for a control step, and the rest by plant step."""
    control = file.h5["control"]
    rows = slice(file.control_steps_done)
    status = meanings(control["status"], rows)
    decided = {
        "fallback_steps": np.isin(status, FALLBACKS),
        "limits_unmet_steps": status == "limits_unmet",
        "error_outside_steps": control["error_outside"][rows] == 1,
    }
    is_first = np.arange(file.steps_done) % file.substeps == 0
    marks = {
        "steps": np.ones(file.steps_done, bool),
        **{key: marked.repeat(file.substeps) & is_first for key, marked in decided.items()},
        "diverged_steps": np.any([table["diverged"] for table in steps.values()], axis=0),
        "unsettled_steps": np.any([table["unsettled"] for table in steps.values()], axis=0),
    }
    return pd.DataFrame(marks).astype(int).groupby(groups).sum()


def _only_row(table: pd.DataFrame) -> dict[str, Any]:
    """As plain numbers. With no steps there is no row: sums are then 0, and the rest None."""
    values = {
        key: column.iloc[0] if len(table) else column.agg(_JOINS.get(key, "sum"))
        for key, column in table.items()
    }
    plain = {str(key): np.asarray(value).item() for key, value in values.items()}
    row = {key: value if math.isfinite(value) else None for key, value in plain.items()}
    parts = {part: row.pop(f"cost_{part}") for part in COST_PARTS}
    return row | {"cost_parts": parts}
