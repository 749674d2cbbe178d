"""The HTML report: one file, which loads nothing."""

from collections.abc import Iterable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import vl_convert
from altair.utils.schemapi import debug_mode
from jinja2 import Environment, PackageLoader, StrictUndefined

from twin.analysis.figures import ACROSS, SINGLE
from twin.analysis.figures.style import CONFIG
from twin.analysis.opening import Source, is_folder
from twin.analysis.remarks import counted, remarks
from twin.errors import InputError
from twin.process.progress import progress_bar
from twin.reporting import listings
from twin.reporting.answer import answer, coinciding
from twin.reporting.gallery import figures_of, figures_of_row
from twin.reporting.lineup import Lineup, Row
from twin.reporting.overview import OVERVIEW
from twin.runfile.outputs import check_free, drafted
from twin.studies import Study

_WEATHER = ("forecasts", "prices")


def report(
    files: Source | Iterable[Source], *, out: str | PathLike[str] | None = None, force: bool = False
) -> Path:
    """Write the report of a run, of several, or of a study's folder, and return its path.

    By default that is the run file's name with .html, or for several report.html beside the first.
    """
    sources = [*files] if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    lineup = Lineup(sources)
    first, alone = lineup.study.runs[0].path, len(sources) == 1 and not is_folder(sources[0])
    default = first.with_suffix(".html") if alone else first.with_name("report.html")
    return write_report(lineup.study, default if out is None else out, force)


def write_report(study: Study, out: str | PathLike[str], force: bool = False) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html.")
    check_free([path], force)
    with drafted(path, force) as draft:
        draft.write_text(_render(Lineup(study)), encoding="utf-8", errors="backslashreplace")
    return path


def _render(lineup: Lineup) -> str:
    with progress_bar("Report", len(lineup.drawn) + 1) as advance:
        figures = figures_of(lineup, [*OVERVIEW, *ACROSS, *_WEATHER])
        advance()
        details = []
        for row in lineup.drawn:
            details.append(_detail(row))
            advance()
    first = lineup.study.runs[0]
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Vega-Lite gives meaning to the order of some keys.
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with debug_mode(False):
        return templates.get_template("report.html").render(
            name=", ".join(dict.fromkeys(row.first["name"] for row in lineup.rows)),
            scope=_scope(lineup),
            answer=answer(lineup),
            summary=listings.summary(lineup),
            tables=[*filter(None, [listings.by_network(lineup), *listings.statistics(lineup)])],
            events=listings.events(first),
            figures=figures,
            drawn=_which_are_drawn(lineup),
            details=details,
            opening=_opening(lineup),
            repeats=[
                (row, listings.provenance(row.runs[0])) for row in lineup.drawn or lineup.rows[:1]
            ],
            config=CONFIG,
            vega=_vega(),
        )


@cache
def _vega() -> str:
    """Vega, Vega-Lite and Vega-Embed as one script, which takes seconds to put together."""
    return vl_convert.javascript_bundle()  # type: ignore[call-arg]


def _detail(row: Row) -> dict[str, Any]:
    run = row.runs[0]
    return {
        "row": row,
        "remarks": [*remarks(run.summary)],
        "figures": figures_of_row(row, [name for name in SINGLE if name not in _WEATHER]),
        "violations": listings.violations(run),
        "troubled": listings.troubled_steps(run),
    }


def _scope(lineup: Lineup) -> str:
    periods = {listings.period(row.runs[0]) for row in lineup.drawn or lineup.rows[:1]}
    counts = [counted(len(lineup.networks), "network"), counted(len(lineup.study.runs), "run")]
    return " · ".join([periods.pop() if len(periods) == 1 else "several periods", *counts])


def _opening(lineup: Lineup) -> int:
    """The place of the run whose details show first: the best that can be deployed."""

    def rank(row: Row) -> tuple[Any, ...]:
        broken = row.figure("voltage_violations") + row.figure("overloads") > 0
        return row.first["yardstick"], not row.complete, broken, row.figure("objective_adjusted")

    return min(range(len(lineup.drawn)), key=lambda k: rank(lineup.drawn[k]), default=0)


def _which_are_drawn(lineup: Lineup) -> list[str]:
    notes = []
    if len(lineup.drawn) < len(lineup.rows):
        notes.append(
            f"From here on, {len(lineup.drawn)} of the {len(lineup.rows)} rows are drawn. "
            "For another, run `twin report` on its file."
        )
    if any(len(row.runs) > 1 for row in lineup.drawn):
        notes.append("Each scheme is drawn by the first of its runs.")
    if len({listings.period(row.runs[0]) for row in lineup.drawn}) > 1:
        notes.append("The periods differ. Runs that start with the first are laid over each other.")
    if any(coinciding(lineup)):
        notes.append("Where schemes coincide, their lines lie on each other.")
    return notes
