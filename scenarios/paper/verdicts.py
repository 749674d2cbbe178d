"""All the paper's claims, by the case that they are tried on."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from .claim import Claim
from .findings import Case, Findings
from .model_claims import accuracy_claims, effort_claims, no_violations, small_errors, speed_claims
from .scheme_claims import four_is_best, scheme_claims
from .sweep_claims import sweep_claims


def judged(findings: Findings) -> dict[str, list[Claim]]:
    """Every claim with its verdict, by case."""
    first = findings.case1
    second = findings.case2
    return {
        "case1": [
            *accuracy_claims(first.accuracy),
            *speed_claims(first),
            *sweep_claims(findings.sweep),
            *_also_pooled(scheme_claims, first),
            *effort_claims(first),
        ],
        "case2": [
            small_errors("Fig. 14", second.accuracy),
            no_violations("VI-D-1", second.accuracy),
            *_also_pooled(_best_of_all, second),
            *effort_claims(second),
        ],
    }


def _best_of_all(case: Case) -> list[Claim]:
    return [four_is_best("Figs. 15, 16", case, ("1", "2", "3"), "the other three")]


def _also_pooled(claims: Callable[[Case], Iterable[Claim]], case: Case) -> list[Claim]:
    both = zip(claims(case), claims(replace(case, schemes=case.pooled)), strict=True)
    return [replace(claim, holds_pooled=pooled.holds) for claim, pooled in both]
