"""The runs of a report or an export, as rows that stand side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from twin.analysis import Run
from twin.analysis.figures.style import Pen, pens
from twin.analysis.figures.subject import scheme_label
from twin.analysis.run import Source, is_folder
from twin.studies import Study, open_study
from twin.studies.variation import describe

Files = Source | Iterable[Source]

_MOST_DRAWN = 10
_MOST_DRAWN_OF_A_SWEEP = 5
_JOINS: dict[str, Any] = {"v_min_pu": min, "v_max_pu": max, "max_loading_percent": max}
_JOINS |= dict.fromkeys(("voltage_violations", "overloads", "fallback_steps"), sum)


@dataclass
class Row:
    """A scheme at one point of a study, with a run for each draw."""

    label: str
    runs: list[Run] = field(default_factory=list)
    summaries: list[Mapping[str, Any]] = field(default_factory=list)
    pen: Pen = field(init=False)

    @property
    def first(self) -> Mapping[str, Any]:
        """The summary of its first run."""
        return self.summaries[0]

    @property
    def complete(self) -> bool:
        """Whether all its runs have complete totals."""
        return all(summary["totals_complete"] for summary in self.summaries)

    def figure(self, key: str, network: str | None = None) -> Any:
        """Over several runs: the sum of a count, the extreme of an extreme, or else the mean."""
        whole = [one for one in self.summaries if one["totals_complete"] or key in _JOINS]
        found = (
            s if network is None else s["networks"].get(network) for s in whole or self.summaries
        )
        values = [one[key] for one in found if one and one.get(key) is not None]
        return _JOINS.get(key, lambda v: sum(v) / len(v))(values) if values else None


class RunSet:
    """A study's runs, grouped into a row for each scheme and point."""

    def __init__(self, files: Files) -> None:
        if isinstance(files, list | tuple) and len(files) == 1 and is_folder(files[0]):
            files = files[0]
        self.study = files if isinstance(files, Study) else open_study(files)
        rows: dict[str, Row] = {}
        # Runs that failed before they had a file have a summary, and come last.
        for run, summary in zip(self.study.runs, self.study.summaries, strict=False):
            label = self._label(summary)
            row = rows.setdefault(label, Row(label))
            row.runs.append(run)
            row.summaries.append(summary)
        self.rows = list(rows.values())
        for row, pen in zip(self.rows, pens(r.first["scheme"] for r in self.rows), strict=True):
            row.pen = pen

    @cached_property
    def drawn(self) -> list[Row]:
        """The rows whose first runs are drawn against time: all, or some spread evenly."""
        begun = [row for row in self.rows if row.first["steps"]]
        most = _MOST_DRAWN_OF_A_SWEEP if self.study.varied else _MOST_DRAWN
        places = np.linspace(0, len(begun) - 1, min(len(begun), most)).round().astype(int)
        return [begun[place] for place in places]

    @cached_property
    def networks(self) -> list[str]:
        """The names of the networks in any run."""
        return list(dict.fromkeys(name for row in self.rows for name in row.first["networks"]))

    def baseline(self, row: Row) -> Row | None:
        """`none` at the same point, if its totals and this row's cover the same steps."""
        point = (other for other in self.rows if other.first["varied"] == row.first["varied"])
        base = next((other for other in point if other.first["scheme"] == "none"), None)
        alike = base and base.complete and row.complete and len(base.runs) == len(row.runs)
        return base if alike and base is not row else None

    def _label(self, summary: Mapping[str, Any]) -> str:
        if not summary["varied"]:
            return scheme_label(summary)
        several = len({run.summary["scheme"] for run in self.study.runs}) > 1
        return f"{scheme_label(summary)}, " * several + describe(_shortened(summary["varied"]))


def _shortened(varied: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without the tables' names, which would fill a legend, unless they tell two keys apart."""
    short = {key.split(".", 1)[-1]: value for key, value in varied.items()}
    return short if len(short) == len(varied) else varied
