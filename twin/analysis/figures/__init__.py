"""Every figure of runs, defined once for the notebook, the report and the exports."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from altair.utils.schemapi import debug_mode

from twin.analysis.figures import across, device, heatmap, loop, network, profile, ranges, single
from twin.analysis.figures.choice import Choice, Paper
from twin.analysis.figures.printing import as_chart
from twin.analysis.figures.style import Figure, Pen, pens
from twin.analysis.figures.subject import Subject, subjects_of
from twin.analysis.reading import Snapshot
from twin.analysis.remarks import scheme_label
from twin.errors import InputError

__all__ = ["ACROSS", "SINGLE", "Choice", "Figure", "Paper", "as_chart", "build", "charts"]

ACROSS: dict[str, Callable[[Sequence[Subject]], Figure | None]] = {
    "incidents": across.incidents,
    "savings": across.savings,
    "voltage_range": across.voltage_range,
    "voltage_profile": profile.voltage_profile,
    "unbalance": across.unbalance,
    "loading": across.loading,
    "imports": across.imports,
    "losses": across.losses,
    "reactive_power": across.reactive_power,
    "transfers": across.transfers,
    "converter_circle": device.converter_circle,
    "storage": across.storage,
    "device_day": device.device_day,
    "positions": across.positions,
    "other_states": across.other_states,
    "curtailment": across.curtailment,
}
"""These lay any number of runs over each other."""
SINGLE: dict[str, Callable[[Subject], Figure | None]] = {
    "network": network.network,
    "voltages": heatmap.voltages,
    "operating_ranges": ranges.operating_ranges,
    "ranges_by_error": ranges.ranges_by_error,
    "device_power": single.device_power,
    "asked": loop.asked,
    "predicted_voltages": loop.predicted_voltages,
    "predictions": loop.predictions,
    "learned": loop.learned,
    "solver": single.solver,
    "forecasts": single.forecasts,
    "prices": single.prices,
}
_OF_DEVICES = (
    *("reactive_power", "transfers", "converter_circle", "storage", "device_day", "positions"),
    *("other_states", "curtailment", "network", "operating_ranges", "ranges_by_error"),
    *("device_power", "asked"),
)
_OF_NO_NETWORK = ("solver", "forecasts")
_OPTIONS = {"device": "--device", "network": "--network", "period": "--start or --end"}


def narrowed_by(name: str) -> set[str]:
    """Which of "device", "network" and "period" can be chosen for a figure of runs."""
    return {
        "period",
        *["device"] * (name in _OF_DEVICES),
        *["network"] * (name not in _OF_NO_NETWORK),
    }


def misfits(name: str, choice: Choice, allowed: set[str]) -> Iterator[str]:
    """A message for each choice that would have no effect on the figure."""
    for kind in sorted(choice.made - allowed):
        yield f"The figure {name!r} cannot be narrowed to a {kind}. Leave out {_OPTIONS[kind]}."


def build(
    runs: Sequence[tuple[Snapshot, str, Pen]], names: Collection[str], choice: Choice
) -> dict[str, Figure]:
    """Those of the named figures that have something to show. A single one takes the first run."""
    # Altair would otherwise check each part against its schema, which takes most of the time.
    with subjects_of(runs, choice) as subjects, debug_mode(False):
        # Runs of other dates would squeeze each other to the ends of the axis.
        together = [one for one in subjects if one.minutes[0] == subjects[0].minutes[0]]
        together = [one for one in together if one.networks]
        found = {
            name: ACROSS[name](together) if name in ACROSS else SINGLE[name](together[0])
            for name in (names if together else ())
        }
    return {name: figure for name, figure in found.items() if figure}


def charts(
    run: Snapshot, summary: Mapping[str, Any], name: str | None, choice: Choice, paper: Paper | None
) -> dict[str, Any]:
    """Altair charts by name: the one asked for, or all that the run has."""
    if name is not None and name not in (*ACROSS, *SINGLE):
        known = ", ".join([*ACROSS, *SINGLE])
        raise InputError(f"There is no figure {name!r} of one run. Choose from: {known}.")
    if name and (problems := list(misfits(name, choice, narrowed_by(name)))):
        raise InputError(*problems)
    subject = (run, scheme_label(summary), pens([summary["scheme"]])[0])
    found = build([subject], [name] if name else [*ACROSS, *SINGLE], choice)
    if name and not found:
        raise InputError(f"{run.path}: the figure {name!r} has nothing to show for this run.")
    return {key: as_chart(figure, paper) for key, figure in found.items()}
