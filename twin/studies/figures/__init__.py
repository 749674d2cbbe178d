"""The figures of a study: its rows side by side, and the choice among all the others."""

from collections.abc import Callable, Collection, Sequence

from altair.utils.schemapi import debug_mode

from twin.analysis.figures import ACROSS, SINGLE, Choice, Figure, build, misfits, narrowed_by
from twin.errors import InputError, choices
from twin.studies.figures import sweep, totals
from twin.studies.run_set import Row, RunSet

OVERVIEW: dict[str, Callable[[RunSet, Choice], Figure | None]] = {
    "sweep": sweep.sweep,
    "totals": totals.totals,
    "by_network": totals.by_network,
    "differences": totals.differences,
}
FIGURES = (*OVERVIEW, *ACROSS, *SINGLE)


def figures_of(run_set: RunSet, names: Collection[str], choice: Choice) -> dict[str, Figure]:
    """Those of `names` that have something to show. A figure of one run takes the first."""
    with debug_mode(False):
        found = {name: OVERVIEW[name](run_set, choice) for name in names if name in OVERVIEW}
    of_runs = [name for name in names if name not in OVERVIEW]
    drawn = figures_of_rows(run_set, run_set.drawn, of_runs, choice) if of_runs else {}
    return {name: figure for name, figure in found.items() if figure} | drawn


def figures_of_rows(
    run_set: RunSet, rows: Sequence[Row], names: Collection[str], choice: Choice
) -> dict[str, Figure]:
    """The named figures of these rows' first runs."""
    return build([(row.runs[0], row.label, run_set.pens[row]) for row in rows], names, choice)


def chosen_figures(run_set: RunSet, names: Sequence[str], choice: Choice) -> dict[str, Figure]:
    """The figures that a user names, or else all that fit the choice. None is silently left out."""
    several = sum(len(row.runs) for row in run_set.rows) > 1
    problems = [
        f"--network {name}: there is none. {choices(name, run_set.networks)}"
        for name in choice.networks
        if name not in run_set.networks
    ]
    for name in names:
        if name not in FIGURES:
            problems.append(f"--figure {name}: choose from {', '.join(FIGURES)}.")
        elif several and name in SINGLE:
            problems.append(f"--figure {name}: shows one run. Give one file.")
        else:
            problems += misfits(name, choice, _narrowed_by(name))
    if problems:
        raise InputError(*problems)
    fitting = [
        name
        for name in FIGURES
        if choice.made <= _narrowed_by(name) and not (several and name in SINGLE)
    ]
    found = figures_of(run_set, names or fitting, choice)
    if empty := [name for name in names or ["all"] * (not found) if name not in found]:
        raise InputError(*(f"--figure {name}: has nothing to show here." for name in empty))
    return found


def _narrowed_by(name: str) -> set[str]:
    if name in OVERVIEW:
        return {"network"} if name in ("totals", "by_network") else set()
    return narrowed_by(name)
