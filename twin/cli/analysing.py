"""`twin show`, `report` and `export`: what comes after a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import twin
from twin.cli.options import Force, Json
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


def report(
    files: Files,
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="By default beside the first run.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write one HTML page, which works offline, for a run, a comparison or a study."""
    respond(
        lambda: {"report": str(twin.report(files, out=out, force=force))},
        lambda written: [f"Report: {written['report']}"],
        as_json,
    )


def export(
    files: Files,
    out: Annotated[
        Path,
        Option(metavar="PATH", help="A .xlsx, .csv, .parquet, .svg, .pdf or .png, or a folder."),
    ],
    table: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this table; can be repeated.")
    ] = None,
    figure: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this figure; can be repeated.")
    ] = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="For a folder: csv, parquet, svg, pdf or png.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write tidy tables, or figures for a paper."""

    def work() -> dict[str, list[str]]:
        written = twin.export(
            files, out=out, table=table or (), figure=figure or (), format=format, force=force
        )
        return {"files": list(map(str, written))}

    respond(work, lambda written: (f"Wrote {path}" for path in written["files"]), as_json)


def summary_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """A run's summary as it is printed: its status, its totals and the remarks on them."""
    from twin.analysis.remarks import remarks, shown

    yield (
        f"Scheme {summary['scheme']}: {summary['status']}, {summary['steps']} steps in "
        f"{summary['seconds']['total']:.1f} s, {summary['fallback_steps']} of them fallbacks."
    )
    yield ""
    rows = list(summary["networks"].items())
    rows += [("total", summary)] if len(rows) > 1 else []
    figures = ([name, *(shown(of, key) for key in _FIGURES)] for name, of in rows)
    yield from table(["network", *_FIGURES.values()], figures)
    yield ""
    yield from remarks(summary)
    yield f"Run file: {summary['file']}"
