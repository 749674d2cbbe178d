"""The closed-loop runs of a planning study: kept in a folder, and shared out as a
comparison's are."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twin.analysis import Run
from twin.errors import RunError
from twin.plugins import Plugins, SchemeSpec
from twin.scenario import Scenario, ScenarioSource, load_scenario
from twin.studies.execution import Workers, execute
from twin.studies.folder import prepare, still_to_do
from twin.studies.jobs import Job, code_hash

NEW = "New"
"""The name of the device that a study adds."""


@dataclass
class Runs:
    """Runs variants of one scenario. A run that the folder already has is not repeated."""

    source: ScenarioSource
    changes: Mapping[str, Any]
    scheme: SchemeSpec | None
    seed: int | None
    plugins: Plugins
    folder: Path
    force: bool
    workers: Workers
    _done: set[Path] = field(default_factory=set)

    def scenario(self, device: Mapping[str, Any] | None = None) -> Scenario:
        """The scenario, with one more device if its keys are given."""
        changes = {**self.changes, **({f"devices.{NEW}": dict(device)} if device else {})}
        return load_scenario(
            self.source, set=changes, scheme=self.scheme, seed=self.seed, plugins=self.plugins
        )

    def of(self, devices: Mapping[str, Mapping[str, Any] | None]) -> dict[str, Run]:
        """By label: a run with each device added, or with None as the scenario is."""
        return self.of_scenarios({label: self.scenario(one) for label, one in devices.items()})

    def of_scenarios(self, scenarios: Mapping[str, Scenario]) -> dict[str, Run]:
        """By label: a run of each variant."""
        jobs = {}
        for label, scenario in scenarios.items():
            name = re.sub(r"[^\w.+-]+", "_", f"{scenario.control.scheme}-{label}")
            path = self.folder / "runs" / f"{name}.h5"
            jobs[label] = Job(scenario, self.plugins, {}, path, code_hash(scenario, self.plugins))
        new = [job for job in jobs.values() if job.path not in self._done]
        if remaining := still_to_do(new, self.force):
            prepare(self.folder / "runs")
            for job, reason in execute(
                remaining, len(jobs) - len(remaining), self.workers, lambda _: None
            ):
                raise RunError(f"{job.path}: {reason}")
        self._done.update(job.path for job in new)
        return {label: Run(job.path) for label, job in jobs.items()}
