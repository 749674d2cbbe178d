"""From the days that a plan is made for to schedules, by P0."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from twin.model.controller import Plan

from .convex.assembly import Array
from .problems.problem import Problem
from .problems.rounding import make_whole
from .problems.schedule import ExpectedCost
from .problems.search import Method, Search, setpoints_of
from .scenarios import Days, end_to_end
from .situation import Situation

PLAN_TOLERANCE = 1e-6
_GOOD_GAP = 1e-4


def scheduled(
    situation: Situation,
    shared: tuple[str, ...],
    days: Days,
    odds: Array | Sequence[float],
    method: Method,
    kind: Callable[..., Problem] = ExpectedCost,
) -> Plan:
    """The schedules of the devices `shared` that cost least over `days`, in whole steps."""
    if not shared:
        return Plan()
    conditions = replace(situation.conditions(end_to_end(days), {}), odds=list(odds))
    arguments = situation.responsive(), len(situation.moments), len(odds), shared
    problem = situation.bench.problem(kind, situation.system, *arguments)
    search = Search(problem, conditions, method).run()
    gap = make_whole(search, _GOOD_GAP)
    free = [name for name in shared if name in problem.free]
    return Plan({name: setpoints_of(name, [search]) for name in free}, rounding_gap=gap)
