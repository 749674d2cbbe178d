"""A worker of the local cluster: `python -m twin.studies.local_worker SCHEDULER FOLDER PARENT`."""

import asyncio
import gc
import os
import sys
import threading
import time
from contextlib import suppress

import dask
import psutil
from distributed import Worker

from twin.studies.cluster import LOOPBACK, QUIET_CONFIG


def _end_with_the_parent(pid: int) -> None:
    """However it ends.

    Waiting on a pipe from it would, on Windows, hang the loading of libraries.
    """
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(0)


async def _serve(scheduler: str, folder: str) -> None:
    async with Worker(
        scheduler,
        host=LOOPBACK,
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        silence_logs=100,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, args=[int(sys.argv[3])], daemon=True).start()
    gc.freeze()  # or each full collection walks all the libraries again
    with dask.config.set(QUIET_CONFIG):
        asyncio.run(_serve(*sys.argv[1:3]))
