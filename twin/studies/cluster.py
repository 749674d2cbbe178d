"""The Dask cluster that a study runs on: one of ours on loopback, or the user's own."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster

from twin.errors import InputError, RunError
from twin.process.children import OWN_GROUP

LOOPBACK = "127.0.0.1"
QUIET_CONFIG = {
    # Dask serves HTTP even with no dashboard, so it is left with nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # With a worker on every core, Dask's own upkeep would come out of the runs.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.monitor-interval": "60s",
    # A solver can hold the GIL for minutes. A worker that has died closes its socket.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 1,
    "distributed.admin.large-graph-warning-threshold": "1 TB",
}
_CONNECT_S = 10
_MOST_IDLE_DEATHS = 3


class Cluster:
    """Someone else's scheduler, whose workers come and go as they please."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def workers(self) -> int:
        """How many are connected now."""
        return len(self.client.nthreads())

    def note_progress(self) -> None:
        """A run has ended."""


class _Local(Cluster):
    """Workers are plain subprocesses: Dask's nannies would run the user's script again in each."""

    def __init__(self, client: Any, size: int, folder: str) -> None:
        super().__init__(client)
        self._size = size
        self._folder = folder
        self._deaths = 0
        self._processes: list[subprocess.Popen[bytes]] = []

    def workers(self) -> int:
        """Also starts those that are missing."""
        for process in [one for one in self._processes if one.poll() is not None]:
            self._end(process)
            self._deaths += 1
            if self._deaths > _MOST_IDLE_DEATHS * self._size:
                raise RunError(
                    f"the workers keep dying, the last with exit code {process.returncode}. "
                    "If memory is short, lower --workers. With --workers 1 there are none."
                )
        while len(self._processes) < self._size:
            self._processes.append(self._start())
        return super().workers()

    def note_progress(self) -> None:
        self._deaths = 0

    def end_workers(self) -> None:
        for process in list(self._processes):
            self._end(process)

    def _start(self) -> subprocess.Popen[bytes]:
        address = self.client.scheduler.address
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        return subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                f"{__package__}.local_worker",
                address,
                self._folder,
                str(os.getpid()),
            ],
            stdin=subprocess.DEVNULL,
            env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            **OWN_GROUP,
        )

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        process.kill()
        process.communicate()
        self._processes.remove(process)


@contextmanager
def local_cluster(size: int) -> Iterator[Cluster]:
    """A Dask cluster of `size` worker processes on loopback, which ends with the block."""
    with ExitStack() as stack:
        stack.enter_context(_no_logs())
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="twin-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({**QUIET_CONFIG, "temporary-directory": folder}))
        scheduler = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        )
        stack.enter_context(scheduler)
        cluster = _Local(stack.enter_context(Client(scheduler, set_as_default=False)), size, folder)
        stack.callback(cluster.end_workers)
        yield cluster


@contextmanager
def users_cluster(address: str) -> Iterator[Cluster]:
    """A connection to the user's own Dask scheduler, which is left running."""
    with _no_logs():
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: cannot connect ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786."
            ) from None
        with client:
            yield Cluster(client)


@contextmanager
def _no_logs() -> Iterator[None]:
    """What Dask logs of a lost worker or a cancelled task reaches the user as a failed run."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
