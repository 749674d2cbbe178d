"""The sentences that a report opens with. Ranking is the study's work, and only quoted here."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from twin.analysis.remarks import counted, gaps, remarks
from twin.analysis.run import Run
from twin.reporting.run_set import Row, RunSet
from twin.studies.statistics import called

_NEAR = {"cost": 1e-3, "voltage_deviation": 1e-2}
_MOST_GAPS = 6


def answer(run_set: RunSet) -> list[str]:
    """The study's verdict, or what a single run shows. The main sentence comes first."""
    if len(run_set.study.summaries) == 1:
        return list(_of_one(run_set.study.runs[0]))
    return run_set.study.verdict


def cautions(run_set: RunSet) -> list[str]:
    """What goes under a study's summary: its lesser caveats, and what its totals leave out."""
    if len(run_set.study.summaries) == 1:
        return []
    lacking = [
        f"{row.label}: {line}"
        for row in run_set.rows
        for summary in row.summaries
        for line in gaps(summary)
    ]
    if len(lacking) > _MOST_GAPS:
        lacking[_MOST_GAPS:] = [f"`twin show` lists {len(lacking) - _MOST_GAPS} more such gaps."]
    return [*run_set.study.cautions, *lacking]


def any_coincide(run_set: RunSet) -> bool:
    """Whether lines lie on each other, which looks like one scheme or a fault in the figure."""
    rows = [row for row in run_set.rows if row.complete and not run_set.study.varied]
    return any(_near(one, other) for one, other in combinations(rows, 2))


def _near(one: Row, other: Row) -> bool:
    pairs = ((one.figure(key), other.figure(key), share) for key, share in _NEAR.items())
    return all(abs(a - b) <= share * min(abs(a), abs(b)) for a, b, share in pairs)


def _of_one(run: Run) -> Iterator[str]:
    summary = run.summary
    name = called(run.summary["scheme"])
    if not summary["steps"] or summary["cost"] is None:
        lack = "a power flow, so there is no cost" if summary["steps"] else "finished"
        yield f"Under {name}, no step has {lack}."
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
    if broken:
        return f"limits were broken: {broken}"
    if summary["unrated"]:
        return "no voltage limit was broken (the branches are unrated)"
    return "no limit was broken"
