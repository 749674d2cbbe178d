"""Ten times the scenarios, days or buses under Scheme 4, each run in a process of its own."""

import tempfile
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

import twin
from twin.readers.grids import read_grid

from .measuring import Row, in_own_process, seconds


def case1() -> dict[str, Any]:
    """Case 1 as a dict, to be changed."""
    folder = files("twin_scenarios") / "case1"
    scenario = tomllib.loads((folder / "scenario.toml").read_text())
    for series in scenario["series"].values():
        series["file"] = str(folder / series["file"])
    return scenario


def _subdivided(buses: int) -> dict[str, Any]:
    """Case 1 with short laterals sharing each bus's load, so that the problem stays alike."""
    scenario = case1()
    for network in scenario["networks"].values():
        net = network["grid"] = read_grid("ieee33", Path()).net
        hosts = np.resize(net.load.bus.to_numpy(), buses // 2 - len(net.bus))
        shares = 1 + np.bincount(hosts, minlength=34)[net.load.bus]
        net.load[["p_mw", "q_mvar"]] = net.load[["p_mw", "q_mvar"]].div(shares, axis=0)
        ends, loads = pp.create_buses(net, len(hosts), 12.66), net.load.set_index("bus").loc[hosts]
        pp.create_lines_from_parameters(net, hosts, ends, 0.5, 0.6, 0.4, 0.0, np.nan)
        pp.create_loads(net, ends, loads.p_mw.to_numpy(), loads.q_mvar.to_numpy())
    return scenario


def _measured(scenarios: int, days: int, buses: int | None) -> float:
    scenario = _subdivided(buses) if buses else case1()
    settings = {"control.scenarios": scenarios, "control.bins": scenarios // 2, "time.days": days}
    with tempfile.TemporaryDirectory() as folder:
        # A first small run, so that neither size pays for imports.
        twin.run(case1(), scheme="1", out=Path(folder, "first.h5"))
        return seconds(lambda: twin.run(scenario, set=settings, out=Path(folder, "run.h5")))


def tenfold() -> Iterator[Row]:
    for work, small, large, most_mb in [
        ("15,000 scenarios against 1,500", (1500, 1, None), (15000, 1, None), 1000),
        ("20 days against 2, with 200 scenarios", (200, 2, None), (200, 20, None), None),
        ("1,000 buses against 100, with 300 scenarios", (300, 1, 100), (300, 1, 1000), 2000),
    ]:
        base_s, base_mb = in_own_process(_measured, *small)
        took_s, took_mb = in_own_process(_measured, *large)
        yield Row(
            work,
            f"{took_s:.1f} s, {took_mb:.0f} MB",
            f"{base_s:.1f} s, {base_mb:.0f} MB",
            f"{took_s / base_s:.1f} times the time",
            "12 times; " + (f"{most_mb // 1000} GB" if most_mb else "memory within 10 %"),
            took_s <= 12 * base_s and took_mb <= (most_mb or 1.1 * base_mb),
        )
