"""Hosting capacity under a scheme, by a search over its real closed loop."""

import math
from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.analysis import Run
from twin.analysis.reading import members, opened, slices, step_hours, texts
from twin.analysis.steps import breaches
from twin.planning.capacity import Capacity
from twin.planning.runs import NEW, Runs

_PRECISION = 1.02
_CHECKED_ABOVE = 1.05
"""A closed loop need not get worse steadily, so this much more is run too, and must fail."""
_MOST_DOUBLINGS = 12


class Trial(NamedTuple):
    """One size at one bus."""

    size_mw: float
    curtailed_share: float
    failure: Capacity | None


def controlled_capacities(
    runs: Runs, plant: Mapping[str, Any], guesses_mw: Mapping[str, float], share: float
) -> dict[str, tuple[Capacity, list[Trial]]]:
    """By bus: its capacity, and the sizes tried. All buses' searches go a step at a time together.

    `plant` has the keys of the new device but for its bus and its size.
    """
    searches = {bus: _search(guess_mw) for bus, guess_mw in guesses_mw.items()}
    sizes = {bus: next(search) for bus, search in searches.items()}
    trials: dict[str, list[Trial]] = {bus: [] for bus in searches}
    found = {}
    while sizes:
        labels = {
            bus: f"{bus}-{plant['series']}-{plant['type']}-{size:g}" for bus, size in sizes.items()
        }
        wanted = {labels[bus]: _sized(plant, bus, size) for bus, size in sizes.items()}
        done = runs.of({"as-it-is": None} | wanted)
        for bus, size_mw in list(sizes.items()):
            trials[bus].append(_judged(done[labels[bus]], done["as-it-is"], size_mw, share))
            try:
                sizes[bus] = searches[bus].send(trials[bus][-1].failure)
            except StopIteration as end:
                found[bus] = end.value, sorted(trials[bus], key=lambda trial: trial.size_mw)
                del sizes[bus]
    return {bus: found[bus] for bus in searches}


def _sized(plant: Mapping[str, Any], bus: str, size_mw: float) -> dict[str, Any]:
    size = {"p_mw": -size_mw} if plant["type"] == "injection" else {"rated_mw": size_mw}
    return {**plant, "bus": bus, **size}


def _search(guess_mw: float) -> Generator[float, Capacity | None, Capacity]:
    """Yields each size to try, and is sent what broke there, if anything did."""
    held_mw = 0.0
    size_mw = _rounded(guess_mw)
    failed: dict[float, Capacity] = {}
    while True:
        failure = failed.get(size_mw) or (yield size_mw)
        if failure:
            failed[size_mw] = failure
        else:
            held_mw = size_mw
        above_mw = min((size for size in failed if size > held_mw), default=math.inf)
        if held_mw > guess_mw * 2**_MOST_DOUBLINGS:
            return Capacity(math.inf, "nothing", "", None)
        if above_mw < guess_mw / 2**_MOST_DOUBLINGS:
            return failed[above_mw]._replace(capacity_mw=0.0)
        if above_mw > held_mw * _PRECISION:
            size_mw = _rounded(
                min(2 * held_mw, math.sqrt(held_mw * above_mw)) if held_mw else above_mw / 4
            )
        elif (size_mw := held_mw * _CHECKED_ABOVE) in failed:
            return failed[above_mw]._replace(capacity_mw=held_mw)


def _rounded(size_mw: float) -> float:
    return float(f"{size_mw:.4g}")


def _judged(run: Run, base: Run, size_mw: float, most_share: float) -> Trial:
    """The curtailment that counts is the new plant's, or all that it adds if that is more."""
    with opened(run) as file, opened(base) as base_file:
        plant = members(file, "devices")[NEW]
        own_mwh = float(plant["curtailed_mw"][()].sum()) * step_hours(file)
        available_mwh = own_mwh + float(abs(plant["p_mw"][()]).sum()) * step_hours(file)
        added_mwh = run.summary["curtailed_mwh"] - base.summary["curtailed_mwh"]
        share = max(own_mwh, added_mwh if plant.attrs["generator"] else 0.0) / (
            available_mwh or 1.0
        )
        for name, group in members(file, "networks").items():
            before = members(base_file, "networks")[name]
            names = {
                "bus": [f"bus:{bus}" for bus in group["bus"][()]],
                "branch": texts(group["branch"]),
            }
            for rows in slices(file.steps_done, len(group["bus"]) + len(group["branch"])):
                held = breaches(base_file, before, rows)
                for (kind, table), broken in breaches(file, group, rows).items():
                    if len(new := np.argwhere(broken & ~held[kind, table])):
                        step, place = new[0].tolist()
                        element = names[table][place] if table in names else table
                        return Trial(
                            size_mw,
                            share,
                            Capacity(size_mw, kind, f"{name}:{element}", rows.start + step),
                        )
    curtails = Capacity(size_mw, "curtailment", "", None) if share > most_share + 1e-9 else None
    return Trial(size_mw, share, curtails)
