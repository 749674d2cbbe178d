"""Table V, the sweep and Case 2: closed-loop runs, each kept as a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from twin.analysis import Run
from twin.api.compare import compare, sweep
from twin.errors import RunError
from twin.runfile import open_file
from twin.scenario.builtin import builtin_scenarios
from twin.studies import Study

from .size import Size, bins_for

SCHEMES = ("none", "1", "2", "3", "4")
_LINK = "SOP"
_STORE = "ESS1"
_IDLE_MW = 1e-4


@dataclass(frozen=True)
class Outcome:
    """One run, as the plant saw it."""

    cost: dict[str, float]
    deviation: dict[str, float]
    """Both by network."""
    objective: float
    violations: int
    fallback_steps: int
    day_ahead_s: float
    step_s: float
    sent_mwh: float
    """What the converter took from the first network, less what it gave."""
    moved_mwh: float
    """What passed that terminal in either direction."""
    charge_price: float | None
    discharge_price: float | None
    """The first battery's, averaged over its energy."""
    power_range_mw: float | None
    soc_range: float | None
    """The mean widths of the ranges that applied to that terminal and that battery."""

    @property
    def total_cost(self) -> float:
        """The cost of all networks."""
        return sum(self.cost.values())

    @property
    def total_deviation(self) -> float:
        """The voltage deviation of all networks."""
        return sum(self.deviation.values())


Comparison = dict[str, Outcome]
"""By scheme."""


@dataclass(frozen=True)
class Setting:
    """One point of the sweep over scenarios and bins, with its result."""

    scenarios: int
    per_bin: int
    bins: int
    outcome: Outcome


class Loops:
    """Runs the studies into one folder, and counts the runs."""

    def __init__(self, folder: Path, size: Size, force: bool, workers: int | None) -> None:
        self._folder = folder
        self._size = size
        self._options: dict[str, Any] = {"force": force, "workers": workers}
        self.runs = self.reused = 0

    def compared(self, case: str, normalise: str) -> Comparison:
        """Run the paper's schemes on a case, with the objective normalised as given."""
        settings = {
            "control.scenarios": self._size.scenarios,
            "control.bins": bins_for(self._size.scenarios),
            "control.normalise": normalise,
        }
        source = builtin_scenarios()[case]
        out = self._folder / f"{case}-{normalise}"
        study = compare(source, schemes=SCHEMES, set=settings, out=out, **self._options)
        found = {run.summary["scheme"]: outcome_of(run) for run in self._finished(study)}
        return {scheme: found[scheme] for scheme in SCHEMES}

    def swept(self) -> list[Setting]:
        """At a reduced size, settings that come to the same number of bins share a run."""
        grid = [(n, k, bins_for(n, k)) for n in self._size.swept for k in self._size.per_bin]
        keys = ("control.scenarios", "control.bins")
        points = {(n, b): 0 for n, _, b in grid}
        source = builtin_scenarios()["case1"]
        out = self._folder / "sweep"
        study = sweep(source, vary={keys: list(points)}, schemes="4", out=out, **self._options)
        runs = {run.summary["file"]: run for run in self._finished(study)}
        found = {
            tuple(one["varied"][key] for key in keys): outcome_of(runs[one["file"]])
            for one in study.summaries
        }
        return [Setting(n, k, bins, found[n, bins]) for n, k, bins in grid]

    def _finished(self, study: Study) -> list[Run]:
        if study.failures:
            raise RunError("; ".join(study.failures))
        self.runs, self.reused = self.runs + len(study.runs), self.reused + study.reused
        return study.runs


def outcome_of(run: Run) -> Outcome:
    """The figures that the claims need, from a run's file."""
    summary = run.summary
    with open_file(run.path) as file:
        step_h = float(file.h5.attrs["step_minutes"]) / 60
        prices = file.h5["series/price/actual"][:]
        link, store = (file.h5[f"devices/{name}/p_mw"][:, 0] for name in (_LINK, _STORE))
        ranges = [file.h5[f"control/ranges/{name}"] for name in (_LINK, _STORE)]
        widths = [each["high"][:, 0] - each["low"][:, 0] for each in ranges]

    def mean_price(power: np.ndarray) -> float | None:
        moving = power > _IDLE_MW
        return float(np.average(prices[moving], weights=power[moving])) if moving.any() else None

    power_range, soc_range = (
        float(np.nanmean(w)) if np.isfinite(w).any() else None for w in widths
    )
    return Outcome(
        cost={name: one["cost"] for name, one in summary["networks"].items()},
        deviation={name: one["voltage_deviation"] for name, one in summary["networks"].items()},
        objective=summary["objective"],
        violations=summary["voltage_violations"] + summary["overloads"],
        fallback_steps=summary["fallback_steps"],
        day_ahead_s=summary["seconds"]["day_ahead"],
        step_s=summary["seconds"]["intraday"] / summary["steps"],
        sent_mwh=-float(link.sum()) * step_h,
        moved_mwh=float(abs(link).sum()) * step_h,
        charge_price=mean_price(-store),
        discharge_price=mean_price(store),
        power_range_mw=power_range,
        soc_range=soc_range,
    )
