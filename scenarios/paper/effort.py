"""Table VI and Section VI-B-3: how large the problems are, and how long they take."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from statistics import fmean

import numpy as np

from twin.model.controller import OperatingRange
from twin_controllers.algorithms.admm import exchange
from twin_controllers.algorithms.opf import OptimalPowerFlow
from twin_controllers.conic.assembly import Matrices
from twin_controllers.conic.solvers import Answer, Solver
from twin_controllers.formulations.distflow import DistFlowModel
from twin_controllers.formulations.method import Method
from twin_controllers.problems.conditions import Conditions
from twin_controllers.problems.dispatch import Dispatch
from twin_controllers.problems.problem import Problem
from twin_controllers.stages.ranges import Balancer

from .day_ahead import DayAhead


@dataclass(frozen=True)
class Effort:
    """One problem, solved several times from idle devices."""

    rows: int
    variables: int
    """Of the largest matrix that the solver was handed."""
    seconds: float
    """Of processor time on one core. This and the rest are averages."""
    rounds: float
    import_mwh: float
    detailed_share: float
    """How many of the networks' solves ended on the detailed model."""


@dataclass(frozen=True)
class _Measuring(Solver):
    shapes: list[tuple[int, int]] = field(default_factory=list)

    def solve(self, problem: Matrices, accuracy: float, near: Answer | None = None) -> Answer:
        self.shapes.append(problem.A.shape)
        return super().solve(problem, accuracy, near)


class _Meter:
    """Hands out a method, and sums up what was solved with it."""

    def __init__(self, method: Method, detailed: bool) -> None:
        self._solver = _Measuring(method.solver.name, method.solver.time_limit_s)
        formulation = "distflow" if detailed else "sensitivity"
        self.method = replace(method, solver=self._solver, formulation=formulation)
        self._opfs: list[OptimalPowerFlow] = []
        self._began = time.thread_time()

    def keep(self, *opfs: OptimalPowerFlow) -> None:
        self._opfs += opfs

    def effort(self, repeats: int) -> Effort:
        seconds = time.thread_time() - self._began
        opfs = self._opfs
        step_h = opfs[0].problem.system.view.clock.step_h
        bought = sum(flow.import_mw.sum() for s in opfs for flow in s.flows.values())
        rows, variables = max(self._solver.shapes)
        return Effort(
            rows=int(rows),
            variables=int(variables),
            seconds=seconds / repeats,
            rounds=fmean(opf.rounds for opf in opfs),
            import_mwh=float(bought) * step_h / repeats,
            detailed_share=fmean(
                isinstance(s.formulations[name], DistFlowModel) for s in opfs for name in s.flows
            ),
        )


Posed = tuple[Problem, Conditions]


def efforts_of(day: DayAhead, count: int, by_admm: bool) -> dict[str, dict[str, Effort]]:
    """By problem, and by "equivalent", "detailed" or, for P1, "admm". Compiling is not counted."""
    balancer = Balancer(day.state, day.schedules, day.method)
    solved = [balancer.solve(balancer.conditions(one)) for one in islice(day.batches(1), count)]
    posed = {
        "P1": [(spatial.problem, spatial.conditions) for spatial, _ in solved],
        "P2": [(temporal.problem, temporal.conditions) for _, temporal in solved],
        "P3": [_first_step(day, balancer)],
    }
    efforts = {
        name: {
            "equivalent": _whole(each, _Meter(day.method, detailed=False)),
            "detailed": _whole(each, _Meter(day.method, detailed=True)),
        }
        for name, each in posed.items()
    }
    if by_admm:
        efforts["P1"]["admm"] = _by_admm(day, posed["P1"])
    return efforts


def batched_seconds(day: DayAhead) -> float:
    """P1 and P2 for one scenario, in batches from the mean day, as Scheme 4 solves them."""
    balancer = Balancer(day.state, day.schedules, day.method)
    began = time.process_time()
    balancer.samples(day.scenarios)
    return (time.process_time() - began) / day.count


def _whole(posed: Sequence[Posed], meter: _Meter) -> Effort:
    meter.keep(
        *(
            OptimalPowerFlow(problem, conditions, meter.method).run()
            for problem, conditions in posed
        )
    )
    return meter.effort(len(posed))


def _by_admm(day: DayAhead, posed: Sequence[Posed]) -> Effort:
    """P1 separates by step, and at a flat price the least cost is the least energy."""
    system = day.state.system
    free = tuple(posed[0][0].free)
    problems = [
        Dispatch(system, free, 1, networks=(name,), coupling="open") for name in system.networks
    ]
    prices = {p for n in system.view.networks.values() for p in (n.price, n.export_price)}
    meter = _Meter(day.method, detailed=True)
    for _, whole in posed:
        series = {n: np.ones_like(v) if n in prices else v for n, v in whole.series.items()}
        flat = replace(whole, series=series, cost_weights=dict.fromkeys(system.networks, 1.0))
        for step in range(len(whole.window)):
            one = flat.over(slice(step, step + 1))
            areas = [OptimalPowerFlow(problem, one, meter.method) for problem in problems]
            exchange(areas, system.view.control.admm_rounds)
            meter.keep(*areas)
    return meter.effort(len(posed))


def _first_step(day: DayAhead, balancer: Balancer) -> Posed:
    """P3 for all networks together, on the mean day and inside that day's ranges."""
    state = day.state
    samples = balancer.samples(day.mean)[1]
    ranges = {name: OperatingRange(values[0, 0], values[0, 0]) for name, values in samples.items()}
    free = [name for name in state.responsive() if name not in day.schedules]
    problem = Dispatch(state.system, free, 1, ranged=tuple(ranges))
    conditions = state.weighted(balancer.conditions(day.mean).over(slice(1)))
    return problem, replace(conditions, parameters=problem.bounded_by(ranges))
