"""A study's runs as the rows that stand side by side in its tables and figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.analysis import Run
from twin.analysis.remarks import scheme_label
from twin.studies.comparison import Comparison
from twin.studies.ranking import Candidate, ranked, ties
from twin.studies.statistics import BASELINE, NOISE
from twin.studies.verdict import cheapest
from twin.studies.wording import told_apart

if TYPE_CHECKING:
    from twin.analysis.figures.style import Pen

_DASHES = ((1, 0), (6, 2), (4, 4), (2, 2), (10, 3))
_MOST_DRAWN = 10
_MOST_DRAWN_OF_A_SWEEP = 5
_JOINS: dict[str, Any] = {"v_min_pu": min, "v_max_pu": max}
_JOINS |= dict.fromkeys(("max_loading_percent", "unbalance_max_percent"), max)
_JOINS |= dict.fromkeys(("voltage_violations", "overloads", "fallback_steps"), sum)
_PHYSICAL = ("cost", "cost_adjusted", "voltage_deviation", "loss_mwh", "voltage_violations")


@dataclass(eq=False)
class Row:
    """A scheme at one point of a study, with a run for each draw."""

    label: str
    runs: list[Run]
    candidate: Candidate
    point: Comparison
    settings: Mapping[str, Any]
    """What sets its point apart. It is empty for a baseline that stands for every point."""
    beaten_by: Sequence[str] = ()
    best: bool = False
    baseline: "Row | None" = None
    """No control with the same inputs, if its totals and this row's cover the same steps."""
    stands_for: list["Row"] = field(default_factory=list)
    """The runs of no control at other points that gave the same results."""

    @property
    def scheme(self) -> str:
        """The name of its scheme."""
        return self.candidate.scheme

    @property
    def first(self) -> Mapping[str, Any]:
        """The summary of its first run."""
        return self.runs[0].summary

    @property
    def means(self) -> Mapping[str, Any]:
        """Its row of `Study.means`."""
        return self.point.means[self.scheme]

    @property
    def complete(self) -> bool:
        """Whether all its runs have complete totals."""
        return all(run.summary["totals_complete"] for run in self.runs)

    def figure(self, key: str, network: str | None = None) -> Any:
        """Over several runs: the sum of a count, the extreme of an extreme, or else the mean."""
        if key == "share":
            return self.means["share"]
        summaries = [run.summary for run in self.runs]
        whole = [one for one in summaries if one["totals_complete"] or key in _JOINS] or summaries
        found = [one if network is None else one["networks"].get(network) for one in whole]
        values = [value for one in found if one and (value := _value(one, key)) is not None]
        if not values:
            return None
        joined = _JOINS[key](values) if key in _JOINS else sum(values) / len(values)
        # One baseline has an objective for each of the weights that a sweep tries.
        others = (row.figure(key, network) for row in self.stands_for if "objective" in key)
        return joined if all(_same(joined, other) for other in others) else None

    def change(self, key: str, network: str | None = None) -> float | None:
        """A figure's change from no control, as a share of the latter's size."""
        own = self.figure(key, network)
        before = self.baseline.figure(key, network) if self.baseline else None
        return (own - before) / abs(before) if before and own is not None else None


class RunSet:
    """A row for each scheme and point. A sweep's rows are sorted, and show a baseline once."""

    def __init__(self, points: Sequence[Comparison], comparable: bool) -> None:
        self.points = points
        self.comparable = comparable
        """Whether the points can be ranked against each other. If not, the cheapest is marked."""
        self.swept = bool(points[0].labels)
        self.rows = list(_rows(points))
        _share_baselines(self.rows)
        order = self._mark_the_best()
        if self.swept:
            self.rows = sorted(self.rows, key=lambda row: self._place(row, order))

    @cached_property
    def drawn(self) -> list[Row]:
        """The rows whose first runs are drawn against time: the best, its baseline, and others."""
        begun = [row for row in self.rows if row.first["steps"]]
        most = _MOST_DRAWN_OF_A_SWEEP if self.swept else _MOST_DRAWN
        best = [row for row in begun if row.best][:1]
        needed = [row for row in begun if row in best or any(row is b.baseline for b in best)]
        others = [row for row in begun if row not in needed]
        count = min(len(others), most - len(needed))
        needed += [others[round(place)] for place in np.linspace(0, len(others) - 1, count)]
        return [row for row in begun if row in needed]

    @cached_property
    def pens(self) -> "dict[Row, Pen]":
        """A scheme's own pen. In a sweep, each drawn row has a colour, and the others none."""
        from twin.analysis.figures.style import PALETTE, Pen, pens

        if not self.swept:
            return dict(zip(self.rows, pens(row.scheme for row in self.rows), strict=True))
        bases = [row for row in self.drawn if row.scheme == BASELINE]
        bases = bases if len(bases) < len(self.drawn) else []
        others = [row for row in self.drawn if row not in bases]
        found = dict(zip(bases, pens(row.scheme for row in bases), strict=True))
        for row, colour, dash in zip(others, PALETTE, _DASHES, strict=False):
            found[row] = Pen(colour, dash)
        return found

    @cached_property
    def networks(self) -> list[str]:
        """The names of the networks in any run."""
        return list(dict.fromkeys(name for row in self.rows for name in row.first["networks"]))

    @cached_property
    def currency(self) -> str | None:
        """What money is counted in. Runs that name different currencies give all of them."""
        named = dict.fromkeys(row.first["currency"] for row in self.rows)
        return " or ".join(filter(None, named)) or None

    def _mark_the_best(self) -> list[Candidate]:
        """Mark the rows that the verdict names, and return its order."""
        everyone = [one for point in self.points for one in point.candidates.values()]
        order = ranked(everyone)
        if not self.comparable:
            best = [cheapest(everyone)]
        elif len(order) > 1:
            tied = [one for one in order if ties(one, order[0])]
            best = [*([one for one in tied if one.is_baseline] or tied)]
        else:
            best = []
        for row in self.rows:
            row.best = any(one.candidate in best for one in (row, *row.stands_for))
        return order

    def _place(self, row: Row, order: list[Candidate]) -> tuple[Any, ...]:
        """Baselines, then the ranked rows from the best or the cheapest, then the others."""
        if row.scheme == BASELINE and any(other.scheme != BASELINE for other in self.rows):
            return (0,)
        if row.candidate not in order:
            return (2,)
        if not self.comparable:
            return 1, row.candidate.cost
        return 1, not row.best, row.candidate.breaches, row.candidate.objective


def _rows(points: Sequence[Comparison]) -> Iterator[Row]:
    schemes = {entry.scheme for point in points for entry in point.entries}
    for point, settings in zip(points, told_apart([p.labels for p in points]), strict=True):
        own = []
        for part in filter(None, (point.beside, point)):
            for scheme, candidate in part.candidates.items():
                runs = [entry.run for entry in part.entries if entry.scheme == scheme]
                label = scheme_label(runs[0].summary)
                if point.words:
                    is_named = len(schemes - {BASELINE}) > 1 or scheme == BASELINE
                    is_named = is_named and schemes != {BASELINE}
                    label = f"{label}, {point.words}" if is_named else point.words
                own.append(Row(label, runs, candidate, part, settings, part.beaten_by(scheme)))
        for row in own[1:] if own[0].scheme == BASELINE else ():
            row.baseline = own[0]
        yield from own


def _share_baselines(rows: list[Row]) -> None:
    """Leave one row for the runs of no control that gave the same results."""
    if all(row.scheme == BASELINE for row in rows):
        return
    kept: list[Row] = []
    for row in [row for row in rows if row.scheme == BASELINE]:
        first = next((other for other in kept if _same_results(row, other)), None)
        if first is None:
            kept.append(row)
        else:
            first.stands_for.append(row)
            rows.remove(row)
    for row in rows:
        if row.scheme != BASELINE:
            base = next((base for base in kept if _is_baseline_of(base, row)), None)
            alike = base and base.complete and row.complete and len(base.runs) == len(row.runs)
            row.baseline = base if alike else None
    if len(kept) == 1 and all(_is_baseline_of(kept[0], row) for row in rows if row not in kept):
        kept[0].label = BASELINE
        kept[0].settings = {}


def _is_baseline_of(base: Row, row: Row) -> bool:
    hashes = {one.point.entries[0].uncontrolled for one in (base, *base.stands_for)} - {""}
    return row.baseline in (base, *base.stands_for) or row.point.entries[-1].uncontrolled in hashes


def _same_results(one: Row, other: Row) -> bool:
    if len(one.runs) != len(other.runs) or not (one.complete and other.complete):
        return one.runs == other.runs
    return all(_same(one.figure(key), other.figure(key)) for key in _PHYSICAL)


def _same(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and math.isclose(one, other, rel_tol=NOISE)


def _value(figures: Mapping[str, Any], key: str) -> Any:
    """A summary's figure. The parts of the cost go by `cost_energy` and so on."""
    return figures[key] if key in figures else figures["cost_parts"].get(key.removeprefix("cost_"))
