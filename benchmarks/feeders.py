"""IEEE's unbalanced feeders. TWIN_BENCHMARK_FEEDERS names a folder that has their OpenDSS files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import twin

from .measuring import (
    Row,
    in_own_process,
    in_turn,
    no_slower,
    run_seconds,
    seconds,
    timed_run,
)
from .scaling import case1

_DAYS = 30


def _scenario(master: Path, devices: dict[str, Any]) -> dict[str, Any]:
    network = {"grid": str(master), "load": "load_1", "price": "price"}
    limits = {"v_min_pu": 0.9, "v_max_pu": 1.06}
    return case1() | {"networks": {"F": network | limits}, "devices": devices}


def _bare_step(master: Path) -> float:
    """Set every load, solve with the controls on, and read the voltages."""
    from dss import DSS

    DSS.AllowChangeDir = False
    engine = DSS.NewContext()
    engine.Text.Commands([f'redirect "{master}"', "set tolerance=1e-8 maxiterations=100"])
    circuit = engine.ActiveCircuit
    saved = [(load.kW, load.kvar) for load in circuit.Loads]
    factors = 0.78 + 0.15 * np.sin(np.arange(2880) * np.pi / 144)

    def loop() -> None:
        for factor in factors.tolist():
            for load, (kw, kvar) in zip(circuit.Loads, saved, strict=True):
                load.kW = kw * factor
                load.kvar = kvar * factor
            circuit.Solution.Solve()
            assert len(circuit.AllBusVmagPu)

    return seconds(loop) / len(factors)


def _ten_devices(master: Path) -> dict[str, Any]:
    """Spread over the primary's three-phase buses, in the order of the file."""
    named = twin.inspect(master)["named_buses"]
    buses = [bus["name"] for bus in named if bus["phases"] == "123" and bus["name"][0] == "m"]
    at = [f"F:{bus}" for bus in buses[:: len(buses) // 11]]
    kinds = [
        {"type": "wind", "rated_mw": 0.5, "series": "wind", "curtailable": True},
        {"type": "ess", "capacity_mwh": 1.0, "rated_mw": 0.3},
        {"type": "svc", "rated_mvar": 0.3},
    ]
    devices = {f"D{k}": kinds[k % 3] | {"bus": at[k]} for k in range(9)}
    return devices | {"SOP": {"type": "sop", "buses": at[9:11], "rated_mva": 1.0}}


def unbalanced() -> Iterator[Row]:
    folder = Path(os.environ.get("TWIN_BENCHMARK_FEEDERS", "feeders"))
    names = "IEEE123Switches.dss", "Master-unbal.dss"
    small, large = (next(folder.rglob(name), None) for name in names)
    if small is None or large is None:
        yield Row("IEEE 123 and 8500", f"not run: {' and '.join(names)} are not in {folder}")
        return
    sop = {"type": "sop", "buses": ["F:151", "F:300"], "rated_mva": 0.5, "loss_coefficient": 0}
    scenario = _scenario(small, {"SOP": sop})
    month = {"time.days": _DAYS, "time.plant_step_minutes": 5}
    ours, bare = in_turn(3, run_seconds(scenario, "none", month), lambda: _bare_step(small))
    work = "a step of IEEE 123 on a five-minute plant, recording included"
    yield no_slower(work, ours / (288 * _DAYS), "a bare OpenDSS loop", bare, 5)
    ours, balanced = in_turn(3, run_seconds(scenario, "mpc"), run_seconds("case1", "mpc"))
    yield no_slower("`mpc`, an hourly day of IEEE 123", ours, "Case 1", balanced, 5)
    scenario = _scenario(large, _ten_devices(large))
    (took, summary), peak_mb = in_own_process(timed_run, scenario, "mpc")
    yield Row(
        "`mpc`, an hourly day of IEEE 8500 with ten devices",
        f"{took:.0f} s, {peak_mb:,.0f} MB",
        result=f"{summary['fallback_steps']} fallbacks",
        target="300 s; 2 GB",
        met=took < 300 and peak_mb < 2000,
    )
