"""python -m benchmarks [PART ...]: prints one Markdown table. Run it on a quiet machine."""

import argparse
import os
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import pandapower
from threadpoolctl import threadpool_limits

from . import commands, control, coupling, feeders, flows, planning, predictive, scaling

PARTS = {
    "day-ahead": control.day_ahead,
    "admm": control.admm_step,
    "step": coupling.coupled_step,
    "gym": coupling.environment_step,
    "flows": flows.batched,
    "fine-steps": predictive.fine_steps,
    "horizon": predictive.long_horizon,
    "scs": predictive.scs,
    "fast-plant": predictive.fast_plant,
    "year": predictive.year,
    "feeders": feeders.unbalanced,
    "hosting": planning.hosting,
    "siting": planning.siting,
    "scaling": scaling.tenfold,
    "help": commands.help_time,
    "show": commands.show_time,
    "mpc": commands.mpc_days,
    "workers": commands.two_workers,
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    libraries = ", ".join(
        f"{n} {version(n)}" for n in ("pandapower", "mosaik", "cvxpy", "clarabel")
    )
    processor = names[0] if names else platform.machine()
    return (
        f"{os.cpu_count()} cores of {processor}; Python {platform.python_version()}, {libraries}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    print(_machine(), "\n\n| work | twin | baseline | result | target | met |\n" + "|---" * 6 + "|")
    missed = False
    pandapower.auxiliary.logger.setLevel("ERROR")  # it asks for numba in every flow
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for row in (row for part in parts for row in PARTS[part]()):
            verdict = "" if row.met is None else "yes" if row.met else "**no**"
            print("|", " | ".join([*row[:-1], verdict]), "|", flush=True)
            missed |= verdict == "**no**"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
