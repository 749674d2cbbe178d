"""`twin show`, `report` and `export`: what comes after a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import twin
from twin.cli.options import Force, Json
from twin.cli.output import printed, respond

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Run files, or the folder of a study.")
]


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
        Option(
            metavar="PATH", help="A .xlsx, .csv, .parquet, .tex, .md, .svg, .pdf, .png, or folder."
        ),
    ],
    table: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this table; can be repeated.")
    ] = None,
    figure: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this figure; can be repeated.")
    ] = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="For a folder: the files' ending, such as pdf.")
    ] = None,
    device: Annotated[
        list[str] | None, Option(metavar="NAME", help="Draw only this device; can be repeated.")
    ] = None,
    network: Annotated[
        list[str] | None, Option(metavar="NAME", help="Draw only this network; can be repeated.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Draw from here, as 2024-05-09T06:00.")
    ] = None,
    end: Annotated[
        str | None, Option(metavar="TIME", help="Draw up to here. A date includes that day.")
    ] = None,
    width: Annotated[
        str | None, Option(metavar="MM", help="A figure's width: column, page or millimetres.")
    ] = None,
    font_size: Annotated[
        float | None, Option(metavar="PT", help="A figure's font size; with --width, by default 8.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write tidy tables, or tables and figures for a paper."""

    def work() -> dict[str, list[str]]:
        written = twin.export(
            files,
            out=out,
            table=table or (),
            figure=figure or (),
            format=format,
            force=force,
            device=device or (),
            network=network or (),
            start=start,
            end=end,
            width=width,
            font_size=font_size,
        )
        return {"files": list(map(str, written))}

    respond(work, lambda written: (f"Wrote {path}" for path in written["files"]), as_json)


def summary_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """A run's summary as it is printed: its status, its totals and the remarks on them."""
    from twin.analysis.printed import has_violations, run_totals, worst_violations
    from twin.analysis.remarks import remarks, scheme_phrase

    phrase = scheme_phrase(summary["scheme"])
    yield (
        f"Scheme {summary['scheme']}{f' ({phrase})' if phrase else ''}: {summary['status']}, "
        f"{summary['steps']} steps in {summary['seconds']['total']:.1f} s, "
        f"{summary['fallback_steps']} of them fallbacks."
    )
    yield ""
    yield from printed(run_totals(summary))
    yield ""
    if has_violations(summary):
        yield from worst_violations([twin.open_run(summary["file"])])
    yield from remarks(summary)
    yield f"Run file: {summary['file']}"
