"""The work behind `twin.reproduce`."""

import time
from copy import deepcopy
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.limits import MAX_SCENARIOS
from twin.runfile.outputs import not_ours, publish
from twin.studies.folder import prepare
from twin.studies.planning import count_problems

from . import published
from .closed_loops import Loops
from .findings import measure
from .page import MARK, Making, page, tallies
from .size import Size
from .verdicts import judged


def reproduce(
    out: str | PathLike[str] | None, scenarios: int | None, force: bool, workers: int | None
) -> dict[str, Any]:
    """Measure and judge the paper's claims, write the page, and return what `--json` prints."""
    began = time.perf_counter()
    size = _size(scenarios, workers)
    scaled = "" if size.full else f"-{size.scenarios}"
    folder = Path("results", f"reproduction{scaled}") if out is None else Path(out).expanduser()
    path = folder / "reproduction.md"
    prepare(folder)
    _check_replaceable(path, force)
    loops = Loops(folder, size, force, workers)
    findings = measure(size, loops)
    claims = judged(findings)
    options = {"--scenarios": None if size.full else size.scenarios, "--workers": workers}
    command = " ".join(["twin reproduce", *(f"{k} {v}" for k, v in options.items() if v)])
    making = Making(command, time.perf_counter() - began, loops.runs, loops.reused)
    _check_replaceable(path, force)
    publish(path, page(findings, claims, size, making).encode())
    return {
        "page": str(path),
        "full_size": size.full,
        "size": asdict(size),
        **asdict(making),
        "summary": list(tallies(claims).values()),
        "claims": [
            {"case": case, "verdict": claim.verdict, **asdict(claim)}
            for case, each in claims.items()
            for claim in each
        ],
        "measured": asdict(findings),
        "published": deepcopy(published.FIGURES),
    }


def _size(scenarios: int | None, workers: int | None) -> Size:
    problems = count_problems("--scenarios", scenarios)
    most = MAX_SCENARIOS * published.SCENARIOS // max(published.SWEEP_SCENARIOS)
    if not problems and scenarios is not None and scenarios > most:
        problems.append(f"--scenarios: is {scenarios:,}. Give at most {most:,}, or leave it out.")
    if problems := problems + count_problems("--workers", workers):
        raise InputError(*problems)
    return Size.of(int(scenarios or published.SCENARIOS))


def _check_replaceable(path: Path, force: bool) -> None:
    if problems := not_ours(path, MARK.encode(), force):
        raise InputError(*problems)
