"""Means, paired differences and shares of the oracle's gain, from plain tables."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

JUDGED = "objective_adjusted"
"""What schemes are ranked by: the objective, with the change in stored energy charged."""
COMPARED = (JUDGED, "cost_adjusted", "voltage_deviation")
BASELINE = "none"
YARDSTICK = "oracle"
NOISE = 1e-6
"""A difference below this share of a figure is the solvers' tolerance, and no result."""


class Estimate(NamedTuple):
    """A mean with its 95 % interval. That of fewer than two values is NaN."""

    mean: float
    low: float
    high: float


def estimate(values: ArrayLike, alike: bool = False) -> Estimate:
    """By Student's t, which takes the values as independent.

    `alike` says that all had the same weather. They then count as one, and give no interval.
    """
    array = np.asarray(values, float)
    if alike or len(array) < 2:
        return Estimate(float(array.mean()) if len(array) else math.nan, math.nan, math.nan)
    mean = float(array.mean())
    half = float(stdtrit(len(array) - 1, 0.975) * array.std(ddof=1) / math.sqrt(len(array)))
    return Estimate(mean, mean - half, mean + half)


def paired(first: pd.Series, second: pd.Series, alike: bool = False) -> dict[str, Any]:
    """`first` less `second`, over the samples that both have."""
    gaps = (first - second).dropna()
    mean, low, high = estimate(gaps, alike)
    noise = NOISE * float(second.abs().mean()) if len(gaps) else 0.0
    return {
        "pairs": len(gaps),
        "difference": mean,
        "low": low,
        "high": high,
        "same": bool(len(gaps) and gaps.abs().max() <= noise),
        "told_apart": bool(low > noise or high < -noise),
    }


def differences(samples: Mapping[str, pd.DataFrame], alike: bool) -> list[dict[str, Any]]:
    """Each scheme against each that comes before it."""
    return [
        {"scheme": name, "against": other, "figure": figure}
        | paired(samples[name][figure], samples[other][figure], alike)
        for other, name in itertools.combinations(samples, 2)
        for figure in COMPARED
    ]


def spread(samples: pd.DataFrame, alike: bool = False) -> dict[str, Any]:
    """One scheme's means over its days or draws, its worst one, and how often a limit broke."""
    row: dict[str, Any] = {"samples": len(samples)}
    for figure in COMPARED:
        names = (figure, f"{figure}_low", f"{figure}_high")
        row |= dict(zip(names, estimate(samples[figure], alike), strict=True))
    broken = samples["voltage_violations"] + samples["overloads"] > 0
    return row | {
        "worst": float(samples[JUDGED].max()),
        "worst_sample": samples[JUDGED].idxmax() if len(samples) else None,
        "violation_chance": float(broken.mean()),
    }


def share(
    scheme: str, summaries: Mapping[str, Sequence[Mapping[str, Any]]]
) -> tuple[float | None, str | None]:
    """A scheme's gain over `none` as a share of the oracle's, or else why it is withheld.

    `summaries` has each scheme's runs, one for each draw.
    """
    if missing := [name for name in (BASELINE, YARDSTICK) if name not in summaries]:
        return None, f"{' and '.join(missing)} {'was' if len(missing) == 1 else 'were'} not run"
    draws = {run["draw"] for runs in summaries.values() for run in runs}
    totals = {}
    for name in (BASELINE, YARDSTICK, scheme):
        runs = summaries[name]
        if len(runs) < len(draws) or not all(run["totals_complete"] for run in runs):
            return None, f"the totals of {called(name)} are incomplete"
        if any(run["unserved_mwh"] > 0 for run in runs):
            return None, f"load went unserved under {called(name)}"
        totals[name] = math.fsum(run[JUDGED] for run in runs)
    possible = totals[BASELINE] - totals[YARDSTICK]
    if possible <= NOISE * abs(totals[BASELINE]):
        return None, f"{YARDSTICK} gains nothing over {BASELINE}"
    return (totals[BASELINE] - totals[scheme]) / possible, None


def called(scheme: str) -> str:
    """In a sentence, a bare number would read as a figure, and a bare "none" as no scheme."""
    return f"Scheme {scheme}" if scheme.isdecimal() or scheme == BASELINE else scheme
