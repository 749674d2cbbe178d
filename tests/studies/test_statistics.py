"""The statistics against scipy and against sums done by hand, and the verdict's wording."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from twin.studies.statistics import estimate, paired, share, spread
from twin.studies.verdict import Contender, answer, cautions


def samples(objective, cost=None, violations=0):
    return pd.DataFrame(
        {
            "objective_adjusted": objective,
            "cost_adjusted": 100.0 if cost is None else cost,
            "voltage_deviation": 2.0,
            "voltage_violations": violations,
            "overloads": 0,
        }
    )


def contender(name, objective, cost=None, **counts):
    return Contender(name, name, samples(objective, cost), **counts)


def said(*contenders, unit="draw"):
    return " ".join([*answer([*contenders], unit), *cautions([*contenders])])


def test_an_interval_by_hand():
    half = 4.302653 / math.sqrt(3)  # t(0.975, 2) from a table, and a deviation of 1
    assert estimate([1, 2, 3]) == pytest.approx((2, 2 - half, 2 + half))


@pytest.mark.parametrize("count", [2, 5, 40])
@pytest.mark.parametrize("shift", [0.0, 0.5, -20.0])
def test_a_difference_is_scipys_paired_test(count, shift):
    first, noise = np.random.default_rng(count).normal(size=(2, count)) * [[50], [1]]
    second = first + noise + shift
    found, test = paired(pd.Series(first), pd.Series(second)), stats.ttest_rel(first, second)
    assert (found["low"], found["high"]) == pytest.approx(tuple(test.confidence_interval(0.95)))
    assert found["told_apart"] == (test.pvalue < 0.05)


def test_samples_are_paired_by_name_and_one_pair_has_no_interval():
    found = paired(pd.Series({1: 5.0, 2: 9.0}), pd.Series({2: 7.0, 3: 0.0}))
    assert (found["pairs"], found["difference"], found["told_apart"]) == (1, 2, False)
    assert math.isnan(found["low"])


def test_a_steady_difference_within_the_solvers_tolerance_tells_nothing_apart():
    values = pd.Series([1.0, 2.0, 3.0])
    found = paired(values + 1e-9, values)
    assert (found["same"], found["told_apart"]) == (True, False)


def test_the_worst_sample_and_the_chance_of_a_violation():
    found = spread(samples([1.0, 4.0, 2.0, 1.0], violations=[0, 0, 7, 0]))
    assert (found["worst"], found["worst_sample"], found["violation_chance"]) == (4, 1, 0.25)


def runs(*objectives, **changes):
    usual = {"totals_complete": True, "unserved_mwh": 0.0} | changes
    return [usual | {"draw": n, "objective_adjusted": v} for n, v in enumerate(objectives)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (0.75, None)),  # a ratio of sums: the mean of the ratios would be 0.5
        ({"oracle": None}, (None, "oracle was not run")),
        ({"oracle": runs(10, 20)}, (None, "oracle gains nothing over none")),
        ({"mpc": runs(9)}, (None, "the totals of mpc are incomplete")),
        (
            {"oracle": runs(9, 17, totals_complete=False)},
            (None, "the totals of oracle are incomplete"),
        ),
        ({"none": runs(10, 20, unserved_mwh=1)}, (None, "load went unserved under Scheme none")),
    ],
)
def test_the_share_and_when_it_is_withheld(changes, expected):
    usual = {"none": runs(10, 20), "mpc": runs(10, 17), "oracle": runs(9, 17)}
    assert share("mpc", {k: v for k, v in (usual | changes).items() if v}) == expected


def test_a_yardstick_never_wins():
    text = said(
        contender("oracle", [0.0, 0.1], yardstick=True),
        contender("a", [1.0, 1.1]),
        contender("b", [2.0, 2.1]),
    )
    assert text.startswith("a has the lowest objective")
    assert "a is ahead of b" in text
    assert "oracle is not ranked: it is a yardstick" in text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"voltage_violations": 3}, "3 voltage violations"),
        ({"overloads": 1}, "1 overload"),
        ({"unserved_mwh": 0.5}, "0.5 MWh of load unserved"),
    ],
)
def test_breaking_a_limit_does_not_win(fault, words):
    cheat = contender("cheat", [1.0, 1.1], **fault)
    text = said(cheat, contender("sound", [2.0, 2.1]))
    assert text.startswith("sound has the lowest objective of those that kept every limit")
    assert f"That of cheat is lower, but with {words}." in text
    assert "ahead" not in text
    assert said(cheat, contender("worse", [2.0, 2.1], **fault)).startswith("No deployable scheme")


def test_what_cannot_be_told_apart_is_said():
    close = (contender("a", [1.0, 2.0, 3.0]), contender("b", [1.2, 1.9, 3.0]))
    assert "a cannot be told apart from b" in said(*close)
    assert "correlated" in said(*close, unit="day")
    assert "correlated" not in said(*close)
    assert "One day gives no interval" in said(
        contender("a", [1.0]), contender("b", [2.0]), unit="day"
    )


def test_a_cheaper_scheme_than_the_best_is_named():
    text = said(contender("a", [1.0], cost=150), contender("b", [2.0], cost=100))
    assert "b also kept every limit and costs 50.0 less" in text


def test_incomplete_totals_are_not_ranked():
    text = said(
        contender("cut", [0.1], complete=False), contender("a", [1.0]), contender("b", [2.0])
    )
    assert text.startswith("a has the lowest")
    assert "diverged: cut." in text


def test_a_scheme_that_is_better_on_both_totals_is_not_said_to_trade_one_for_the_other():
    steadier = Contender("b", "b", samples([2.0], [90.0]).assign(voltage_deviation=1.0))
    assert "b is better on both totals" in said(contender("a", [1.0]), steadier)
    assert "has more voltage deviation" in said(contender("a", [1.0]), contender("b", [2.0], 90.0))


def test_a_near_tie_on_one_day_is_said():
    rivals = contender("b", [1.00005]), contender("c", [1.01])
    assert "a all but ties with b: within" in said(contender("a", [1.0]), *rivals)
