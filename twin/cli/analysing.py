"""`twin show`, `report` and `export`: what comes after a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import twin
from twin.cli.options import Json
from twin.cli.output import respond, table

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Run files, or the folder of a study.")
]

_FIGURES = {
    "cost": "cost",
    "voltage_deviation": "voltage deviation",
    "loss_mwh": "loss MWh",
    "v_min_pu": "lowest pu",
    "v_max_pu": "highest pu",
    "voltage_violations": "violations",
    "overloads": "overloads",
}


def show(files: Files, as_json: Json = False) -> None:
    """Print the summary of each run, finished or not."""

    def lines(found: Any) -> Iterator[str]:
        for place, summary in enumerate(found if isinstance(found, list) else [found]):
            yield from [""] * bool(place)
            yield from summary_lines(summary)

    respond(lambda: twin.show(files[0] if len(files) == 1 else files), lines, as_json)


def summary_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    from twin.analysis.remarks import remarks

    yield (
        f"Scheme {summary['scheme']}: {summary['status']}, {summary['steps']} steps in "
        f"{summary['seconds']['total']:.1f} s, {summary['fallback_steps']} of them fallbacks."
    )
    yield ""
    rows = [*summary["networks"].items()]
    rows += [("total", summary)] if len(rows) > 1 else []
    figures = ([name, *(of[key] for key in _FIGURES)] for name, of in rows)
    yield from table(["network", *_FIGURES.values()], figures)
    yield ""
    yield from remarks(summary)
    yield f"Run file: {summary['file']}"
