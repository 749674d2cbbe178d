"""Handing jobs to a Dask cluster's workers, and taking their outcomes back."""

import asyncio
import pickle
import queue
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from importlib.metadata import version
from typing import Any

import cloudpickle
from distributed import KilledWorker, get_worker

from twin.errors import InputError, RunError
from twin.studies.cluster import Cluster
from twin.studies.jobs import Job, Outcome, carry_out, foreign_modules, is_installed

_POLL_S = 0.5
_PATIENCE_S = 30


def dispatch(cluster: Cluster, jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, as they end.

    Only one job a worker is out at a time: Dask would deal them all at once, not knowing how long
    each takes, and so lose their order.
    """
    waiting = deque(jobs)
    running = 0
    staffed = time.monotonic()
    ended = queue.SimpleQueue[tuple[Job, Outcome]]()

    def fetch(job: Job, future: Any) -> None:
        ended.put((job, _outcome(future)))

    done: tuple[Job, Outcome] | None = None
    while waiting or running:
        if workers := _workers(cluster):
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _PATIENCE_S:
            warnings.warn("the scheduler has no workers. Waiting for some.", stacklevel=2)
        while waiting and running < max(workers, 1):
            job = waiting.popleft()
            running = running + 1
            future = cluster.client.submit(pickle.loads, packed(job), pure=False)
            # If a worker dies holding a result, fetching it waits for a new one, which we start.
            threading.Thread(target=fetch, args=(job, future), daemon=True).start()
        if done:  # only now, so that its worker is busy again while the caller stores it
            yield done
        try:
            done = ended.get(timeout=_POLL_S)
        except queue.Empty:
            done = None
            continue
        if done[1].file is None:
            _workers(cluster)  # a lost scheduler is no fault of the run
        running -= 1
        cluster.note_progress()
    if done:
        yield done


def packed(job: Job) -> bytes:
    """A pickle that runs the job when loaded. To the scheduler it is bytes, so it needs no twin."""
    modules = {m for m in foreign_modules(job.scenario, job.plugins).values() if m}
    with ExitStack() as stack:
        for module in modules:
            known = cloudpickle.list_registry_pickle_by_value()
            if not is_installed(module) and module.__name__ not in known:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(_Call(job))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"{job.label}: cannot be sent to a worker ({error}). Pass the plugin as a file, "
                "or use --workers 1."
            ) from None


class _Call:
    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (self._job, version("sop-twin"))


def _on_worker(job: Job, twin_version: str) -> Outcome:
    return carry_out(job, twin_version, get_worker().local_directory)


def _workers(cluster: Cluster) -> int:
    with suppress(OSError):
        if cluster.client.status == "running":
            return cluster.workers()
    raise RunError("the scheduler has gone. Finished runs are kept: repeat the command to go on.")


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except KilledWorker:
        return Outcome(None, "each worker that ran it died. It may crash, or need more memory.")
    except (Exception, asyncio.CancelledError) as error:
        return Outcome(None, f"its worker could not run it: {type(error).__name__}: {error}")
    finally:
        future.release()
