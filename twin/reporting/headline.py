"""The sentences that a report opens with. Ranking is the study's work, and only quoted here."""

from collections.abc import Iterator, Mapping
from typing import Any

from twin.analysis.remarks import counted, gaps, remarks
from twin.analysis.run import Run
from twin.reporting.run_set import Row, RunSet
from twin.studies.statistics import called

_NEAR = {"cost": 1e-3, "voltage_deviation": 1e-2}
_MOST_GAPS = 6


def answer(run_set: RunSet) -> list[str]:
    """The main sentence comes first."""
    if len(run_set.study.summaries) == 1:
        return [*_of_one(run_set.study.runs[0])]
    lacking = [
        f"{row.label}: {line}"
        for row in run_set.rows
        for one in row.summaries
        for line in gaps(one)
    ]
    if len(lacking) > _MOST_GAPS:
        lacking[_MOST_GAPS:] = [f"`twin show` lists {len(lacking) - _MOST_GAPS} more such gaps."]
    return [*run_set.study.verdict, *coinciding(run_set), *lacking]


def coinciding(run_set: RunSet) -> Iterator[str]:
    """Lines that lie on each other look like one scheme, or like a fault in the figure."""
    groups: list[list[Row]] = []
    for row in (row for row in run_set.rows if row.complete and not run_set.study.varied):
        home = next((g for g in groups if all(_near(row, other) for other in g)), None)
        if home is None:
            groups.append(home := [])
        home.append(row)
    for *most, last in (group for group in groups if len(group) > 1):
        yield (
            f"{', '.join(row.label for row in most)} and {last.label} nearly coincide: their costs "
            "are within 0.1 % of each other, and their voltage deviations within 1 %."
        )


def _near(one: Row, other: Row) -> bool:
    pairs = ((one.figure(key), other.figure(key), share) for key, share in _NEAR.items())
    return all(abs(a - b) <= share * min(abs(a), abs(b)) for a, b, share in pairs)


def _of_one(run: Run) -> Iterator[str]:
    summary, name = run.summary, called(run.summary["scheme"])
    if not summary["steps"]:
        yield f"Under {name}, no step has finished."
        yield from gaps(summary)
        return
    so_far = "" if summary["totals_complete"] else " in the steps that have results"
    yield f"Under {name}, energy cost {summary['cost']:,.0f}{so_far}, and {_limits(summary)}."
    if summary["v_min_pu"] is not None:
        yield (
            f"Voltages ranged from {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu, with "
            f"a deviation of {summary['voltage_deviation']:,.1f} pu² h. Losses were "
            f"{summary['loss_mwh']:,.2f} MWh."
        )
    fell = summary["fallback_steps"]
    yield f"The controller fell back in {counted(fell, 'step')}." if fell else "No step fell back."
    yield from remarks(summary)


def _limits(summary: Mapping[str, Any]) -> str:
    counts = {"voltage violation": summary["voltage_violations"], "overload": summary["overloads"]}
    broken = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    return f"limits were broken: {broken}" if broken else "no limit was broken"
