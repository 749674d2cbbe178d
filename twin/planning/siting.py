"""Ranking sites: each is sized on typical days, and the best few are confirmed in closed loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from twin.analysis import Run
from twin.errors import RunError
from twin.model.device import Device
from twin.network import System
from twin.network.hindsight import hindsight, uncontrolled
from twin.planning.candidates import Candidate, open_ties, screened_buses
from twin.planning.runs import NEW, Runs
from twin.planning.ties import ClosedTie, closed_tie, switched
from twin.planning.typical_days import typical_days
from twin.process.progress import progress_bar
from twin.scenario import Scenario
from twin.studies.statistics import estimate

CONFIRMED = 3
_DAYS_A_YEAR = 365
_LEAST_SHARE = 1e-4
_CURVE = (0.4, 0.7, 1.4, 2.0)
"""The sizes of a site's curve, over its best."""


@dataclass
class Site:
    """A candidate at its best size. Money is for a year."""

    candidate: Candidate
    size: float
    estimated_saving: float
    annual_cost: float
    at_largest: bool
    """Whether the size is the largest that was allowed."""
    closed_tie: ClosedTie | None
    curve: dict[float, float] = field(default_factory=dict)
    """The estimated saving by size."""
    run: Run | None = None
    saving_interval: tuple[float, float, float] | None = None
    """From the closed loop: the mean, and its 95 % interval over the days."""
    violations_removed: int | None = None

    @property
    def saving(self) -> float:
        """The closed loop's if there is one, and otherwise the estimate."""
        return self.saving_interval[0] if self.saving_interval else self.estimated_saving

    @property
    def net(self) -> float:
        """The saving, less what the device costs."""
        return self.saving - self.annual_cost


class Siting:
    """One study. A size is in MVA of one terminal for "sop", and in MWh for "ess"."""

    def __init__(
        self, runs: Runs, scenario: Scenario, device: str, cost: float, hours: float
    ) -> None:
        self._runs = runs
        self._device = device
        self._cost = cost
        self._hours = hours
        self._scenario = scenario
        self._system = System(hindsight(scenario, by_plant_step=False))
        self._series, self._injections = uncontrolled(self._system)
        self._flows = self._system.flows(self._series, self._injections)
        self._typical = typical_days(self._system, self._flows)
        self._sizers: dict[Candidate, tuple[Any, float]] = {}
        self._bill_without: float | None = None

    def default_candidates(self) -> list[Candidate]:
        """The open ties for a converter, and screened buses for a store."""
        if self._device == "sop":
            return list(open_ties(self._scenario))
        return list(screened_buses(self._system, self._flows))

    def keys(self, candidate: Candidate, size: float) -> dict[str, Any]:
        """The new device as a scenario describes it."""
        if self._device == "sop":
            return {"type": "sop", "buses": candidate.buses, "rated_mva": size}
        return {
            "type": "ess",
            "bus": candidate.buses[0],
            "capacity_mwh": size,
            "rated_mw": size / self._hours,
        }

    def ranked(self, candidates: Sequence[Candidate]) -> list[Site]:
        """The sites, best first. The first that pay have all been run in closed loop."""
        sites = []
        with progress_bar("Sizing", len(candidates)) as advance:
            for candidate in candidates:
                sites.append(self._sized(candidate))
                advance()
        sites.sort(key=lambda site: -site.net)
        waiting = [site for site in sites[:CONFIRMED] if site.size]
        while waiting:
            self._confirm(waiting)
            sites.sort(key=lambda site: -site.net)
            waiting = [site for site in sites[:1] if site.size and site.run is None]
        self._confirm_ties(sites)
        for site in [site for site in sites[:CONFIRMED] if site.size] or sites[:1]:
            self._add_curve(site)
        return sites

    def _sized(self, candidate: Candidate) -> Site:
        view = self._system.view
        peak_mw = max(
            float(np.nanmax(abs(self._flows[at.network].import_mw))) for at in candidate.terminals
        )
        peak_mw = max(peak_mw, *(self._system.base_mw[at.network] for at in candidate.terminals))
        largest = float(peak_mw) * (self._hours if self._device == "ess" else 1.0)
        keys = self.keys(candidate, largest)
        kind: type[Device] = self._runs.plugins.device(keys.pop("type"))
        view = replace(
            view,
            devices={**view.devices, NEW: kind.model_validate(keys)},
            terminals={**view.terminals, NEW: candidate.terminals},
        )
        sizer = resolve_name("twin_controllers.stages.sizing:Sizer")(view, NEW, *self._typical)
        self._sizers[candidate] = sizer, largest
        if self._bill_without is None:
            self._bill_without = sizer.solve(0.0, 0.0, 0.0)[1]
        share, bill = sizer.solve(self._cost * largest, 0.0, 1.0)
        saving = self._bill_without - bill
        pays = share > _LEAST_SHARE and saving > self._cost * share * largest
        size = float(f"{share * largest:.3g}") * pays
        return Site(
            candidate,
            size,
            saving * pays,
            self._cost * size,
            share > 0.999,
            self._closed_tie(candidate),
        )

    def _closed_tie(self, candidate: Candidate) -> ClosedTie | None:
        steps = [self._system.view.clock.steps_of(day) for day in self._typical.days]
        weights = self._typical.shares.repeat(len(steps[0]))
        return closed_tie(
            self._system, candidate, self._series, self._injections, np.ravel(steps), weights
        )

    def _add_curve(self, site: Site) -> None:
        sizer, largest = self._sizers[site.candidate]
        assert self._bill_without is not None
        site.curve = {0.0: 0.0, site.size: site.estimated_saving}
        for factor in _CURVE:
            share = factor * (site.size / largest or 0.1)
            if share <= 1:
                site.curve[share * largest] = self._bill_without - sizer.solve(0.0, share, share)[1]

    def _confirm(self, sites: Sequence[Site]) -> None:
        labels = [
            f"{self._device}-{'+'.join(site.candidate.buses)}-{site.size:g}" for site in sites
        ]
        wanted = {
            label: self.keys(site.candidate, site.size)
            for label, site in zip(labels, sites, strict=True)
        }
        done = self._runs.of({"as-it-is": None} | wanted)
        for label, site in zip(labels, sites, strict=True):
            site.run = done[label]
            site.saving_interval, site.violations_removed = _gain(done["as-it-is"], done[label])

    def _confirm_ties(self, sites: Sequence[Site]) -> None:
        """Switching is set against a new device under the same scheme, for the likeliest ties."""
        ties = [(site, tie) for site in sites if (tie := site.closed_tie) and not tie.confirmed]
        ties.sort(key=lambda pair: (-pair[1].violations_removed, -pair[1].annual_saving))
        chosen = {
            f"{site.candidate.buses[0]}-close-{site.candidate.tie}-open-{tie.opened}": (site, tie)
            for site, tie in ties[:CONFIRMED]
        }
        if not chosen:
            return
        wanted = {
            label: switched(self._scenario, site.candidate, str(tie.opened))
            for label, (site, tie) in chosen.items()
        }
        done = self._runs.of_scenarios({"as-it-is": self._scenario} | wanted)
        for label, (site, tie) in chosen.items():
            interval, removed = _gain(done["as-it-is"], done[label])
            site.closed_tie = ClosedTie(tie.opened, interval[0], removed, confirmed=True)


def _gain(base: Run, run: Run) -> tuple[tuple[float, float, float], int]:
    """A run's saving a year with its 95 % interval, and the violations that it removes."""
    for one in (one for one in (base, run) if not one.summary["totals_complete"]):
        raise RunError(f"{one.path}: the power flow diverged in some steps, so it has no cost.")
    saved = base.summary["cost_adjusted"] - run.summary["cost_adjusted"]
    daily = estimate(_DAYS_A_YEAR * (base.daily["cost_adjusted"] - run.daily["cost_adjusted"]))
    mean = saved * _DAYS_A_YEAR / len(base.daily["cost_adjusted"])
    removed = sum(base.summary[k] - run.summary[k] for k in ("voltage_violations", "overloads"))
    return (mean, mean + daily.low - daily.mean, mean + daily.high - daily.mean), removed
