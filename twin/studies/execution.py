"""Carrying out a study's jobs, here or on a cluster, and keeping each file as it comes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

from twin.errors import InputError
from twin.process.cores import available_cores
from twin.process.progress import progress_bar
from twin.process.stopping import Stop
from twin.runfile.outputs import publish
from twin.studies.jobs import Job, Outcome, carry_out
from twin.studies.planning import count_problems

# Rough times for a step, only to start the longest runs first. An unknown scheme goes early.
_EFFORT = {"none": 1, "local": 1, "1": 4, "2": 6, "3": 6, "4": 8}
_UNKNOWN_EFFORT = 10
_SCENARIOS_PER_EFFORT = 100


def execute(
    jobs: list[Job],
    skipped: int,
    workers: "Workers",
    arrived: Callable[[Job], None],
) -> list[tuple[Job, str]]:
    """Replace each job's file, and return those that failed with the reason.

    `arrived` is called with each job that left a file, while the workers go on with the next.
    """
    failed = {}
    kept = skipped
    total = len(jobs) + skipped
    title = f"{jobs[0].scenario.name}: runs"
    try:
        with Stop().listening(), ExitStack() as stack:
            outcomes = workers.outcomes(sorted(jobs, key=_effort, reverse=True))
            # All at once, so that a study cut short leaves no old runs among the new.
            for job in jobs:
                job.path.unlink(missing_ok=True)
            advance = stack.enter_context(progress_bar(title, total, done=skipped))
            for job, outcome in outcomes:
                if outcome.file is not None:
                    publish(job.path, outcome.file)
                    arrived(job)
                for message, category in outcome.warnings:
                    warnings.warn(message, category, stacklevel=2)
                if outcome.failure is None:
                    kept += 1
                else:
                    failed[job.path] = outcome.failure
                    warnings.warn(f"{job.label} failed: {outcome.failure}", stacklevel=2)
                advance()
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"{kept} of {total} runs are kept in {jobs[0].path.parent}. Repeat the command, "
            "without --force, to go on."
        ) from None
    return [(job, failed[job.path]) for job in jobs if job.path in failed]


class Workers(ExitStack):
    """Where jobs are carried out.

    A cluster is started when first needed, and ends with the block.
    """

    def __init__(self, scheduler: str | None, count: int | None) -> None:
        super().__init__()
        self.problems = count_problems("--workers", count)
        if scheduler is not None and count is not None:
            self.problems.append(
                "--workers: sizes the local cluster. With --scheduler, leave it out."
            )
        self._scheduler = scheduler
        self._count = count
        self._cluster: Any = None

    def outcomes(self, jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Connects at once, and runs nothing until the first outcome is asked for."""
        if self.problems:
            raise InputError(*self.problems)
        scheduler = self._scheduler
        size = min(self._count or available_cores(), len(jobs))
        if scheduler is None and size == 1:
            return ((job, carry_out(job, version("sop-twin"))) for job in jobs)
        # Dask takes a while to import, and reading a study needs none of it.
        from twin.studies.cluster import local_cluster, users_cluster
        from twin.studies.dispatch import dispatch, packed

        for job in {job.scheme: job for job in jobs}.values():
            packed(job)
        if self._cluster is None:
            cluster = local_cluster(size) if scheduler is None else users_cluster(scheduler)
            self._cluster = self.enter_context(cluster)
        threads = max(1, available_cores() // size) if scheduler is None else 1
        return dispatch(self._cluster, [job.with_threads(threads) for job in jobs])


def _effort(job: Job) -> float:
    scenario = job.scenario
    effort: float = _EFFORT.get(job.scheme, _UNKNOWN_EFFORT)
    if job.plugins.controller(job.scheme).plans_ranges:
        effort += scenario.control.scenarios / _SCENARIOS_PER_EFFORT
    return effort * scenario.clock.steps * sum(len(n.net.bus) for n in scenario.networks.values())
