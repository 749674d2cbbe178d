"""A study as it is printed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from twin.cli.output import printed

if TYPE_CHECKING:
    from twin.studies import Study
    from twin.studies.run_set import RunSet

_MOST_NETWORKS = 4
_MOST_WITH_VIOLATIONS = 6


def study_lines(study: "Study") -> Iterator[str]:
    """The verdict, then the tables that it rests on, the lesser cautions and the files."""
    from twin.reporting import study_tables
    from twin.studies.study import run_set_of

    run_set = run_set_of(study)
    yield from study.verdict
    yield ""
    yield from printed(study_tables.totals(run_set), study_tables.winners(run_set, "*"))
    yield from _violations(run_set)
    parts = ("cost_demand", "cost_devices", "cost_carbon")
    is_itemised = any(row.figure(key) for row in run_set.rows for key in parts)
    is_small = 1 < len(run_set.networks) <= _MOST_NETWORKS and not run_set.swept
    for table in (
        study_tables.by_network(run_set) if is_small else None,
        study_tables.bill(run_set) if is_itemised else None,
        study_tables.means(run_set),
        None if run_set.swept else study_tables.paired(run_set),
    ):
        if table:
            yield from ("", table.title, *printed(table))
    if study.cautions:
        yield ""
        yield from study.cautions
    yield ""
    files = len({summary["file"] for summary in study.summaries})
    reused = f" ({study.reused} of {files} were already there)"
    yield f"Run files: {study.runs[0].path.parent}{reused if study.reused else ''}"
    for title, path in (("Table", study.csv), ("Report", study.report)):
        if path:
            yield f"{title}: {path}"


def _violations(run_set: "RunSet") -> Iterator[str]:
    from twin.analysis.printed import worst_violations

    found = {row.label: lines for row in run_set.rows if (lines := [*worst_violations(row.runs)])}
    yield from [""] * bool(found)
    for label in list(found)[:_MOST_WITH_VIOLATIONS]:
        yield from (f"{label}: {line}" for line in found[label])
    if len(found) > _MOST_WITH_VIOLATIONS:
        yield "`twin show` has the same for each of the other runs."
