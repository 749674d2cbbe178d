"""Every figure, defined once for the notebook, the report and the exports."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from altair.utils.schemapi import debug_mode

from twin.analysis.figures import across, heatmap, network, ranges, single
from twin.analysis.figures.style import Figure
from twin.analysis.figures.subject import Subject, scheme_label, subjects_of
from twin.analysis.reading import Snapshot
from twin.errors import InputError

ACROSS: dict[str, Callable[[Sequence[Subject]], Figure | None]] = {
    "incidents": across.incidents,
    "savings": across.savings,
    "voltage_range": across.voltage_range,
    "loading": across.loading,
    "imports": across.imports,
    "transfers": across.transfers,
    "storage": across.storage,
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
    "solver": single.solver,
    "predictions": single.predictions,
    "forecasts": single.forecasts,
    "prices": single.prices,
}


def build(subjects: Sequence[Subject], names: Collection[str]) -> dict[str, Figure]:
    """Those of the named figures that have something to show. A single one takes the first run."""
    subjects = [subject for subject in subjects if subject.done]
    if not subjects:
        return {}
    # Altair would otherwise check each part against its schema, which takes most of the time.
    with debug_mode(False):
        found = {n: ACROSS[n](subjects) if n in ACROSS else SINGLE[n](subjects[0]) for n in names}
    return {name: figure for name, figure in found.items() if figure}


def charts(run: Snapshot, summary: Mapping[str, Any], name: str | None = None) -> dict[str, Any]:
    """Altair charts by name: the one asked for, or all that the run has."""
    if name is not None and name not in (*ACROSS, *SINGLE):
        known = ", ".join([*ACROSS, *SINGLE])
        raise InputError(f"There is no figure {name!r} of one run. Choose from: {known}.")
    with subjects_of([run], [scheme_label(summary)]) as subjects:
        found = build(subjects, [name] if name else [*ACROSS, *SINGLE])
    if name and not found:
        raise InputError(f"{run.path}: the figure {name!r} has nothing to show for this run.")
    return {key: figure.chart() for key, figure in found.items()}
