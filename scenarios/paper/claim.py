"""One statement of the paper's, and what the numbers here make of it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, the criterion that tests it, and what was found."""

    source: str
    """Where the paper makes it."""
    statement: str
    criterion: str
    holds: bool | None
    """None where the numbers cannot test it."""
    evidence: str
    explanation: str = ""
    """Why it fails, or what qualifies it. Empty unless the numbers show that."""
    holds_pooled: bool | None = None
    """For a claim about the schemes: the same criterion, with the networks normalised together."""

    @property
    def verdict(self) -> str:
        """Whether it holds, in the page's words."""
        if self.holds and self.holds_pooled is False:
            return "holds, but not if pooled"
        return {True: "holds", False: "does not hold", None: "not tested"}[self.holds]


def listed(values: Iterable[float], form: str) -> str:
    """Numbers in the format `form`, joined as in a sentence."""
    *first, last = (format(value, form) for value in values)
    return f"{', '.join(first)} and {last}" if first else last


def spread(values: Iterable[float]) -> float:
    """From the least to the greatest, as a share of the greatest size."""
    each = list(values)
    return (max(each) - min(each)) / (max(map(abs, each)) or 1.0)
