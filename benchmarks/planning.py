"""Hosting capacity against bisection on `runpp`, and siting against a sweep of whole runs."""

import copy
import itertools
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import twin
from twin.readers.grids.named import pandapower_net

from .measuring import Row, faster, seconds, timed_run

_BISECTIONS = 10
"""What it takes to come within 1 % from a bracket ten times too wide."""
_TIES = ((8, 21), (9, 15), (12, 22), (18, 33), (25, 29))
_SIZES_MVA = np.arange(1, 21) / 10
_ANNUAL_COST = 10_000


def _scenario(grid: str, days: int, load: float, **limits: float) -> dict[str, Any]:
    times = pd.date_range("2023-01-01", periods=24 * days, freq="h")
    random = np.random.default_rng(0)
    hours = times.hour.to_numpy()
    shape = 0.7 + 0.2 * np.sin((hours - 12) * np.pi / 12) + 0.1 * random.random(len(times))
    sun = np.sin((hours - 6) * np.pi / 12).clip(0) * random.uniform(0.2, 1, len(times))
    table = pd.DataFrame({"time": times, "load": load * shape, "sun": sun})
    return {
        "time": {"start": "2023-01-01", "days": days, "step_minutes": 60},
        "series": {name: {"file": table, "column": name} for name in ("load", "sun")},
        "networks": {"N": {"grid": grid, "load": "load", "price": 100, **limits}},
        "control": {"cost_weight": 1},
    }


def hosting() -> Iterator[Row]:
    scenario = _scenario("pandapower:mv_oberrhein", 365, 0.8)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        found = twin.hosting(scenario, series="sun", out=folder, workers=1)
        took = time.perf_counter() - began
    net = pandapower_net("mv_oberrhein")
    flow_s = seconds(lambda: [pp.runpp(net, numba=False) for _ in range(30)]) / 30
    sunny = int((scenario["series"]["sun"]["file"].sun > 1e-9).sum())
    theirs = flow_s * sunny * _BISECTIONS * len(found)
    work = f"hosting capacity of Oberrhein's {len(found)} buses, over a year of hours"
    row = faster(work, took, "bisection on `runpp`, from 30 flows", theirs, 200)
    yield row._replace(target="200; 120 s", met=row.met and took < 120)
    hours = scenario["series"]["sun"]["file"].sort_values("sun", ascending=False)
    hardest = hours[hours.load == hours.load.cummin()]  # no hour has more sun and less load
    steps = list(zip(hardest.load, hardest.sun, strict=True))
    some = [one for one in found if one["capacity_mw"]][::20]
    agree = [_holds(net, steps, one, 0.99) and not _holds(net, steps, one, 1.01) for one in some]
    result = f"{sum(agree)} of {len(agree)} buses within 1 %"
    yield Row(
        "those capacities",
        "",
        f"`runpp` in the {len(steps)} hardest hours",
        result,
        "all",
        all(agree),
    )


def _holds(net: Any, steps: list[tuple[float, float]], found: Any, share: float) -> bool:
    net = copy.deepcopy(net)
    scaling = net.load.scaling.copy()
    new = pp.create_sgen(net, int(found["bus"].partition(":")[2]), 0.0)
    for load, sun in steps:
        net.load["scaling"] = scaling * load
        net.sgen.loc[new, "p_mw"] = share * found["capacity_mw"] * sun
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        if loading > 100 or not net.res_bus.vm_pu.between(0.95, 1.05).all():
            return False
    return True


def siting() -> Iterator[Row]:
    scenario = _scenario("ieee33", 7, 1.0, v_min_pu=0.9)
    with tempfile.TemporaryDirectory() as folder:
        options = {"device": "sop", "annual_cost": _ANNUAL_COST, "out": folder, "workers": 1}
        ours = seconds(lambda: twin.site(scenario, **options))
    sample = []
    for tie, size in zip(_TIES, itertools.cycle(_SIZES_MVA[2::4])):
        sop = {"type": "sop", "buses": [f"N:{bus}" for bus in tie], "rated_mva": size}
        sample.append(timed_run(scenario, "mpc", {"devices.SOP": sop})[0])
    sweep = float(np.mean(sample)) * len(_TIES) * len(_SIZES_MVA)
    name = "a sweep of 5 ties and 20 sizes, from 5 runs"
    yield faster("siting a converter on `ieee33`, over a week", ours, name, sweep, 10)
