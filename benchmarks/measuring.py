"""A row of the table, and stopwatches."""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import twin


class Row(NamedTuple):
    work: str
    ours: str
    baseline: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turn(repeats: int, *measures: Callable[[], float]) -> list[float]:
    """The median of each measure, taken in turn so that a busy spell falls on all alike."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(values) for values in zip(*rounds, strict=True)]


def timed_run(scenario: Any, scheme: Any, changes: Any = None) -> tuple[float, dict[str, Any]]:
    """The seconds of a whole run, from reading the scenario to the summary, and that summary."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        summary = twin.run(scenario, scheme=scheme, set=changes, out=Path(folder, "a.h5")).summary
        return time.perf_counter() - began, summary


def run_seconds(scenario: Any, scheme: Any, changes: Any = None) -> Callable[[], float]:
    return lambda: timed_run(scenario, scheme, changes)[0]


def shown(took_s: float) -> str:
    unit, size = next((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if took_s >= s)
    return f"{took_s / size:,.{int(took_s < 100 * size)}f} {unit}"


def faster(work: str, ours: float, name: str, theirs: float, least: float | None = None) -> Row:
    """A row for work that should be at least `least` times as fast as its baseline."""
    times = (shown(ours), f"{shown(theirs)}: {name}", f"{theirs / ours:,.1f} times as fast")
    return Row(work, *times, f"{least:g}" if least else "", least and theirs / ours >= least)


def no_slower(work: str, ours: float, name: str, theirs: float, most: float) -> Row:
    """A row for work that may take at most `most` times as long as its baseline."""
    times = (shown(ours), f"{shown(theirs)}: {name}", f"{ours / theirs:.2f} times as long")
    return Row(work, *times, f"{most:g}", ours / theirs <= most)


def in_own_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What `work` returns, and its process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result(), pool.submit(_peak_mb).result()


def _peak_mb() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux, getrusage would count the parent's peak too.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
