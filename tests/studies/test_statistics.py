"""The statistics against scipy and against sums done by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from twin.studies.statistics import estimate, paired, share, spread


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
