"""Tables III and IV: P1's answers on the equivalent model, put to the AC power flow."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from twin.analysis.steps import TOLERANCE_PU
from twin_controllers.algorithms.opf import OptimalPowerFlow
from twin_controllers.conic.assembly import Array
from twin_controllers.formulations.sensitivity import SensitivityModel
from twin_controllers.stages.ranges import Balancer

from .day_ahead import DayAhead

_BATCH = 25


@dataclass(frozen=True)
class Check:
    """One quantity in one network, over all scenarios. Currents are per unit on 1 MVA."""

    average_error: float
    maximum_error: float
    violated_percent: float
    """The share of scenarios that pass a limit anywhere, in any step."""
    lowest: float
    highest: float
    """Voltages in pu, and currents as a share of the rating."""
    clearance: float
    """In the same unit, the nearest that any value came to a limit. Past one, it is negative."""


Checks = dict[str, dict[str, Check]]
"""By quantity, "voltage" or "current", and then by network."""


@dataclass(frozen=True)
class Accuracy:
    """The equivalent model's errors and violations, for each way of solving it."""

    once: Checks
    """Model A linearised once, with the converter idle: the paper's method."""
    relinearised: Checks
    """Model A as Scheme 4 solves it."""
    unlimited: Checks
    """Model N, solved in the same way."""
    bare: Checks
    """Model N with the capacitors off, which shows how much of the work is theirs."""
    largest_move: float
    """The most MW or Mvar that P1 asks of a converter. With none, there is nothing to foresee."""


def accuracy_of(day: DayAhead) -> Accuracy:
    """Solve P1 over the day's scenarios, and check each answer on the AC power flow."""
    moves = []

    def noted(opf: OptimalPowerFlow) -> OptimalPowerFlow:
        moves.append(float(abs(opf.injections - opf.conditions.injections).max()))
        return opf

    return Accuracy(
        once=_checked(_linearised_once(day)),
        relinearised=_checked(map(noted, _as_planned(day, keeps_limits=True))),
        unlimited=_checked(_as_planned(day, keeps_limits=False)),
        bare=_checked(_as_planned(replace(day, schedules={}), keeps_limits=False)),
        largest_move=max(moves),
    )


def _as_planned(day: DayAhead, keeps_limits: bool) -> Iterator[OptimalPowerFlow]:
    balancer = Balancer(day.state, day.schedules, day.method)
    like = balancer.solve(replace(balancer.conditions(day.mean), keeps_limits=keeps_limits))
    for batch in day.batches(_BATCH):
        conditions = replace(balancer.conditions(batch), keeps_limits=keeps_limits)
        yield balancer.solve(conditions, like)[0]


def _linearised_once(day: DayAhead) -> Iterator[OptimalPowerFlow]:
    balancer = Balancer(day.state, day.schedules, day.method)
    problem = balancer.solve(balancer.conditions(day.mean))[0].problem
    for batch in day.batches(_BATCH):
        opf = OptimalPowerFlow(problem, balancer.conditions(batch), day.method)
        opf.advance(damp=False)
        yield opf


def _checked(opfs: Iterable[OptimalPowerFlow]) -> Checks:
    parts: dict[tuple[str, str], list[Array]] = {}
    for opf in opfs:
        for network in opf.flows:
            for quantity, figures in _by_scenario(opf, network).items():
                parts.setdefault((quantity, network), []).append(figures)
    checks: Checks = {}
    for (quantity, network), each in parts.items():
        mean, most, lowest, highest, clearance = np.concatenate(each, axis=1)
        violated = 100 * (clearance < -TOLERANCE_PU).mean()
        totals = mean.mean(), most.max(), violated, lowest.min(), highest.max(), clearance.min()
        checks.setdefault(quantity, {})[network] = Check(*map(float, totals))
    return checks


def _by_scenario(opf: OptimalPowerFlow, name: str) -> dict[str, Array]:
    """For each quantity, five figures by scenario."""
    system = opf.problem.system
    model = opf.formulations[name]
    real = opf.flows[name]
    assert isinstance(model, SensitivityModel)
    network = system.view.networks[name]
    circuit = system.networks[name]
    buses = circuit.buses_at > 0
    ratings = circuit.tables.ratings[tuple(circuit.rated.T)]
    voltage, foreseen = (np.sqrt(flow.squared[:, buses]) for flow in (real, model.expected))
    loading = abs(real.loading)

    def figures(values: np.ndarray, errors: Array, low: float, high: float) -> Array:
        values, errors = (x.reshape(len(opf.injections), -1) for x in (values, abs(errors)))
        lowest = values.min(axis=1)
        highest = values.max(axis=1)
        clearance = np.minimum(lowest - low, high - highest)
        return np.stack([errors.mean(axis=1), errors.max(axis=1), lowest, highest, clearance])

    return {
        "voltage": figures(voltage, foreseen - voltage, network.v_min_pu, network.v_max_pu),
        "current": figures(loading, (abs(model.expected.loading) - loading) * ratings, -np.inf, 1),
    }
