"""Which runs can be set side by side, and what tells the groups apart, from their files alone."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np
import pandas as pd

from twin.analysis.diagnosis import scheduled_for_cost, unplayed_swings, unvalued_storage
from twin.analysis.reading import local_times, opened
from twin.analysis.run import Run
from twin.errors import InputError
from twin.runfile import RunFile
from twin.scenario.overrides import dotted
from twin.studies.folder import baseline_path
from twin.studies.statistics import BASELINE
from twin.studies.wording import in_words

# The other keys of [control] tune a scheme. These two say what every scheme is judged by.
_OF_THE_OBJECTIVE = ("cost_weight", "normalise")


@dataclass(frozen=True)
class Entry:
    """A run, and what it must share with another for the two to be compared."""

    run: Run
    scheme: str
    draw: int
    varied: Mapping[str, Any]
    """What its sweep set, if it came from one."""
    settings: Mapping[str, Any]
    world: str
    """A hash of all its inputs but the scheme, the scheme's tuning and the draw."""
    weights: str
    weather: str
    days_alike: bool
    """Whether every day has the first day's weather, as with a typical day."""
    scheduled_for_cost: tuple[str, ...]
    unvalued_storage: tuple[str, ...]
    unplayed_swings: tuple[str, ...]
    uncontrolled: str
    """A hash that points of a sweep share if no control does the same at them. It may be empty."""

    @classmethod
    def of(cls, run: Run) -> Self:
        """Read from a run's file what decides which runs it can be compared with."""
        with opened(run) as file:
            h5 = file.h5
            inputs = json.loads(h5["inputs/scenario"][()])
            settings = inputs["settings"]
            del settings["control"]["scheme"], settings["control"]["threads"]
            settings.setdefault("currency", None)
            # Where the series and grids were read from does not matter, only what they hold.
            shared = {k: v for k, v in settings.items() if k not in ("series", "networks")}
            shared["control"] = [settings["control"][key] for key in _OF_THE_OBJECTIVE]
            world = [json.dumps([shared, inputs["series"], inputs["networks"]], sort_keys=True)]
            world += [*_arrays(h5["inputs/grids"]), *_arrays(h5["inputs/series"])]
            world += [series["day_ahead"][()] for series in h5["series"].values()]
            weights = [h5["control"][key][()] for key in ("cost_weight", "deviation_weight")]
            actuals = [one["actual"][()] for one in h5["series"].values()]
            stamp = json.loads(h5.attrs.get("study", "{}"))
            return cls(
                run,
                run.summary["scheme"],
                run.summary["draw"],
                dict(stamp.get("varied", {})),
                settings,
                _digest(world),
                _digest(np.asarray(weights, np.float32)),  # without a power flow's last digits
                _digest([h5["time"][()], *actuals]),
                _days_alike(file, actuals),
                scheduled_for_cost(file),
                tuple(unvalued_storage(file)),
                tuple(unplayed_swings(file)),
                str(stamp.get("uncontrolled", "")),
            )


@dataclass(frozen=True)
class Group:
    """One point of a study: at most one run for each scheme and draw."""

    labels: Mapping[str, Any]
    entries: list[Entry]
    words: str = ""
    """The labels as a sentence has them."""
    beside: Sequence[Entry] = ()
    """No control, from the runs that a sweep without `none` keeps to measure against."""


def grouped(entries: Iterable[Entry]) -> list[Group]:
    """The points of a study. In each, `none` comes first and yardsticks last."""
    groups = _split(entries, lambda e: (e.varied, e.world, e.draw > 0))
    for finer in (_tuning, lambda entry: str(entry.run.path)):
        groups = [
            part for one in groups for part in (_split(one, finer) if _repeats(one) else [one])
        ]
    labels = _labels(groups)
    listed = [[entry for entry in own if entry.scheme == BASELINE] for own in groups]
    beside = [[] if found else _kept_beside(own) for own, found in zip(groups, listed, strict=True)]
    points = []
    for place, words in enumerate(in_words(labels)):
        own = groups[place]
        if not listed[place]:
            own = [*_shared_baseline(own, listed), *own]
        own = sorted(own, key=lambda e: (e.scheme != BASELINE, _is_yardstick(e)))
        points.append(
            Group(labels[place], own, words, beside[place] or _shared_baseline(own, beside))
        )
    return points


def _shared_baseline(entries: list[Entry], baselines: list[list[Entry]]) -> list[Entry]:
    """The runs of no control at another point that stand for this one too, one for each draw."""

    def judged_by(entry: Entry) -> list[Any]:
        return [entry.uncontrolled, *(entry.settings["control"][key] for key in _OF_THE_OBJECTIVE)]

    if not entries[0].uncontrolled:
        return []
    draws = {entry.draw for entry in entries}
    found = {
        other.draw: other
        for others in reversed(baselines)
        for other in others
        if other.draw in draws and judged_by(other) == judged_by(entries[0])
    }
    return [found[draw] for draw in sorted(found)]


def _kept_beside(entries: list[Entry]) -> list[Entry]:
    for own in _split(entries, lambda entry: entry.scheme):
        try:
            found = [Entry.of(Run(baseline_path(entry.run.path))) for entry in own]
        except InputError:
            continue
        if all(
            (base.scheme, base.world, base.weather) == (BASELINE, entry.world, entry.weather)
            for base, entry in zip(found, own, strict=True)
        ):
            return found
    return []


def _is_yardstick(entry: Entry) -> bool:
    return entry.run.summary["yardstick"]


def _split(entries: Iterable[Entry], key: Callable[[Entry], Any]) -> list[list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(json.dumps(key(entry), sort_keys=True), []).append(entry)
    return list(groups.values())


def _repeats(entries: list[Entry]) -> bool:
    return len({(entry.scheme, entry.draw) for entry in entries}) < len(entries)


def _tuning(entry: Entry) -> Any:
    return entry.settings["control"]


def _labels(groups: list[list[Entry]]) -> list[dict[str, Any]]:
    """What the sweeps varied and then, while two groups look alike, whatever else differs."""
    facts = [_facts(group) for group in groups]
    firsts = [group[0] for group in groups]
    keys = list(dict.fromkeys(key for entry in firsts for key in entry.varied))
    settings = list(dict.fromkeys(key for entry in firsts for key, _ in dotted(entry.settings)))
    for candidates in (["scenario"], ["weather"], settings, ["first_file"]):
        alike: dict[str, list[dict[str, Any]]] = {}
        for own in facts:
            alike.setdefault(json.dumps([own.get(key) for key in keys]), []).append(own)
        keys += [key for key in candidates if any(_differ(key, some) for some in alike.values())]
    return [{key: own.get(key) for key in keys} for own in facts]


def _differ(key: str, facts: list[dict[str, Any]]) -> bool:
    return len({json.dumps(own.get(key)) for own in facts}) > 1


def _facts(group: list[Entry]) -> dict[str, Any]:
    """A setting that tunes each scheme in its own way has all its values."""
    first = group[0]
    each = [dict(dotted(entry.settings)) for entry in group]
    values = {key: {json.dumps(own.get(key)): own.get(key) for own in each} for key in each[0]}
    return {
        "scenario": first.run.summary["name"],
        "weather": "drawn" if first.draw else "recorded",
        "first_file": str(first.run.path),
        **{
            key: list(seen.values()) if len(seen) > 1 else each[0][key]
            for key, seen in values.items()
        },
        **first.varied,
    }


def _days_alike(file: RunFile, actuals: list[Any]) -> bool:
    times = local_times(file)
    by_clock = pd.DataFrame(np.transpose(actuals)[: len(times)]).groupby(times.time)
    return bool((by_clock.max() == by_clock.min()).all(axis=None))


def _arrays(group: h5py.Group) -> list[Any]:
    return [data[()] for member in group.values() for data in member.values()]


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.asarray(part).tobytes())
    return digest.hexdigest()
