"""`twin reproduce`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import twin
from twin.cli.options import Json
from twin.cli.output import respond, table
from twin.cli.studying import Force, Workers


def reproduce(
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the page and the runs. By default results/reproduction."),
    ] = None,
    scenarios: Annotated[
        int | None,
        Option(metavar="N", help="For a quick trial: scale the paper's 1,500 scenarios to N."),
    ] = None,
    force: Force = False,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Recompute the paper's results, and say which of its claims hold."""
    respond(
        lambda: twin.reproduce(out=out, scenarios=scenarios, force=force, workers=workers),
        _lines,
        as_json,
    )


def _lines(found: Mapping[str, Any]) -> Iterator[str]:
    if not found["full_size"]:
        yield f"Only a trial: {found['size']['scenarios']:,} scenarios is not the paper's size."
    yield from found["summary"]
    yield ""
    keys = "case", "source", "verdict", "statement"
    yield from table(keys, ([claim[key] for key in keys] for claim in found["claims"]))
    yield ""
    yield f"Figures, criteria, and what was fitted or assumed: {found['page']}"
