"""Which figures a lineup has."""

from collections.abc import Collection

from altair.utils.schemapi import debug_mode

from twin.analysis.figures import ACROSS, SINGLE, build
from twin.analysis.figures.style import Figure
from twin.analysis.figures.subject import subjects_of
from twin.reporting.lineup import Lineup, Row
from twin.reporting.overview import OVERVIEW

FIGURES = (*OVERVIEW, *ACROSS, *SINGLE)


def figures_of(lineup: Lineup, names: Collection[str]) -> dict[str, Figure]:
    """Those of `names` that have something to show. A figure of one run takes the first."""
    with debug_mode(False):
        found = {name: OVERVIEW[name](lineup) for name in names if name in OVERVIEW}
    runs, labels = [row.runs[0] for row in lineup.drawn], [row.label for row in lineup.drawn]
    with subjects_of(runs, labels) as subjects:
        # Runs of other dates would squeeze each other to the ends of the axis.
        together = [one for one in subjects if one.minutes[0] == subjects[0].minutes[0]]
        drawn = build(together, [name for name in names if name not in OVERVIEW])
    return {name: figure for name, figure in found.items() if figure} | drawn


def figures_of_row(row: Row, names: Collection[str]) -> dict[str, Figure]:
    with subjects_of(row.runs[:1], [row.label]) as subjects:
        return build(subjects, names)
