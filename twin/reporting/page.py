"""The HTML report: one file, which loads nothing."""

from collections.abc import Iterable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import vl_convert
from altair.utils.schemapi import debug_mode
from jinja2 import Environment, PackageLoader, StrictUndefined

from twin.analysis.figures import ACROSS, SINGLE, Choice
from twin.analysis.figures.style import CONFIG
from twin.analysis.remarks import counted, remarks
from twin.analysis.run import Source, is_folder
from twin.errors import InputError
from twin.process.progress import progress_bar
from twin.reporting import study_tables, tables
from twin.reporting.headline import answer, cautions
from twin.runfile.outputs import check_free, drafted
from twin.studies.figures import OVERVIEW, figures_of, figures_of_rows
from twin.studies.run_set import Row, RunSet
from twin.studies.study import Study, as_study, run_set_of

_WEATHER = ("forecasts", "prices")


def report(
    files: Source | Iterable[Source], *, out: str | PathLike[str] | None = None, force: bool = False
) -> Path:
    """Write the report of a run, of several, or of a study's folder, and return its path.

    By default that is the run file's name with .html, or for several report.html beside the first.
    """
    sources = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    study = as_study(sources)
    first = study.runs[0].path
    alone = len(sources) == 1 and not is_folder(sources[0])
    default = first.with_suffix(".html") if alone else first.with_name("report.html")
    return write_report(study, default if out is None else out, force)


def write_report(study: Study, out: str | PathLike[str], force: bool = False) -> Path:
    """Write a study's HTML report to `out`, and return its path."""
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html.")
    check_free([path], force)
    with drafted(path, force) as draft:
        draft.write_text(_render(study), encoding="utf-8", errors="backslashreplace")
    return path


def _render(study: Study) -> str:
    run_set = run_set_of(study)
    with progress_bar("Report", len(run_set.drawn) + 1) as advance:
        overview = [name for name in OVERVIEW if not (run_set.swept and name == "by_network")]
        figures = figures_of(run_set, [*overview, *ACROSS, *_WEATHER], Choice())
        advance()
        details = []
        for row in run_set.drawn:
            details.append(_detail(run_set, row))
            advance()
    further = [
        study_tables.by_network(run_set, page=True) if len(run_set.networks) > 1 else None,
        study_tables.means(run_set, page=True) if len(run_set.rows) > 1 else None,
        study_tables.paired(run_set, page=True),
    ]
    return rendered(
        "report.html",
        name=", ".join(dict.fromkeys(row.first["name"] for row in run_set.rows)),
        scope=_scope(run_set),
        answer=answer(study),
        cautions=cautions(study),
        summary=study_tables.totals(run_set, page=True),
        winner="best" if run_set.comparable else "cheapest",
        tables=list(filter(None, further)),
        bill=study_tables.bill(run_set, page=True),
        earnings=study_tables.earnings(run_set, page=True),
        events=tables.events(study.runs[0]),
        figures=figures,
        drawn=_which_are_drawn(run_set),
        details=details,
        opening=next((place for place, row in enumerate(run_set.drawn) if row.best), 0),
        pens=run_set.pens,
        repeats=[
            (row, tables.provenance(row.runs[0])) for row in run_set.drawn or run_set.rows[:1]
        ],
    )


def rendered(template: str, **values: Any) -> str:
    """A page that carries its own style and scripts."""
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
        return templates.get_template(template).render(config=CONFIG, vega=_vega(), **values)


@cache
def _vega() -> str:
    """Vega, Vega-Lite and Vega-Embed as one script, which takes seconds to put together."""
    return vl_convert.javascript_bundle()  # type: ignore[call-arg]


def _detail(run_set: RunSet, row: Row) -> dict[str, Any]:
    run = row.runs[0]
    names = [name for name in SINGLE if name not in _WEATHER]
    return {
        "row": row,
        "remarks": list(remarks(run.summary)),
        "figures": figures_of_rows(run_set, [row], names, Choice()),
        "violations": tables.violations(run),
        "troubled": tables.troubled_steps(run),
        "earnings": study_tables.earnings_of(row, run_set.currency)
        if len(run_set.rows) > 1
        else None,
        "suspects": tables.suspect_meters(run),
    }


def _scope(run_set: RunSet) -> str:
    periods = {tables.period(row.runs[0]) for row in run_set.drawn or run_set.rows[:1]}
    runs = {run.path for row in run_set.rows for one in (row, *row.stands_for) for run in one.runs}
    counts = [counted(len(run_set.networks), "network"), counted(len(runs), "run")]
    return " · ".join([periods.pop() if len(periods) == 1 else "several periods", *counts])


def _which_are_drawn(run_set: RunSet) -> list[str]:
    notes = []
    if len(run_set.drawn) < len(run_set.rows):
        notes.append(
            f"From here on, {len(run_set.drawn)} of the {len(run_set.rows)} rows are drawn, "
            "with the winner among them. For another, run `twin report` on its file."
        )
    if any(len(row.runs) > 1 for row in run_set.drawn):
        notes.append("Each scheme is drawn by the first of its runs.")
    if len({tables.period(row.runs[0]) for row in run_set.drawn}) > 1:
        notes.append("The periods differ. Runs that start with the first are laid over each other.")
    if len(run_set.drawn) > 1:
        notes.append("Runs that coincide share one line. Click a legend to hide a line.")
    return notes
