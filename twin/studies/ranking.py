"""Which scheme beats which, and the order in which a study recommends them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from twin.analysis.remarks import counted, listed
from twin.studies.statistics import BASELINE, JUDGED, NOISE

NOTICEABLE = 1e-3
"""A total must differ by more than this share to count as better."""
_TIED_OBJECTIVE = 1e-4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scheme, or a scheme at one point of a sweep.

    `cost` (adjusted) and `deviation` are means over its whole runs, and the counts are sums.
    """

    name: str
    scheme: str
    samples: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Its figures for each day or draw."""
    cost: float = float("nan")
    deviation: float = float("nan")
    voltage_violations: int = 0
    overloads: int = 0
    unserved_mwh: float = 0.0
    fallback_steps: int = 0
    yardstick: bool = False
    complete: bool = True
    unrated: bool = False
    same_weather: bool = False
    """Whether all its samples had the same weather."""
    weighs_networks_apart: bool = False
    scheduled_for_cost: tuple[str, ...] = ()
    """The devices that a day-ahead plan moved for cost alone."""
    warnings: tuple[str, ...] = ()
    """Sentences on why its adjusted cost may be wrong."""
    currency: str | None = None
    period: str = "over the run"
    """What its totals cover, as the end of a sentence."""
    baseline: "Candidate | None" = None
    """No control, with the same inputs and complete totals."""

    @property
    def is_baseline(self) -> bool:
        """Whether this is no control."""
        return self.scheme == BASELINE

    @cached_property
    def objective(self) -> float:
        """The mean adjusted objective of its samples."""
        return float(self.samples[JUDGED].mean())

    @cached_property
    def breaches(self) -> tuple[float, int]:
        """Unserved load to three digits, then broken limits. Less is better."""
        return float(f"{self.unserved_mwh:.3g}"), self.voltage_violations + self.overloads

    @property
    def faults(self) -> str:
        """Its breaches in words. Empty if it kept every limit and served all load."""
        found = {
            counted(self.voltage_violations, "voltage violation"): self.voltage_violations,
            counted(self.overloads, "overload"): self.overloads,
            f"{self.unserved_mwh:,.3g} MWh of load unserved": self.unserved_mwh,
        }
        return listed([text for text, amount in found.items() if amount])


def beats(one: Candidate, other: Candidate) -> bool:
    """Whether `one` is no worse on any count, and better on one by more than 0.1 %.

    The counts are adjusted cost, voltage deviation, voltage violations and overloads. Incomplete
    totals decide nothing, and nor does a cost that is lower because more load went unserved.
    """
    if not (one.complete and other.complete) or one.breaches[0] > other.breaches[0]:
        return False
    pairs = list(zip(_counts(one), _counts(other), strict=True))
    no_worse = all(own - theirs <= NOISE * abs(theirs) for own, theirs in pairs)
    return no_worse and any(theirs - own > NOTICEABLE * abs(theirs) for own, theirs in pairs)


def ties(one: Candidate, other: Candidate) -> bool:
    """Whether every count is within 0.1 %, and the objective within 0.01 %."""
    pairs = zip(_counts(one), _counts(other), strict=True)
    return (
        all(abs(own - theirs) <= NOTICEABLE * min(abs(own), abs(theirs)) for own, theirs in pairs)
        and abs(one.objective - other.objective) <= _TIED_OBJECTIVE * abs(other.objective)
        and one.breaches[0] == other.breaches[0]
    )


def ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that can be deployed and have complete totals, the best first.

    Any that another of them beats come last. Fewer breaches come first, then a lower objective.
    """
    eligible = [one for one in candidates if one.complete and not one.yardstick]

    def place(one: Candidate) -> tuple[bool, tuple[float, int], float]:
        return any(beats(other, one) for other in eligible), one.breaches, one.objective

    return sorted(eligible, key=place)


def _counts(one: Candidate) -> tuple[float, ...]:
    return one.cost, one.deviation, one.voltage_violations, one.overloads
