"""A study, read from its run files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from twin.analysis import Run
from twin.analysis.remarks import counted
from twin.analysis.run import Source, is_folder, open_runs
from twin.studies.comparison import Comparison, candidate_name
from twin.studies.grouping import Entry, grouped
from twin.studies.ranking import Candidate, ranked
from twin.studies.run_set import RunSet
from twin.studies.statistics import differences
from twin.studies.variation import as_text
from twin.studies.verdict import Verdict, cheapest, judge, judge_apart
from twin.studies.wording import in_words

_DIFFERENCE_COLUMNS = (
    *("scheme", "against", "figure", "pairs"),
    *("difference", "low", "high", "same", "told_apart"),
)


class Study:
    """Runs side by side. Each table starts with a column for each key in `varied`.

    Runs are paired only within a point: where all inputs but the scheme and the draw are the same.
    docs/studies.md defines the columns.
    """

    def __init__(self, entries: Iterable[Entry], lost: Sequence[Mapping[str, Any]] = ()) -> None:
        """`lost` has a summary for each run that failed before it had a file."""
        self._points = [Comparison(group) for group in grouped(entries)]
        self._lost = lost
        self.runs: list[Run] = [entry.run for point in self._points for entry in point.entries]
        self.varied: list[str] = list(self._points[0].labels)
        self.reused = 0
        """How many runs `compare` or `sweep` found already done."""
        self.report: Path | None = None
        """The HTML report, if `compare` or `sweep` has just written one."""
        self.csv: Path | None = None
        """Where `sweep` has just written `table`."""

    def __iter__(self) -> Iterator[Run]:
        """So that a study can be given wherever several run files can."""
        return iter(self.runs)

    def __repr__(self) -> str:
        over = f" over {', '.join(self.varied)}" if self.varied else ""
        return f"<Study of {counted(len(self.runs), 'run')}{over}>"

    @cached_property
    def summaries(self) -> list[dict[str, Any]]:
        """Each run's summary, with what was `varied`, how its scheme did, and the `verdict`."""
        found = [
            entry.run.summary
            | {key: point.means[entry.scheme][key] for key in ("share", "share_withheld")}
            | {"varied": dict(point.labels), "statistics": point.means[entry.scheme]}
            | {"beaten_by": point.beaten_by(entry.scheme)}
            for point in self._points
            for entry in point.entries
        ]
        found += [{**lost, "beaten_by": []} for lost in self._lost]
        return [summary | {"verdict": self.verdict} for summary in found]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run."""
        rows = (_columns(one["varied"]) | _flat(one) for one in self.summaries)
        return pd.DataFrame(rows)

    @cached_property
    def means(self) -> pd.DataFrame:
        """A row for each scheme: its means with intervals, worst case, violations and share."""
        return self._stacked(lambda point: point.means.values()).astype({"share": float})

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each pair of schemes and each figure: `scheme` less `against`."""
        table = self._stacked(lambda point: differences(point.samples, point.alike))
        return table.reindex(columns=[*self.varied, *_DIFFERENCE_COLUMNS])

    @cached_property
    def networks(self) -> pd.DataFrame:
        """A row for each scheme and network, as in the paper's Table V."""
        return self._stacked(Comparison.networks)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for each scheme and each day or draw: what the statistics are computed from."""
        return self._stacked(
            lambda point: (
                {"scheme": scheme, **row}
                for scheme, table in point.samples.items()
                for row in table.reset_index().to_dict("records")
            )
        )

    @cached_property
    def failures(self) -> list[str]:
        """A line for each run that failed."""
        return [
            f"{one['file']}: {one['failure']}"
            for one in self.summaries
            if one["status"] == "failed"
        ]

    @cached_property
    def verdict(self) -> list[str]:
        """At most three sentences: who did best, by how much against no control, and a caveat."""
        return self._judgement.answer

    @cached_property
    def cautions(self) -> list[str]:
        """The lesser caveats, which have no room in the verdict."""
        swings = (line for p in self._points for e in p.entries for line in e.unplayed_swings)
        return [*islice(swings, 1), *self._judgement.cautions]

    def figure(
        self,
        name: str,
        *,
        device: str | Iterable[str] = (),
        network: str | Iterable[str] = (),
        start: str | date | None = None,
        end: str | date | None = None,
        width: str | float | None = None,
        font_size: float | None = None,
    ) -> Any:
        """An Altair chart, as the report draws it: "totals", "storage", "losses" and so on.

        The arguments are those of `Run.figure`.
        """
        from twin.analysis.figures import Choice, Paper, as_chart
        from twin.studies.figures import chosen_figures

        paper = Paper.of(width, font_size)
        found = chosen_figures(self._run_set, [name], Choice.of(device, network, start, end))
        return as_chart(found[name], paper)

    @cached_property
    def _run_set(self) -> RunSet:
        return RunSet(self._points, comparable=not _why_not_comparable(self._points))

    @cached_property
    def _judgement(self) -> Verdict:
        points = [list(point.candidates.values()) for point in self._points]
        names = {one.name for point in points for one in point}
        for lost in self._lost:
            known = (point.words for point in self._points if point.labels == lost["varied"])
            name = candidate_name(lost["scheme"], next(known, in_words([lost["varied"]])[0]))
            if name not in names:
                names.add(name)
                points[0].append(Candidate(name, lost["scheme"], complete=False))
        if reason := _why_not_comparable(self._points):
            return judge_apart(reason, points)
        return judge([one for point in points for one in point], self._points[0].unit)

    def _stacked(self, rows: Callable[[Comparison], Iterable[Any]]) -> pd.DataFrame:
        return pd.DataFrame(_columns(p.labels) | row for p in self._points for row in rows(p))


def best_runs(study: Study) -> list[Run]:
    """The runs of the scheme and setting that the verdict measures against no control."""
    everyone = [one for point in study._points for one in point.candidates.values()]
    best = next(iter(ranked(everyone)), None)
    if _why_not_comparable(study._points):
        best = cheapest(everyone)
    return [
        entry.run
        for point in study._points
        for entry in point.entries
        if point.candidates[entry.scheme] is best
    ]


def run_set_of(study: Study) -> RunSet:
    """The study's runs as the rows that a reader is shown."""
    return study._run_set


def as_study(files: Study | Source | Iterable[Source]) -> Study:
    """What a report or an export was given, as one study."""
    if isinstance(files, list | tuple) and len(files) == 1 and is_folder(files[0]):
        files = files[0]
    return files if isinstance(files, Study) else open_study(files)


def open_study(files: Source | Iterable[Source]) -> Study:
    """Open a folder of run files, or a list of run files and folders, as one study."""
    runs = open_runs(files)
    if is_folder(files):
        runs.sort(key=lambda run: _in_numerical_order(run.path))
    return Study(map(Entry.of, {run.path.resolve(): run for run in runs}.values()))


def _in_numerical_order(path: Path) -> list[Any]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", path.stem)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def _why_not_comparable(points: list[Comparison]) -> str | None:
    if len(points) == 1:
        return None
    whole = [
        [e for e in point.entries if e.run.summary["status"] == "complete"] for point in points
    ]
    if len({entry.weights for entries in whole for entry in entries}) > 1:
        return (
            "The objective has other weights or normalisers from point to point, so it cannot be "
            "compared across them: compare their adjusted cost and voltage deviation."
        )
    weathers = {(entry.draw, entry.weather) for entries in whole for entry in entries}
    draws = {frozenset(entry.draw for entry in point.entries) for point in points}
    if len(draws) > 1 or len(weathers) > len(draws.pop()):
        return "The points ran on different weather, so they are not ranked against each other."
    return None


def _columns(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Arrays and tables become text, so that a column can be grouped by."""
    return {k: as_text(v) if isinstance(v, list | dict) else v for k, v in labels.items()}


def _flat(summary: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: value for key, value in summary.items() if not isinstance(value, dict)}
    del plain["verdict"]
    plain["beaten_by"] = ", ".join(summary["beaten_by"])
    seconds = {f"seconds_{key}": value for key, value in summary.get("seconds", {}).items()}
    parts = {f"cost_{key}": value for key, value in summary.get("cost_parts", {}).items()}
    return {"scheme": None, "draw": None} | plain | parts | seconds
