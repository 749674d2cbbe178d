"""The schemes at one point of a study, side by side."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from twin.studies.grouping import Entry, Group
from twin.studies.statistics import COMPARED, called, share, spread
from twin.studies.verdict import Contender

COUNTS = ("voltage_violations", "overloads", "fallback_steps")
_SAMPLED = [*COMPARED, "objective", "cost", "loss_mwh", *COUNTS, "unserved_mwh"]
_BY_NETWORK = ["cost", "voltage_deviation", "loss_mwh", "curtailed_mwh", *COUNTS[:2]]


class Comparison:
    def __init__(self, group: Group) -> None:
        self.labels, self.entries = group.labels, group.entries
        self.unit = "draw" if group.entries[0].draw else "day"
        self._by_scheme: dict[str, list[Entry]] = {}
        for entry in group.entries:
            self._by_scheme.setdefault(entry.scheme, []).append(entry)
        self._summaries = {
            scheme: [entry.run.summary for entry in entries]
            for scheme, entries in self._by_scheme.items()
        }

    @property
    def weighs_networks_apart(self) -> bool:
        settings = self.entries[0].settings
        return settings["control"]["normalise"] == "network" and len(settings["networks"]) > 1

    @cached_property
    def alike(self) -> bool:
        """Whether nothing that is left to chance differs from one sample to the next."""
        plant = self.entries[0].settings["plant"]
        if plant["voltage_noise_pu"] or plant["power_noise"]:
            return False
        if self.unit == "day":
            return all(entry.days_alike for entry in self.entries)
        return len({e.weather for e in self.entries if e.run.summary["status"] == "complete"}) == 1

    @cached_property
    def samples(self) -> dict[str, pd.DataFrame]:
        """Each scheme's figures for each day or draw whose totals are complete."""
        of = _draws if self.unit == "draw" else _days
        return {name: of(runs).rename_axis("sample") for name, runs in self._by_scheme.items()}

    @cached_property
    def means(self) -> dict[str, dict[str, Any]]:
        draws = len({entry.draw for entry in self.entries})
        rows = {}
        for scheme, runs in self._summaries.items():
            value, withheld = share(scheme, self._summaries)
            rows[scheme] = {
                "scheme": scheme,
                "yardstick": runs[0]["yardstick"],
                "complete": sum(run["totals_complete"] for run in runs) == draws,
                "runs": len(runs),
                "paired_by": self.unit,
                **spread(self.samples[scheme], self.alike),
                **{key: sum(run[key] for run in runs) for key in (*COUNTS, "unserved_mwh")},
                "share": value,
                "share_withheld": withheld,
            }
        return rows

    def networks(self) -> list[dict[str, Any]]:
        """Each network's totals, as the mean over the runs that are complete. NaN if none is."""
        rows = []
        for scheme, runs in self._summaries.items():
            whole = [run for run in runs if run["totals_complete"]]
            for name in runs[0]["networks"]:
                figures = pd.DataFrame(
                    [run["networks"][name] for run in whole], columns=_BY_NETWORK
                )
                means = figures.astype(float).mean().to_dict()
                rows.append({"scheme": scheme, "network": name, **means})
        return rows

    def contenders(self, suffix: str = "") -> list[Contender]:
        return [
            _contender(called(scheme) + suffix, row, self.samples[scheme], self.alike)
            for scheme, row in self.means.items()
        ]


def _contender(name: str, row: Mapping[str, Any], samples: pd.DataFrame, alike: bool) -> Contender:
    keys = ("scheme", "yardstick", "complete", *COUNTS, "unserved_mwh")
    return Contender(name=name, samples=samples, alike=alike, **{key: row[key] for key in keys})


def _draws(entries: list[Entry]) -> pd.DataFrame:
    whole = [entry.run.summary for entry in entries if entry.run.summary["totals_complete"]]
    table = pd.DataFrame(whole, columns=["draw", *_SAMPLED]).set_index("draw").sort_index()
    return table if whole else table.astype(float)


def _days(entries: list[Entry]) -> pd.DataFrame:
    (entry,) = entries
    daily, summary = entry.run.daily, entry.run.summary
    if summary["steps"] < summary["steps_planned"]:
        daily = daily.iloc[:-1]  # the last may be only part of a day
    whole = daily.loc[daily["diverged_steps"] == 0, _SAMPLED]
    return whole.set_axis([f"{day:%Y-%m-%d}" for day in whole.index])
