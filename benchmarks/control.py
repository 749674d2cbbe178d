"""The day-ahead stage and an intraday step of Scheme 4 on Case 1, against plain cvxpy."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import twin
from twin.model.controller import Plan
from twin.model.view import View
from twin.network.objective import Objective
from twin.scenario import load_scenario
from twin_controllers.schemes.ranged import Ranged
from twin_controllers.stages.day_ahead import PLAN_TOLERANCE
from twin_controllers.stages.ranges import Balancer
from twin_controllers.stages.scenarios import monte_carlo
from twin_controllers.state import ModelCache, SystemState

from . import plain
from .measuring import Row, in_turn, seconds

_SAMPLE = 8
_CHUNK = 25


def _first_day(view: View) -> SystemState:
    cache = ModelCache(view)
    return SystemState.of_day(cache, 0, cache.system(()).initial_states())


def day_ahead() -> Iterator[Row]:
    view = View.of(load_scenario("case1"))
    scenarios, plans, theirs = monte_carlo(view, 0), [], []

    def plan() -> None:
        day = _first_day(view)  # with nothing compiled yet
        plans.append(Ranged(view).plan(day, replace(day.cache.method, tolerance=PLAN_TOLERANCE)))

    def sample() -> None:
        banks = {n: np.array([s.step for s in each]) for n, each in plans[0].schedules.items()}
        days = [{name: values[k] for name, values in scenarios.items()} for k in range(_SAMPLE)]
        theirs[:] = [plain.balance(view, day, banks) for day in days]

    ours, sampled = in_turn(3, partial(seconds, plan), partial(seconds, sample))
    baseline = sampled / _SAMPLE * view.control.scenarios
    yield Row(
        "Case 1 day-ahead, 1,500 scenarios, P0 included",
        f"{ours:.1f} s",
        f"{baseline:.0f} s: plain cvxpy, one core, from {_SAMPLE} scenarios",
        f"{baseline / ours:.0f} times faster",
        "250 times",
        baseline / ours >= 250,
    )
    yield from _accuracy(view, plans[0], np.array(theirs))


def _accuracy(view: View, plan: Plan, theirs: np.ndarray) -> Iterator[Row]:
    day, scenarios = _first_day(view), monte_carlo(view, 0)
    balancer = Balancer(day, plan.schedules, day.cache.method)
    like = balancer.solve(balancer.conditions(day.system.forecast(0)))

    def solved(first: int, count: int) -> tuple:
        some = {name: values[first : first + count] for name, values in scenarios.items()}
        return balancer.solve(balancer.conditions(some), like)

    ours = np.array([[opf.objective() for opf in solved(k, 1)] for k in range(_SAMPLE)])
    gap = abs(ours / theirs - 1).max()
    yield Row("P1 and P2 objectives", "", "the same", f"within {gap:.4%}", "0.1 %", gap <= 1e-3)
    error, broken = 0.0, 0
    for first in range(0, view.control.scenarios, _CHUNK):
        for opf in solved(first, _CHUNK):
            for name, flow in opf.flows.items():
                vm_pu, network = abs(flow.voltage), view.networks[name]
                error = max(
                    error, abs(np.sqrt(opf.formulations[name].expected.squared) - vm_pu).max()
                )
                outside = (vm_pu < network.v_min_pu - 1e-4) | (vm_pu > network.v_max_pu + 1e-4)
                broken += int(outside.sum())
    result = f"errs by {error:.5f} pu at most; {broken} limits broken"
    met = error <= 0.005 and not broken
    yield Row("voltages in all scenarios", "", "AC flow", result, "0.005 pu; none", met)


def admm_step() -> Iterator[Row]:
    settings = {"control.scenarios": 300, "control.bins": 150}
    view, rounds = View.of(load_scenario("case1")), []
    weights, banks = Objective(view).weights(0), dict.fromkeys(view.devices, np.array([4]))

    def ours() -> float:
        with tempfile.TemporaryDirectory() as folder:
            twin.run("case1", set=settings, out=Path(folder, "run.h5"))
            with h5py.File(Path(folder, "run.h5")) as file:
                rounds.append(file["control/iterations"][:].mean())
                return float(file["control/solve_s"][:].mean())

    def central() -> float:
        steps = [{n: f.day_ahead[[k]] for n, f in view.forecasts.items()} for k in range(24)]
        return seconds(lambda: [plain.dispatch(view, s, banks, weights) for s in steps]) / 24

    mine, theirs = in_turn(3, ours, central)
    yield Row(
        f"one intraday step by ADMM ({rounds[0]:.1f} rounds)",
        f"{mine * 1e3:.0f} ms",
        f"{theirs * 1e3:.0f} ms: central, in plain cvxpy",
        f"{theirs / mine:.1f} times faster",
        "no slower",
        mine <= theirs,
    )
