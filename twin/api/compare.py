"""`twin compare` and `twin sweep`."""

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from twin.analysis import Run
from twin.errors import InputError, RunError
from twin.plugins import Plugins, PluginSource, SimulatorSpec
from twin.reporting.study_outputs import output_conflicts, write_study_outputs
from twin.scenario import ScenarioSource
from twin.scenario.overrides import as_changes
from twin.studies.execution import Workers, execute
from twin.studies.folder import prepare, still_to_do
from twin.studies.grouping import Entry
from twin.studies.jobs import Job
from twin.studies.planning import Request, Schemes, plan, uncontrolled
from twin.studies.statistics import BASELINE
from twin.studies.study import Study, best_runs
from twin.studies.variation import Point, Vary, grid

_THE_PAPERS = ("none", "1", "2", "3", "4")


def compare(
    scenario: ScenarioSource,
    *,
    schemes: Schemes | None = None,
    runs: int | None = None,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    simulator: Mapping[str, SimulatorSpec] | None = None,
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Study:
    """Run schemes on the same weather: the recorded data, or `runs` draws of the error models.

    Each run is a file in `out`, by default results/NAME. Those that are there already, complete
    and with the same inputs, are not run again. A run that fails is listed in `Study.failures`.
    """
    schemes = _THE_PAPERS if schemes is None else schemes
    request = Request(
        scenario, [Point()], schemes, runs, seed, as_changes(set), Plugins(plugin, simulator), out
    )
    return _conduct(request, force, scheduler, workers)


def sweep(
    scenario: ScenarioSource,
    *,
    vary: Vary,
    schemes: Schemes | None = None,
    runs: int | None = None,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    simulator: Mapping[str, SimulatorSpec] | None = None,
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Study:
    """`compare` at each point of a grid of settings, by default with the scenario's own scheme.

    `vary` maps a dotted key to its values. Keys in a tuple move together, through tuples.
    """
    request = Request(
        scenario, grid(vary), schemes, runs, seed, as_changes(set), Plugins(plugin, simulator), out
    )
    return _conduct(request, force, scheduler, workers)


def _conduct(request: Request, force: bool, scheduler: str | None, count: int | None) -> Study:
    with Workers(scheduler, count) as workers:
        study, folder, swept = _carried_out(request, force, workers)
    write_study_outputs(study, folder, swept)
    return study


def _carried_out(request: Request, force: bool, workers: Workers) -> tuple[Study, Path, bool]:
    jobs = plan(request, list(workers.problems))
    folder, swept = jobs[0].path.parent, bool(jobs[0].varied)
    remaining = _to_run(jobs, swept, force)
    prepare(folder)
    skipped = len(jobs) - len(remaining)
    entries: dict[Path, Entry] = {}

    def arrived(job: Job) -> None:
        entries[job.path] = Entry.of(Run(job.path))

    failed = execute(remaining, skipped, workers, arrived) if remaining else []
    kept = [entries.get(j.path) or Entry.of(Run(j.path)) for j in jobs if j.path.exists()]
    if not kept:
        raise RunError(f"every run failed, the first with: {failed[0][1]}")
    if swept and all(job.scheme != BASELINE for job in jobs):
        best = {run.path for run in best_runs(Study(kept))}
        baselines = [uncontrolled(job, request.plugins) for job in jobs if job.path in best]
        _run_baselines(baselines, force, workers)
    study = Study(kept, [_lost(job, reason) for job, reason in failed if not job.path.exists()])
    study.reused = skipped
    return study, folder, swept


def _run_baselines(jobs: list[Job], force: bool, workers: Workers) -> None:
    """The sweep's own runs are done, so an obstacle here is only warned of."""
    try:
        if remaining := still_to_do(jobs, force):
            prepare(remaining[0].path.parent)
            execute(remaining, len(jobs) - len(remaining), workers, lambda job: None)
    except (InputError, RunError) as error:
        warnings.warn(f"no control was not run beside the best setting: {error}", stacklevel=2)


def _to_run(jobs: list[Job], swept: bool, force: bool) -> list[Job]:
    problems = output_conflicts(jobs[0].path.parent, swept, force)
    try:
        remaining = still_to_do(jobs, force)
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems:
        raise InputError(*problems)
    return remaining


def _lost(job: Job, reason: str) -> dict[str, Any]:
    return {
        "file": str(job.path),
        "scheme": job.scheme,
        "draw": job.scenario.draw,
        "status": "failed",
        "failure": reason,
        "steps": 0,
        "varied": dict(job.varied),
    }
