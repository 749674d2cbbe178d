"""Each verdict and each explanation must follow the numbers, both ways."""

from dataclasses import replace

import pytest

from twin_scenarios.paper import published
from twin_scenarios.paper.closed_loops import Setting
from twin_scenarios.paper.model_claims import accuracy_claims, effort_claims, speed_claims
from twin_scenarios.paper.scheme_claims import scheme_claims
from twin_scenarios.paper.sweep_claims import sweep_claims
from twin_scenarios.paper.verdicts import judged


def verdicts(claims):
    return [claim.holds for claim in claims]


def with_checks(checks, **changes):
    return {q: {n: replace(c, **changes) for n, c in each.items()} for q, each in checks.items()}


@pytest.fixture
def as_published(findings):
    """Case 1 with the paper's Table V, and the transfers that its text describes."""
    schemes = {
        scheme: replace(
            outcome,
            cost=published.COST[scheme],
            deviation=published.DEVIATION[scheme],
            sent_mwh=2.0 if scheme == "4" else -20.0,
        )
        for scheme, outcome in findings.case1.schemes.items()
    }
    return replace(findings.case1, schemes=schemes, pooled=schemes)


def test_the_papers_own_table_five_passes_every_criterion(as_published):
    assert all(claim.holds and not claim.explanation for claim in scheme_claims(as_published))


def test_schemes_that_do_nothing_pass_none(findings):
    idle = dict.fromkeys(findings.case1.schemes, findings.case1.schemes["none"])
    claims = [*scheme_claims(replace(findings.case1, schemes=idle, pooled=idle))]
    assert verdicts(claims) == [False] * 7
    assert [c.explanation for c in claims if c.explanation] == [
        "The three all but coincide: their costs lie within 0.000%."
    ]


def test_the_normalisers_are_blamed_only_if_pooling_changes_the_answer(findings, as_published):
    cheap = replace(as_published.schemes["4"], cost={"N1": 13000.0})
    pooled = as_published.schemes | dict.fromkeys("123", cheap)
    claims = [*scheme_claims(replace(as_published, pooled=pooled))]
    blamed = ["pooled" in claim.explanation for claim in claims]
    assert blamed == [True, False, True, True, False, False, False]

    for schemes, expected in [(pooled, 3), (as_published.schemes, 0)]:
        found = judged(replace(findings, case1=replace(as_published, pooled=schemes)))["case1"]
        flagged = [c for c in found if c.verdict == "holds, but not if pooled" and c.explanation]
        assert len(flagged) == expected


def test_accuracy_verdicts(findings):
    ours = findings.case1.accuracy
    claims = [*accuracy_claims(ours)]
    assert verdicts(claims) == [True, True, True, False, True]
    assert "clear of the voltage limits" in claims[3].explanation

    bad = with_checks(
        ours.once, average_error=0.02, maximum_error=0.2, violated_percent=100.0, clearance=-0.01
    )
    claims = [*accuracy_claims(replace(ours, once=bad, unlimited=bad))]
    assert verdicts(claims) == [False, False, False, True, False]
    assert not any(claim.explanation for claim in claims)


def test_an_idle_converter_tests_no_prediction(findings):
    idle = replace(findings.case1.accuracy, largest_move=1e-6)
    assert verdicts(accuracy_claims(idle))[:2] == [None, None]


@pytest.mark.parametrize(
    ("quick", "slow", "step_s", "expected"),
    [(1.0, 100.0, 5.0, [True] * 4), (1.0, 1.5, 600.0, [False] * 4)],
)
def test_speed_verdicts(findings, quick, slow, step_s, expected):
    case = findings.case1
    efforts = {
        problem: {
            k: replace(e, seconds=quick if k == "equivalent" else slow) for k, e in by.items()
        }
        for problem, by in case.efforts.items()
    }
    case = replace(case, efforts=efforts, schemes={"4": replace(case.schemes["4"], step_s=step_s)})
    assert verdicts([*speed_claims(case), *effort_claims(case)]) == expected


@pytest.mark.parametrize("power", [1, -1])
def test_sweep_verdicts(findings, power):
    """With 1, the trends are the paper's. With -1 they are reversed, and far stronger."""

    def setting(scenarios, per_bin):
        more = float(scenarios * scenarios // per_bin) ** power
        slow = more ** (1e-4 if power > 0 else 1)
        outcome = replace(
            findings.sweep[0].outcome,
            cost={"N1": slow},
            deviation={"N1": slow},
            power_range_mw=1 / more,
            soc_range=1 / more,
            day_ahead_s=more,
        )
        return Setting(scenarios, per_bin, scenarios // per_bin, outcome)

    sweep = [setting(n, k) for n in (200, 1000, 3000) for k in (2, 20, 100)]
    assert verdicts(sweep_claims(sweep)) == [power > 0] * 6
    assert verdicts(sweep_claims(sweep[:1]))[1:] == [None] * 5
