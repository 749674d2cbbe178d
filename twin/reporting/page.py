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
from twin.analysis.remarks import counted, remarks
from twin.analysis.run import Source, is_folder
from twin.errors import InputError
from twin.process.progress import progress_bar
from twin.reporting import tables
from twin.reporting.headline import answer, any_coincide, cautions
from twin.reporting.overview import OVERVIEW, figures_of, figures_of_row
from twin.reporting.run_set import Row, RunSet
from twin.runfile.outputs import check_free, drafted
from twin.studies.study import Study, best_runs

_WEATHER = ("forecasts", "prices")


def report(
    files: Source | Iterable[Source], *, out: str | PathLike[str] | None = None, force: bool = False
) -> Path:
    """Write the report of a run, of several, or of a study's folder, and return its path.

    By default that is the run file's name with .html, or for several report.html beside the first.
    """
    sources = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    run_set = RunSet(sources)
    first = run_set.study.runs[0].path
    alone = len(sources) == 1 and not is_folder(sources[0])
    default = first.with_suffix(".html") if alone else first.with_name("report.html")
    return write_report(run_set.study, default if out is None else out, force)


def write_report(study: Study, out: str | PathLike[str], force: bool = False) -> Path:
    """Write a study's HTML report to `out`, and return its path."""
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html.")
    check_free([path], force)
    with drafted(path, force) as draft:
        draft.write_text(_render(RunSet(study)), encoding="utf-8", errors="backslashreplace")
    return path


def _render(run_set: RunSet) -> str:
    with progress_bar("Report", len(run_set.drawn) + 1) as advance:
        figures = figures_of(run_set, [*OVERVIEW, *ACROSS, *_WEATHER])
        advance()
        details = []
        for row in run_set.drawn:
            details.append(_detail(row))
            advance()
    first = run_set.study.runs[0]
    return rendered(
        "report.html",
        name=", ".join(dict.fromkeys(row.first["name"] for row in run_set.rows)),
        scope=_scope(run_set),
        answer=answer(run_set),
        cautions=cautions(run_set),
        summary=tables.summary(run_set),
        tables=list(filter(None, [tables.by_network(run_set), *tables.statistics(run_set)])),
        events=tables.events(first),
        figures=figures,
        drawn=_which_are_drawn(run_set),
        details=details,
        opening=_opening(run_set),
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


def _detail(row: Row) -> dict[str, Any]:
    run = row.runs[0]
    return {
        "row": row,
        "remarks": list(remarks(run.summary)),
        "figures": figures_of_row(row, [name for name in SINGLE if name not in _WEATHER]),
        "violations": tables.violations(run),
        "troubled": tables.troubled_steps(run),
    }


def _scope(run_set: RunSet) -> str:
    periods = {tables.period(row.runs[0]) for row in run_set.drawn or run_set.rows[:1]}
    counts = [counted(len(run_set.networks), "network"), counted(len(run_set.study.runs), "run")]
    return " · ".join([periods.pop() if len(periods) == 1 else "several periods", *counts])


def _opening(run_set: RunSet) -> int:
    """The place of the run whose details show first: the verdict's best, if that is drawn."""
    best = best_runs(run_set.study)
    return next((place for place, row in enumerate(run_set.drawn) if row.runs[0] in best), 0)


def _which_are_drawn(run_set: RunSet) -> list[str]:
    notes = []
    if len(run_set.drawn) < len(run_set.rows):
        notes.append(
            f"From here on, {len(run_set.drawn)} of the {len(run_set.rows)} rows are drawn. "
            "For another, run `twin report` on its file."
        )
    if any(len(row.runs) > 1 for row in run_set.drawn):
        notes.append("Each scheme is drawn by the first of its runs.")
    if len({tables.period(row.runs[0]) for row in run_set.drawn}) > 1:
        notes.append("The periods differ. Runs that start with the first are laid over each other.")
    if any_coincide(run_set):
        notes.append("Where schemes coincide, their lines lie on each other.")
    return notes
