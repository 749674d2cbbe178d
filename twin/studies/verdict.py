"""What a study shows, and what it does not, in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from twin.analysis.remarks import counted
from twin.studies.statistics import BASELINE, JUDGED, paired

_MOST_NAMED = 6
_NOTICEABLE = 1e-3
_NEAR_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Contender:
    """A scheme, or a scheme at one point of a sweep. Its counts are sums over its runs."""

    name: str
    scheme: str
    samples: pd.DataFrame
    yardstick: bool = False
    complete: bool = True
    voltage_violations: int = 0
    overloads: int = 0
    fallback_steps: int = 0
    unserved_mwh: float = 0.0
    alike: bool = False
    """Whether all its samples had the same weather."""

    @property
    def score(self) -> float:
        return float(self.samples[JUDGED].mean())

    @property
    def faults(self) -> str:
        """Empty if it kept every limit and served all load."""
        found = {
            counted(self.voltage_violations, "voltage violation"): self.voltage_violations,
            counted(self.overloads, "overload"): self.overloads,
            f"{self.unserved_mwh:,.3g} MWh of load unserved": self.unserved_mwh,
        }
        return ", ".join(text for text, amount in found.items() if amount)


def answer(contenders: list[Contender], unit: str) -> Iterator[str]:
    """Which did best, and which cannot be told from it."""
    ranked = sorted((c for c in contenders if c.complete and not c.yardstick), key=_score)
    if len(ranked) < 2:
        which = f"only {ranked[0].name}" if ranked else "no scheme"
        yield f"There is nothing to rank: {which} both can be deployed and has complete totals."
        return
    best = next((one for one in ranked if not one.faults), ranked[0])
    if best.faults:
        yield (
            f"No deployable scheme kept every limit and served all load. {best.name} has the "
            f"lowest objective, but with {best.faults}."
        )
    elif best is ranked[0]:
        yield f"{best.name} has the lowest objective, and kept every limit."
    else:
        yield (
            f"{best.name} has the lowest objective of those that kept every limit. That of "
            f"{ranked[0].name} is lower, but with {ranked[0].faults}."
        )
    rivals = [one for one in ranked if one is not best]
    baselines = [one for one in rivals if one.scheme == BASELINE]
    if len(baselines) == 1:
        yield _against_baseline(best, baselines[0], unit)
    yield from _cheaper(best, [one for one in ranked if not one.faults], unit)
    yield from _certainty(best, rivals, unit)


def cautions(contenders: list[Contender]) -> Iterator[str]:
    """What was broken, what fell back, and what was left out of the ranking."""
    if faulty := [f"{one.name} ({one.faults})" for one in contenders if one.faults]:
        yield f"Not every limit was kept under {_listed(faulty)}."
    fell = [one for one in contenders if one.fallback_steps]
    if fell:
        each = [f"{one.name} ({counted(one.fallback_steps, 'step')})" for one in fell]
        yield f"The controller fell back under {_listed(each)}."
    if not faulty and not fell and all(one.complete for one in contenders):
        yield "No limit was broken in any run, and no step fell back."
    if partial := [one.name for one in contenders if not one.complete]:
        yield (
            f"Not ranked, since a run is missing, unfinished or has steps that diverged: "
            f"{_listed(partial)}."
        )
    for scheme in dict.fromkeys(one.scheme for one in contenders if one.yardstick):
        yield f"{scheme} is not ranked: it is a yardstick with foresight, and cannot be deployed."


def _score(contender: Contender) -> float:
    return contender.score


def _cost(contender: Contender) -> float:
    return float(contender.samples["cost_adjusted"].mean())


def _deviation(contender: Contender) -> float:
    return float(contender.samples["voltage_deviation"].mean())


def _cheaper(best: Contender, sound: list[Contender], unit: str) -> Iterator[str]:
    cheaper = [one for one in sound if _cost(best) - _cost(one) > _NOTICEABLE * abs(_cost(best))]
    steadier = [one for one in cheaper if _deviation(one) < _deviation(best)]
    if not cheaper:
        return
    rival = min(steadier or cheaper, key=_cost)
    saving = f"costs {_number(_cost(best) - _cost(rival))} less {_per(unit)}"
    if steadier:
        yield (
            f"But {rival.name} is better on both totals: it {saving}, has less voltage deviation, "
            "and also kept every limit. It is behind only by the objective's weights."
        )
    else:
        yield f"{rival.name} also kept every limit and {saving}, but has more voltage deviation."


def _per(unit: str) -> str:
    return "a day" if unit == "day" else "a run"


def _against_baseline(best: Contender, baseline: Contender, unit: str) -> str:
    parts = []
    for figure, words in (("cost_adjusted", "cost"), ("voltage_deviation", "voltage deviation")):
        base = baseline.samples[figure].mean()
        gap = best.samples[figure].mean() - base
        percent = f" ({abs(gap / base):.1%})".replace("%", " %") if base > 0 else ""
        way = "higher" if gap > 0 else "lower"
        parts.append(f"{words} is {way} by {_number(abs(gap))} {_per(unit)}{percent}")
    return f"Against {baseline.name}, its {' and its '.join(parts)}."


def _certainty(best: Contender, rivals: list[Contender], unit: str) -> Iterator[str]:
    tests = {one.name: paired(best.samples[JUDGED], one.samples[JUDGED]) for one in rivals}
    if same := [name for name, test in tests.items() if test["same"]]:
        yield f"{best.name} cannot be told apart from {_listed(same)}: the objective is the same."
    tests = {name: test for name, test in tests.items() if not test["same"]}
    if not tests:
        return
    count = len(best.samples)
    if count < 2 or best.alike:
        gaps = {name: abs(test["difference"]) for name, test in tests.items()}
        if near := [name for name, gap in gaps.items() if gap < _NEAR_TIE * abs(best.score)]:
            yield f"{best.name} all but ties with {_listed(near)}: within 0.01 % on the objective."
    if count > 1 and best.alike:
        yield (
            f"Every {unit} has the same weather, so there is no interval, and this cannot tell "
            "them apart on other weather. Use series with dates, or --runs N with `error` models."
        )
        return
    if count < 2:
        yield (
            f"One {unit} gives no interval, so this cannot tell them apart on other weather. "
            + ("Run more days, or add --runs N." if unit == "day" else "Raise --runs.")
        )
        return
    over = f"Over {counted(count, unit)}, {best.name}"
    if close := [name for name, test in tests.items() if not test["told_apart"]]:
        yield (
            f"{over} cannot be told apart from {_listed(close)}: the 95 % interval of the "
            "difference includes zero."
        )
    if beaten := [n for n, test in tests.items() if test["told_apart"] and test["difference"] < 0]:
        yield f"{over} is ahead of {_listed(beaten)} by more than the 95 % interval."
    if unit == "day":
        yield "Days in a row can be correlated, which makes these intervals too narrow."


def _number(value: float) -> str:
    return f"{value:,.1f}" if value >= 10 else f"{value:.3g}"


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last
