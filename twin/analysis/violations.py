"""Which limits were broken, where and when."""

from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.reading import by_node, local_times, members, slices, texts, voltage_band
from twin.analysis.steps import TOLERANCE_PU, loading_limits, tariff_of
from twin.runfile import RunFile

_TIMES = ("worst_time", "first_time", "last_time")


def violations(file: RunFile) -> pd.DataFrame:
    """A row for each bus or branch and each limit that it broke, the worst first.

    `worst` and `limit` are in pu for a voltage, in percent for a loading or an unbalance, and in MW
    at a substation.
    """
    parts = []
    for name, group in members(file, "networks").items():
        buses = {"element": [f"bus:{bus}" for bus in group["bus"][()]]}
        buses["name"] = texts(group["bus_name"])
        branches = {"element": texts(group["branch"]), "name": ""}
        low_pu, high_pu = voltage_band(group)
        nodes = buses
        if "phase" in group:
            nodes = {
                key: [f"{one}.{k}" for one in own for k in "123"] for key, own in buses.items()
            }
            low_pu = low_pu.repeat(3)
            high_pu = high_pu.repeat(3)
        limits: list[tuple[Any, ...]] = [
            ("undervoltage", nodes, "vm_pu", low_pu, -1, 1),
            ("overvoltage", nodes, "vm_pu", high_pu, 1, 1),
            ("overload", branches, "loading_percent", loading_limits(group), 1, 100),
        ]
        if (most := group.attrs.get("unbalance_max_percent")) is not None:
            limits.append(("unbalance", buses, "unbalance_percent", most, 1, most))
        for kind, labels, dataset, limit, sign, per_unit in limits:
            found = _beyond(file, group[dataset], limit + sign * TOLERANCE_PU * per_unit, sign)
            part = pd.DataFrame({"network": name, **labels, "kind": kind, "limit": limit, **found})
            parts.append(part.assign(excess=sign * (part["worst"] - limit) / per_unit))
        parts += _substation(file, name, group)
    table = pd.concat([part for part in parts if len(part)]).query("steps > 0")
    table = table.sort_values("excess", ascending=False, kind="stable").drop(columns="excess")
    times = local_times(file)
    return table.reset_index(drop=True).assign(**{k: times[table[k].to_numpy()] for k in _TIMES})


def _substation(file: RunFile, name: str, group: Any) -> list[pd.DataFrame]:
    """A row for a limit on import that was broken, and one for a limit on export."""
    tariff = tariff_of(file, group)
    import_mw = group["import_mw"][: file.steps_done]
    parts = []
    for kind, sign, limit_mw in (
        ("import", 1, tariff.import_limit_mw),
        ("export", -1, tariff.export_limit_mw),
    ):
        excess_mw = sign * import_mw - limit_mw
        steps = np.flatnonzero(tariff.breached(import_mw) & (excess_mw > 0))
        if len(steps):
            worst = steps[excess_mw[steps].argmax()]
            row: dict[str, Any] = {"network": name, "element": "substation", "name": ""}
            row["kind"] = f"{kind} limit"
            row |= {"limit": limit_mw[worst], "worst": sign * import_mw[worst], "steps": len(steps)}
            row |= dict(zip(_TIMES, (worst, steps[0], steps[-1]), strict=True))
            parts.append(
                pd.DataFrame(
                    [row | {"excess": excess_mw[worst] / max(abs(import_mw[worst]), 1e-9)}]
                )
            )
    return parts


def _beyond(file: RunFile, dataset: Any, threshold: Any, sign: int) -> dict[str, Any]:
    """For each column: how often it passes `threshold`, its worst value, and at which steps."""
    width, done = int(np.prod(dataset.shape[1:])), file.steps_done
    count, worst = np.zeros(width, int), np.full(width, -np.inf)
    at, first, last = np.zeros(width, int), np.full(width, done), np.zeros(width, int)
    for rows in slices(done, width) if done else ():
        values = np.nan_to_num(sign * by_node(dataset[rows]), nan=-np.inf)
        broken, steps = values > sign * threshold, np.arange(rows.start, rows.stop)[:, None]
        count += broken.sum(axis=0)
        first = np.minimum(first, np.where(broken, steps, done).min(axis=0))
        last = np.maximum(last, np.where(broken, steps, 0).max(axis=0))
        at = np.where(values.max(axis=0) > worst, rows.start + values.argmax(axis=0), at)
        worst = np.maximum(worst, values.max(axis=0))
    return {"worst": sign * worst, "steps": count} | dict(
        zip(_TIMES, (at, first, last), strict=True)
    )
