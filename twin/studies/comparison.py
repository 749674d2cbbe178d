"""The schemes at one point of a study, side by side."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from twin.analysis.remarks import counted
from twin.studies.grouping import Entry, Group
from twin.studies.ranking import Candidate, beats
from twin.studies.statistics import BASELINE, COMPARED, called, share, spread

COUNTS = ("voltage_violations", "overloads", "fallback_steps")
_SAMPLED = [*COMPARED, "objective", "cost", "loss_mwh", *COUNTS, "unserved_mwh"]
_BY_NETWORK = ["cost", "voltage_deviation", "loss_mwh", "curtailed_mwh", *COUNTS[:2]]


class Comparison:
    """The runs of one point, which differ only in their scheme and draw."""

    def __init__(self, group: Group) -> None:
        self.labels = group.labels
        self.words = group.words
        self.entries = group.entries
        self._beside = group.beside
        self.unit = "draw" if group.entries[0].draw else "day"
        self._by_scheme: dict[str, list[Entry]] = {}
        for entry in group.entries:
            self._by_scheme.setdefault(entry.scheme, []).append(entry)
        self._summaries = {
            scheme: [entry.run.summary for entry in entries]
            for scheme, entries in self._by_scheme.items()
        }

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
        """Each scheme's row of `Study.means`."""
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

    @cached_property
    def candidates(self) -> dict[str, Candidate]:
        """Each scheme as the verdict sees it."""
        found = {scheme: self._candidate(scheme) for scheme in self._by_scheme}
        baseline = (self.beside.candidates if self.beside else found).get(BASELINE)
        if baseline is None or not baseline.complete:
            return found
        return {scheme: replace(one, baseline=baseline) for scheme, one in found.items()}

    def beaten_by(self, scheme: str) -> list[str]:
        """The schemes that are no worse than `scheme` on any count, and better on one."""
        own = self.candidates[scheme]
        return [name for name, other in self.candidates.items() if beats(other, own)]

    def _candidate(self, scheme: str) -> Candidate:
        entries = self._by_scheme[scheme]
        runs = pd.DataFrame(self._summaries[scheme])
        settings = entries[0].settings
        by_network = settings["control"]["normalise"] == "network"
        days = counted(len(self.samples[scheme]), "day")
        copied = ("yardstick", "complete", *COUNTS, "unserved_mwh")
        return Candidate(
            name=candidate_name(scheme, self.words),
            scheme=scheme,
            samples=self.samples[scheme],
            cost=float(runs["cost_adjusted"].astype(float).mean()),
            deviation=float(runs["voltage_deviation"].astype(float).mean()),
            unrated=bool(runs["unrated"].all()),
            same_weather=self.alike,
            weighs_networks_apart=by_network and len(settings["networks"]) > 1,
            scheduled_for_cost=tuple(
                dict.fromkeys(name for entry in entries for name in entry.scheduled_for_cost)
            ),
            warnings=max((entry.unvalued_storage for entry in entries), key=len),
            currency=settings.get("currency"),
            period="in the mean draw" if self.unit == "draw" else f"over {days}",
            **{key: self.means[scheme][key] for key in copied},
        )

    @cached_property
    def beside(self) -> "Comparison | None":
        """No control alone, where it is not among the schemes but was run to measure against."""
        if BASELINE in self._by_scheme or not self._beside:
            return None
        return Comparison(Group(self.labels, list(self._beside), self.words))


def candidate_name(scheme: str, words: str) -> str:
    """What a sentence calls a scheme at the point of a study that `words` describe."""
    return called(scheme) + (f" ({words})" if words else "")


def _draws(entries: list[Entry]) -> pd.DataFrame:
    whole = [entry.run.summary for entry in entries if entry.run.summary["totals_complete"]]
    table = pd.DataFrame(whole, columns=["draw", *_SAMPLED]).set_index("draw").sort_index()
    return table if whole else table.astype(float)


def _days(entries: list[Entry]) -> pd.DataFrame:
    (entry,) = entries
    daily = entry.run.daily
    summary = entry.run.summary
    if summary["steps"] < summary["steps_planned"]:
        daily = daily.iloc[:-1]  # the last may be only part of a day
    whole = daily.loc[daily["diverged_steps"] == 0, _SAMPLED]
    return whole.set_axis([f"{day:%Y-%m-%d}" for day in whole.index])
