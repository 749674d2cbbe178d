"""What a reader must know before trusting a run's totals, in sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from twin.process.shell import command_line

NOTICEABLE_MWH = 5e-4
_MOST_NAMED = 6
_SCHEME_PHRASES = {
    "none": "no control",
    "1": "deterministic schedule",
    "2": "stochastic schedule",
    "3": "robust schedule",
    "4": "operating ranges",
    "local": "droop and price rules",
    "feedback": "online feedback optimisation",
    "mpc": "model predictive control",
    "oracle": "perfect foresight",
}


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun, as in "1 step" or "1,200 steps"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int | None = _MOST_NAMED) -> str:
    """Names as in a sentence, "a, b and c", with the end of a long list cut to "9 more"."""
    if most is not None and len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def scheme_label(summary: Mapping[str, Any]) -> str:
    """A scheme's name in a legend or a table, which marks a yardstick."""
    name = summary["scheme"]
    return (f"Scheme {name}" if name.isdigit() else name) + " (yardstick)" * summary["yardstick"]


def scheme_phrase(scheme: str) -> str:
    """What a built-in scheme is, in a few words. A plugin has none."""
    return _SCHEME_PHRASES.get(scheme, "")


def shown(figures: Mapping[str, Any], key: str) -> Any:
    """A figure of a summary as a table shows it: no count of 0 where nothing was counted."""
    if key in ("voltage_violations", "overloads") and not figures[key]:
        if figures["cost"] is None:
            return None
        if key == "overloads" and figures["unrated"]:
            return "unrated"
    return figures.get(key)


def remarks(summary: Mapping[str, Any]) -> Iterator[str]:
    """The sentences that go under a run's totals."""
    if summary["yardstick"]:
        yield "This scheme saw the future: it is a yardstick, and cannot be deployed."
    yield from gaps(summary)
    if count := summary["limits_unmet_steps"]:
        yield f"In {counted(count, 'step')}, the controller found no way to keep every limit."
    if count := summary["error_outside_steps"]:
        yield f"In {counted(count, 'step')}, the forecast error fell outside the planned ranges."
    if summary["curtailed_mwh"] > NOTICEABLE_MWH:
        yield f"{summary['curtailed_mwh']:,.3f} MWh of generation was curtailed."
    change = summary["stored_energy_change_mwh"]
    if abs(change) > NOTICEABLE_MWH and summary["cost_adjusted"] is not None:
        yield (
            f"Storage ended with {abs(change):,.3f} MWh {'more' if change > 0 else 'less'} than it "
            "began with. With its worth in electricity at the mean price, the adjusted cost is "
            f"{summary['cost_adjusted']:,.1f}."
        )
    if summary["diagnosis"]:
        yield summary["diagnosis"]


def gaps(summary: Mapping[str, Any]) -> Iterator[str]:
    """What the totals leave out."""
    if summary["steps"] < summary["steps_planned"]:
        resume = f" Finish it with: twin resume {command_line(summary['file'])}"
        yield (
            f"The totals are incomplete: they cover {summary['steps']:,} of "
            f"{counted(summary['steps_planned'], 'step')}."
            + (" It is still running." if summary["status"] == "running" else resume)
        )
    if summary["failure"]:
        yield f"It failed: {summary['failure']}"
    if count := summary["diverged_steps"]:
        yield f"The totals are incomplete: the power flow diverged in {counted(count, 'step')}."
        if count == summary["steps"]:
            yield "That is every step, so there is no cost. Check the units of the inputs."
    if count := summary["unsettled_steps"]:
        yield (
            f"In {counted(count, 'step')}, the devices' local laws had no steady state, so real "
            "voltages would oscillate. The totals count the nearest to one that was found."
        )
    if summary["unserved_mwh"] > 0:
        yield f"{summary['unserved_mwh']:,.3f} MWh of load was cut off, and is not in the cost."
