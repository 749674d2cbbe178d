"""What a reader must know before trusting a run's totals, in sentences."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

NOTICEABLE_MWH = 5e-4


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def remarks(summary: Mapping[str, Any]) -> Iterator[str]:
    if summary["yardstick"]:
        yield "This scheme saw the future: it is a yardstick, and cannot be deployed."
    yield from gaps(summary)
    if count := summary["limits_unmet_steps"]:
        yield f"In {counted(count, 'step')}, the controller found no way to keep every limit."
    if count := summary["error_outside_steps"]:
        yield f"In {counted(count, 'step')}, the forecast error fell outside the planned ranges."
    if summary["curtailed_mwh"] > NOTICEABLE_MWH:
        yield f"{summary['curtailed_mwh']:,.3f} MWh of generation was curtailed."
    if abs(change := summary["stored_energy_change_mwh"]) > NOTICEABLE_MWH:
        yield (
            f"Storage ended with {abs(change):,.3f} MWh {'more' if change > 0 else 'less'} than it "
            f"began with. With that at the mean price, the cost is {summary['cost_adjusted']:,.1f}."
        )


def gaps(summary: Mapping[str, Any]) -> Iterator[str]:
    """What the totals leave out."""
    if summary["steps"] < summary["steps_planned"]:
        resume = f" Finish it with: twin resume {shlex.quote(summary['file'])}"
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
            yield "That is every step. Check the units of the loads, series and devices."
    if summary["unserved_mwh"] > 0:
        yield f"{summary['unserved_mwh']:,.3f} MWh of load was cut off, and is not in the cost."
