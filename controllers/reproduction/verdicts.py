"""All the paper's claims, by the case that they are tried on."""

from .claim import Claim
from .findings import Findings
from .model_claims import accuracy_claims, effort_claims, no_violations, small_errors, speed_claims
from .scheme_claims import four_is_best, scheme_claims
from .sweep_claims import sweep_claims


def judged(findings: Findings) -> dict[str, list[Claim]]:
    first, second = findings.case1, findings.case2
    return {
        "case1": [
            *accuracy_claims(first.accuracy),
            *speed_claims(first),
            *sweep_claims(findings.sweep),
            *scheme_claims(first),
            *effort_claims(first),
        ],
        "case2": [
            small_errors("Fig. 14", second.accuracy),
            no_violations("VI-D-1", second.accuracy),
            four_is_best("Figs. 15, 16", second, ("1", "2", "3"), "the other three"),
            *effort_claims(second),
        ],
    }
