"""How much of the paper's work to do."""

from dataclasses import dataclass
from typing import Self

from . import published

_TIMED = 30
"""The paper times the detailed model on 100. The average needs far fewer."""


@dataclass(frozen=True)
class Size:
    """How many Monte Carlo scenarios each part of the reproduction uses."""

    scenarios: int
    """Monte Carlo days for each plan of a comparison."""
    checked: int
    """Those on which the equivalent model is checked."""
    timed: int
    """Those solved one at a time, for the clock."""
    swept: tuple[int, ...]
    per_bin: tuple[int, ...] = published.SWEEP_SCENARIOS_PER_BIN

    @classmethod
    def of(cls, scenarios: int) -> Self:
        """Every count in proportion to Table V's."""

        def scaled(count: int) -> int:
            return max(round(count * scenarios / published.SCENARIOS), 1)

        swept = tuple(dict.fromkeys(map(scaled, published.SWEEP_SCENARIOS)))
        return cls(scenarios, scaled(published.MODEL_SCENARIOS), scaled(_TIMED), swept)

    @property
    def full(self) -> bool:
        """Whether these are the paper's own counts."""
        return self == self.of(published.SCENARIOS)


def bins_for(scenarios: int, per_bin: int = 2) -> int:
    """The number of error bins that gives each `per_bin` scenarios."""
    return max(scenarios // per_bin, 1)
