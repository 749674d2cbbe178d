"""Day-ahead plans against brute force, on a line whose flow has a closed form."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from twin.plugins import Plugins
from twin_controllers.algorithms.paths import Budget, nearest_path
from twin_controllers.stages.scenarios import monte_carlo, typical_days

R_PU, X_PU, STEP_MVAR, STEPS = 0.03, 0.02, 0.1, 20
LOAD_MW, LOAD_MVAR = 1.0, 0.8


def line_flow(load, mvar):
    """Import and far-end voltage of one line from a 1 pu bus, by the DistFlow quadratic."""
    p, q = LOAD_MW * load, LOAD_MVAR * load - mvar
    half = 0.5 - (R_PU * p + X_PU * q)
    squared = half + np.sqrt(half**2 - (R_PU**2 + X_PU**2) * (p**2 + q**2))
    return p + R_PU * (p**2 + q**2) / squared, np.sqrt(squared)


@pytest.fixture(scope="module")
def skewed(first_day, tmp_path_factory):
    """A bank that cannot move, and a load that past days say is mostly above its forecast."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 100 * R_PU, 100 * X_PU, 0.0, 9.0)
    pp.create_load(net, 1, LOAD_MW, LOAD_MVAR)
    actual = np.repeat([1.1, 1.2, 1.7] * 10 + [1.0], 24)
    times = pd.date_range("2024-01-01", periods=len(actual), freq="h")
    table = pd.DataFrame({"time": times, "forecast": 1.0, "actual": actual, "price": 80.0})
    load = {"day_ahead": "forecast", "actual": "actual", "error": {"model": "history"}}
    bank = {"step_mvar": STEP_MVAR, "steps": STEPS, "switchings_per_day": 0}
    scenario = {
        "time": {"start": "2024-01-31", "step_minutes": 60},
        "series": {"load": {"file": table, **load}, "price": {"file": table, "column": "price"}},
        "networks": {"A": {"grid": net, "load": "load", "price": "price"}},
        "devices": {"C": {"type": "scb", "bus": "A:1", "voltage_dependent": False, **bank}},
        "control": {"typical_days": 3, "voltage_margin_pu": 0.0},
    }
    return lambda v_min: first_day(scenario, **{"networks.A.v_min_pu": v_min})


def planned_step(day, scheme):
    plan = Plugins().controller(scheme)(day.system.view).plan(day, day.cache.method)
    (step,) = {setpoint.step for setpoint in plan.schedules["C"]}
    return step


@pytest.mark.parametrize("v_min", [0.9, 0.953])
def test_schemes_1_2_and_3_differ_and_each_matches_brute_force(skewed, v_min):
    day = skewed(v_min)
    days, probabilities = typical_days(day.system.view, 0, monte_carlo(day.system.view, 0))
    assert sorted(days["load"][:, 0]) == pytest.approx([1.1, 1.2, 1.7])

    def best(loads, score):
        bought, vm_pu = line_flow(loads, STEP_MVAR * np.arange(STEPS + 1)[:, None])
        return int(np.where(vm_pu.min(axis=1) >= v_min, score(bought), np.inf).argmin())

    expected = [
        best(np.ones(1), lambda bought: bought[:, 0]),
        best(days["load"][:, 0], lambda bought: bought @ probabilities),
        best(np.linspace(1.1, 1.7, 61), lambda bought: bought.max(axis=1)),
    ]
    assert len(set(expected)) == (3 if v_min == 0.9 else 2)
    assert [planned_step(day, scheme) for scheme in "123"] == expected


def test_scheme_3_keeps_the_limits_in_every_corner(first_day, tiny_scenario):
    scenario = tiny_scenario(load=np.ones(24), wind=np.full(24, 0.5))
    scenario["series"]["load"] = scenario["series"]["load"] | {
        "column": None,
        "day_ahead": "load",
        "error": {"model": "uniform", "range": 0.3},
    }
    scenario["devices"] = {
        "WT": {"type": "wind", "bus": "A:3", "rated_mw": 1.0, "series": "wind"},
        "C": scenario["devices"]["SCB"] | {"bus": "A:3", "steps": 20, "switchings_per_day": 0},
    }
    scenario["networks"]["A"] |= {"v_min_pu": 0.992}
    day = first_day(scenario, **{"control.voltage_margin_pu": 0.0})
    step = planned_step(day, "3")

    def lowest(step):
        net, found = day.system.view.networks["A"].net, []
        for load, wind in itertools.product((0.7, 1.3), (0.4, 0.6)):
            trial = copy.deepcopy(net)
            trial.load[["p_mw", "q_mvar"]] *= load
            pp.create_sgen(trial, 3, wind)
            pp.create_shunt(trial, 3, -0.1 * step)
            pp.runpp(trial, numba=False)
            found.append(trial.res_bus.vm_pu.min())
        return min(found)

    assert lowest(step - 1) < 0.992 <= lowest(step)


@pytest.mark.parametrize("seed", range(20))
def test_rounding_matches_brute_force(seed):
    random = np.random.default_rng(seed)
    target, budget = random.uniform(-1.5, 2.5, 5), int(random.integers(0, 5))
    start = [None, -1, 2][seed % 3]
    paths = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    moves = abs(np.diff(paths)).sum(axis=1) + (0 if start is None else abs(paths[:, 0] - start))
    allowed = paths[moves <= budget]
    best = allowed[((allowed - target) ** 2).sum(axis=1).argmin()]
    assert list(
        nearest_path(target, Budget(range(-1, 3), start, budget, budget), [0] * len(target))
    ) == list(best)
