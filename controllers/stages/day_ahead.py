"""The day-ahead stage of Schemes 1 to 4: P0 turns scenarios into schedules."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from twin.model.controller import Plan

from ..algorithms.opf import OptimalPowerFlow, setpoints_of
from ..algorithms.rounding import Rounding
from ..conic.assembly import Array
from ..formulations.method import Method
from ..problems.problem import Problem
from ..problems.schedule import ExpectedCost
from ..state import SystemState
from .scenarios import Days, end_to_end

PLAN_TOLERANCE = 1e-6
_GOOD_GAP = 1e-4


def day_ahead_schedules(
    state: SystemState,
    shared: tuple[str, ...],
    scenarios: Days,
    probabilities: Array | Sequence[float],
    method: Method,
    kind: Callable[..., Problem] = ExpectedCost,
) -> Plan:
    """The schedules of the devices in `shared` that cost least over `scenarios`."""
    if not shared:
        return Plan()
    conditions = state.conditions(end_to_end(scenarios), {})
    conditions = replace(conditions, probabilities=list(probabilities))
    arguments = state.responsive(), len(state.window), len(probabilities), shared
    problem = state.cache.problem(kind, state.system, *arguments)
    opf = OptimalPowerFlow(problem, conditions, method).run()
    gap = Rounding(opf).by_distance(_GOOD_GAP)
    free = [name for name in shared if name in problem.free]
    return Plan({name: setpoints_of(name, [opf]) for name in free}, rounding_gap=gap)
