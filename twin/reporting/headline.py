"""The sentences that a report opens with. Ranking is the study's work, and only quoted here."""

from collections.abc import Iterator, Mapping
from typing import Any

from twin.analysis.printed import worst_violations
from twin.analysis.remarks import counted, gaps, remarks, scheme_phrase
from twin.analysis.run import Run
from twin.studies.statistics import called
from twin.studies.study import Study, run_set_of

_MOST_GAPS = 6


def answer(study: Study) -> list[str]:
    """The study's verdict, or what a single run shows. The main sentence comes first."""
    return list(_of_one(study.runs[0])) if len(study.summaries) == 1 else study.verdict


def cautions(study: Study) -> list[str]:
    """What goes under a study's summary: its lesser caveats, and what its totals leave out."""
    if len(study.summaries) == 1:
        return []
    lacking = [
        f"{row.label}: {line}"
        for row in run_set_of(study).rows
        for run in row.runs
        for line in gaps(run.summary)
    ]
    if len(lacking) > _MOST_GAPS:
        lacking[_MOST_GAPS:] = [f"`twin show` lists {len(lacking) - _MOST_GAPS} more such gaps."]
    return [*study.cautions, *lacking]


def _of_one(run: Run) -> Iterator[str]:
    summary = run.summary
    phrase = scheme_phrase(summary["scheme"])
    name = called(summary["scheme"]) + f" ({phrase})" * bool(phrase)
    name = phrase if summary["scheme"] == "none" else name
    if not summary["steps"] or summary["cost"] is None:
        lack = "a power flow, so there is no cost" if summary["steps"] else "finished"
        yield f"Under {name}, no step has {lack}."
        yield from gaps(summary)
        return
    so_far = "" if summary["totals_complete"] else " in the steps that have results"
    cost = f"{summary['cost']:,.0f} {summary['currency'] or ''}".rstrip()
    yield f"Under {name}, the cost was {cost}{so_far}, and {_limits(summary)}."
    yield from worst_violations([run])
    if summary["v_min_pu"] is not None:
        yield (
            f"Voltages ranged from {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu, with "
            f"a deviation of {summary['voltage_deviation']:,.1f} pu² h. Losses were "
            f"{summary['loss_mwh']:,.2f} MWh."
        )
    fell = summary["fallback_steps"]
    yield (
        f"The controller fell back in {counted(fell, 'step')}."
        if fell
        else "The controller never needed its fallback."
    )
    yield from remarks(summary)


def _limits(summary: Mapping[str, Any]) -> str:
    counts = {"voltage violation": summary["voltage_violations"], "overload": summary["overloads"]}
    broken = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    if broken:
        return f"limits were broken: {broken}"
    if summary["unrated"]:
        return "no voltage limit was broken (the branches are unrated)"
    return "no limit was broken"
