"""The peak that a month's demand charge is worth paying for.

A window of a day or two would set the whole month's charge against its own small gain, and so keep
the peak too low. So the rest of the month is planned once, in hours, and later windows take that
plan's peak as paid for.
"""

from collections.abc import Callable
from dataclasses import replace

from twin.model.window import Span, Window

from ..algorithms.opf import OptimalPowerFlow
from ..conic.solvers import SolveError
from ..problems.dispatch import Dispatch
from ..state import SystemState
from .scenarios import Days

_TOLERANCE = 1e-5


def planned_peaks(state: SystemState, expected: Callable[[range], Days]) -> dict[str, float]:
    """By network with a demand charge: the highest import of the best plan for the month."""
    view = state.system.view
    clock = view.clock
    charged = [name for name, network in view.networks.items() if network.demand_charge]
    if not charged:
        return {}
    steps = range(
        state.window.first.number, clock.steps_of(clock.days_of_month(state.day)[-1]).stop
    )
    window = Window.joined(clock, steps, lambda _: 60)
    series = {name: window.means(values) for name, values in expected(steps).items()}
    month = replace(state, window=window, unresponsive={}, off=frozenset())
    span = Span(window.span.step_h or 1.0, days=0)
    problem = Dispatch(state.system, month.responsive(), len(window), span=span)
    method = replace(state.cache.method, formulation="sensitivity", tolerance=_TOLERANCE)
    try:
        opf = OptimalPowerFlow(problem, month.weighted(month.conditions(series, {})), method).run()
    except SolveError:  # the peak so far will do
        return {}
    return {name: float(opf.flows[name].import_mw.max()) for name in charged}
