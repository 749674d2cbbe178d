"""The verdict's logic, on made-up totals."""

import re

import numpy as np
import pandas as pd
import pytest

from twin.studies.ranking import Candidate, beats, ranked
from twin.studies.statistics import called
from twin.studies.verdict import judge, judge_apart


def scheme(name, cost, deviation=10.0, objective=None, at="", **facts):
    """Its objective is by default that of the usual weights, against a cost of 1000."""
    usual = 0.875 * cost / 1000 + 0.125 * deviation / 10
    samples = pd.DataFrame({"objective_adjusted": np.atleast_1d(objective or usual)})
    return Candidate(called(name) + at, name, samples, cost, deviation, **facts)


NONE = scheme("none", 1000.0)


def said(*candidates, unit="day"):
    answer = judge(candidates, unit).answer
    assert 1 <= len(answer) <= 3
    assert not any(re.search(r"\. [A-Z]", sentence) for sentence in answer)
    return answer


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, False),
        ({"cost": 999.5}, False),  # better by only 0.05 %
        ({"cost": 998.0}, True),
        ({"cost": 900.0, "deviation": 10.001}, False),
        ({"deviation": 9.9}, True),
        ({"cost": 900.0, "voltage_violations": 1}, False),
        ({"cost": 900.0, "overloads": 1}, False),
        ({"cost": 900.0, "unserved_mwh": 1.0}, False),
        ({"cost": 900.0, "complete": False}, False),
    ],
)
def test_what_it_takes_to_beat(changes, expected):
    assert beats(scheme("a", **{"cost": 1000.0} | changes), NONE) == expected


def test_more_income_beats_less_and_fewer_violations_beat_more():
    assert beats(scheme("a", -1100.0), scheme("b", -1000.0))
    assert not beats(scheme("a", -1000.5), scheme("b", -1000.0))
    assert beats(NONE, scheme("b", 1000.0, voltage_violations=1))


def test_the_best_is_never_beaten_whatever_the_objective_says():
    random = np.random.default_rng(0)
    for _ in range(100):
        totals = random.integers(1, 4, (5, 4)) - [0, 0, 1, 1]
        field = [
            scheme(f"s{n}", c, d, random.uniform(1, 2), voltage_violations=v, overloads=o)
            for n, (c, d, v, o) in enumerate(totals.tolist())
        ]
        best = totals[int(said(*field)[0][1])]
        assert not ((totals <= best).all(axis=1) & (totals < best).any(axis=1)).any()


def test_a_lower_objective_that_is_beaten_is_explained_in_one_sentence():
    none = scheme("none", 1000.0, objective=2.0, voltage_violations=8)
    facts = {"baseline": none, "weighs_networks_apart": True}
    papers = [scheme(name, 1080.0, 8.0, 1.6, **facts) for name in "312"]
    who, amount, why = said(none, *papers, scheme("4", 990.0, 4.0, 1.9, **facts))
    assert who == "Scheme 4 does best, and keeps every limit."
    assert "saves 10.0 (1.0 %)" in amount and "by 60.0 %" in amount
    assert "avoids the 8 voltage violations" in amount
    assert "Schemes 1, 2 and 3 first because it scales each network" in why
    assert "90.0 (9.1 %) higher than under Scheme 4" in why


def test_ties_are_named_once():
    tied = [scheme(name, 900.0 + n / 100, baseline=NONE) for n, name in enumerate("abc")]
    verdict = judge([NONE, *tied], "day")
    assert verdict.answer[0].startswith("a, b and c tie for best")
    assert len(re.findall(r"\bb\b", " ".join(verdict.answer + verdict.cautions))) == 1


def test_a_tie_with_no_control_is_no_gain():
    assert said(NONE, scheme("a", 999.99, baseline=NONE))[0] == (
        "No scheme does better than no control, which keeps every limit; a only ties with it."
    )


@pytest.mark.parametrize(
    ("changes", "blamed"),
    [
        ({}, True),
        ({"scheduled_for_cost": ()}, False),
        ({"cost": 1100.0, "deviation": 9.0}, False),  # it loses on cost, which P0 does minimise
        ({"baseline": scheme("none", 1000.0, voltage_violations=3)}, False),
    ],
)
def test_p0_is_blamed_only_for_its_own_fault(changes, blamed):
    facts = {"cost": 999.5, "deviation": 60.0, "scheduled_for_cost": ("T",), "baseline": NONE}
    facts |= changes
    answer = said(facts["baseline"], scheme("4", **facts))
    assert ("P0, which schedules T, minimises cost alone" in " ".join(answer)) == blamed
    assert answer[0].startswith("No scheme does better") == (facts["baseline"] is NONE)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"voltage_violations": 3}, "3 voltage violations"),
        ({"overloads": 1}, "1 overload"),
        ({"unserved_mwh": 0.5}, "0.5 MWh of load unserved"),
    ],
)
def test_breaking_a_limit_for_money_does_not_win(fault, words):
    answer = said(scheme("cheat", 500.0, **fault), scheme("sound", 900.0))
    assert answer[0].startswith("sound does best")
    assert answer[2] == f"The objective is lower under cheat, but at the price of {words}."


def test_if_all_break_limits_the_fewest_win_and_are_counted():
    none = scheme("none", 1000.0, voltage_violations=90)
    few = scheme("few", 1050.0, voltage_violations=1, baseline=none)
    who, amount, _ = said(none, few, scheme("many", 900.0, voltage_violations=80))
    assert who == "few does best, although it has 1 voltage violation."
    assert "costs more than no control, by 50.0 (5.0 %)" in amount
    assert "where no control has 90 voltage violations" in amount


def test_a_yardstick_never_wins_and_rules_nobody_out():
    field = [scheme("oracle", 1.0, 1.0, yardstick=True), scheme("b", 950.0), scheme("a", 900.0)]
    assert [one.name for one in ranked(field)] == ["a", "b"]
    assert "oracle is not ranked" in judge(field, "day").cautions[-1]
    assert said(field[0])[0].startswith("There is nothing to rank")


def test_failed_runs_and_a_missing_baseline_are_said():
    failed = Candidate("cut", "cut", complete=False)
    who, amount, _ = said(failed, scheme("a", 900.0), scheme("b", 950.0))
    assert who.startswith("a does best") and who.endswith("incomplete runs: cut.")
    assert "no complete run of `none`" in amount
    assert "cut" in said(failed)[1]


def test_over_draws_only_a_doubt_is_a_caveat():
    first = scheme("a", 900.0, objective=[1.0, 2.0, 3.0])
    close = scheme("b", 950.0, objective=[1.2, 1.9, 3.0])
    assert "a cannot be told apart from b" in said(first, close, unit="draw")[2]
    clear = scheme("b", 950.0, objective=[1.5, 2.5, 3.51])
    assert len(said(first, clear, unit="draw")) == 2
    assert "correlated" in judge([first, clear], "day").cautions[0]
    assert judge([first, clear], "draw").cautions == []
    assert "One day gives no interval" in said(scheme("a", 900.0), scheme("b", 950.0))[2]


def test_a_cheaper_rival_a_fallback_and_unrated_branches_are_said():
    rival = scheme("b", 900.0, 30.0)
    assert "b is cheaper by 50.0" in said(scheme("a", 950.0), rival)[2]
    who, _, caveat = said(scheme("a", 950.0, fallback_steps=2, unrated=True), rival)
    assert "unrated" in who and "fell back in 2 steps" in caveat


def test_a_sweep_whose_best_setting_is_worse_than_doing_nothing():
    points = [scheme("mpc", 1000.0 + n, at=f" at x={n}", baseline=NONE) for n in (20, 40)]
    who, amount, _ = said(*points)
    assert who == "mpc at x=20 is the best setting, but no control does better."
    assert "costs more than no control, by 20.0 (2.0 %)" in amount
    apart = judge_apart("Other weights.", [[one] for one in points]).answer
    assert apart[1].startswith("The cheapest setting, mpc at x=20, costs more than no control")
    both = judge_apart("Other weights.", [[NONE, one] for one in points]).answer
    assert both[1] == "Scheme none does best at every point." and len(both) == 3


def test_an_amount_has_its_currency():
    none = scheme("none", 1000.0, currency="EUR")
    assert "saves 100.0 EUR (10.0 %)" in said(none, scheme("a", 900.0, baseline=none))[1]
