"""`twin reproduce`. The work uses the schemes, so the kernel finds it only by name."""

from os import PathLike
from pkgutil import resolve_name
from typing import Any

_WORK = "twin_scenarios.paper.command:reproduce"


def reproduce(
    *,
    out: str | PathLike[str] | None = None,
    scenarios: int | None = None,
    force: bool = False,
    workers: int | None = None,
) -> dict[str, Any]:
    """Recompute the results of doi:10.35833/MPCE.2022.000303, and judge each of its claims.

    Writes reproduction.md and the runs behind it into `out`, by default results/reproduction, and
    returns what `--json` prints. Runs that are there already are not run again. `scenarios` takes
    the place of the paper's 1,500, and scales every other count of scenarios with it.
    """
    return resolve_name(_WORK)(out, scenarios, force, workers)
