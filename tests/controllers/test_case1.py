"""Case 1 against a separate implementation in plain cvxpy, whose figures these are."""

import pytest

FEWER = {"control.scenarios": 100, "control.bins": 50}


@pytest.mark.parametrize(
    ("scheme", "normalise", "solver", "cost", "deviation"),
    [
        ("1", "network", "clarabel", 14_314, 60.1),
        ("2", "system", "clarabel", 13_110, 30.4),
        ("3", "system", "scs", 13_110, 30.4),
        ("4", "network", "scs", 13_221, 33.0),
        ("4", "system", "clarabel", 13_277, 30.2),
        ("mpc", "system", "clarabel", 13_144, 23.4),
    ],
)
def test_schemes_give_the_reference_figures(finished, scheme, normalise, solver, cost, deviation):
    settings = FEWER | {"control.normalise": normalise, "control.solver": solver}
    summary, _ = finished("case1", scheme, **settings)
    assert summary["cost"] == pytest.approx(cost, rel=0.005)
    assert summary["voltage_deviation"] == pytest.approx(deviation, rel=0.02)
    assert summary["voltage_violations"] == summary["fallback_steps"] == 0


def test_no_control_gives_the_reference_figures(finished):
    summary, _ = finished("case1", "none")
    assert summary["cost"] == pytest.approx(13_265.5, rel=1e-4)
    assert summary["voltage_deviation"] == pytest.approx(76.90, rel=1e-4)
    assert summary["voltage_violations"] == 8
    # Each network's objective is 1 on the forecast that normalises it.
    assert summary["objective"] == pytest.approx(2, abs=0.02)
