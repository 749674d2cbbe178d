"""What every optimising scheme does round its own decision: learn from meters, and send laws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twin.model.controller import Decision, Observation
from twin.network import System

from ..conic.assembly import Array
from ..learning.grid_model import GridLearner
from ..learning.misses import MissLearner
from ..learning.phase_model import PhaseLearner
from ..state import ModelCache, SystemState
from .droops import BAND_PU, with_laws
from .peaks import planned_peaks
from .scenarios import Days
from .stress import Outcome, Stress

Decide = Callable[[SystemState, Decision | None], Decision]
"""Decides a step. If it is given an earlier decision, its scheduled devices may stay as in that."""

_RETRIES = 2
_MORE_ROOM_PU = 0.007
"""What is tried on top of an upper margin, to carry a gust away that would be curtailed."""


class ClosedLoop:
    """The part of a scheme that `control.feedback` and `control.local_response` switch on."""

    def __init__(self, cache: ModelCache, by_default: bool) -> None:
        view = cache.view
        control = view.control
        self._cache = cache
        feedback = by_default if control.feedback is None else control.feedback
        sends_laws = by_default if control.local_response is None else control.local_response
        system = cache.system(())
        self._grids: dict[str, GridLearner | PhaseLearner] = {}
        for name, network in view.networks.items():
            if network.phases == 3:
                self._grids[name] = PhaseLearner(system, name, feedback)
            elif feedback:
                self._grids[name] = GridLearner(system, name)
        self._feedback = feedback
        self._misses = MissLearner(view) if sends_laws else None
        self._peaks: dict[str, Any] = {"month": None, "mw": {}}

    def save_state(self) -> Any:
        """All that it has learned."""
        return {
            "grids": {name: learner.save_state() for name, learner in self._grids.items()},
            "misses": self._misses and self._misses.save_state(),
            "peaks": self._peaks,
        }

    def restore_state(self, state: Any) -> None:
        """Take up what was learned. A run from before there was any has None."""
        if state is None:
            return
        for name, learner in self._grids.items():
            learner.restore_state(state["grids"][name])
        if self._misses:
            self._misses.restore_state(state["misses"])
        self._peaks = state["peaks"]

    def observe(self, observation: Observation, expected: Callable[[range], Days]) -> None:
        """Learn from what the meters have sent. `expected` gives the series over any steps."""
        for learner in self._grids.values():
            learner.observe(observation)
        if self._misses:
            now = expected(range(observation.step, observation.step + 1))
            self._misses.observe(observation, {name: values[0, 0] for name, values in now.items()})
        month = self._cache.view.clock.month_of(observation.day)
        if month != self._peaks["month"]:
            state = SystemState.observed(self._cache, observation, 1)
            self._correct(state.system)
            self._peaks = {"month": month, "mw": planned_peaks(state, expected)}

    def informed(self, state: SystemState) -> SystemState:
        """`state` with the corrected models, the margins for their errors, and the month's peak."""
        self._correct(state.system)
        margins = {}
        if state.system.view.control.voltage_margin_pu is None:
            for name, learner in self._grids.items():
                if (margin := learner.margins_pu(state.system.networks[name])).any():
                    margins[name] = np.stack([margin, margin])
        planned = self._peaks["mw"]
        peaks = {
            n: max(state.peaks_mw.get(n, 0.0), planned.get(n, 0.0)) for n in state.system.networks
        }
        return replace(state, margins=margins, peaks_mw=peaks)

    def decision(
        self, state: SystemState, series: Days, free: tuple[str, ...], decide: Decide
    ) -> Decision:
        """What `decide` makes of an informed state, with laws for the devices `free`."""
        sizes = self._misses.sizes(state.window.first.number) if self._misses else {}
        if self._misses and (sizes or state.margins):
            decision = self._with_laws(state, series, free, sizes, decide)
        else:
            decision = decide(state, None)
        learned = {name: one.learned() for name, one in self._grids.items() if self._feedback}
        return replace(decision, learned=learned)

    def _correct(self, system: System) -> None:
        filed = system.filed.networks
        system.correct({name: learner.model(filed[name]) for name, learner in self._grids.items()})

    def _with_laws(
        self,
        state: SystemState,
        series: Days,
        free: tuple[str, ...],
        sizes: Mapping[str, Array],
        decide: Decide,
    ) -> Decision:
        """Start from narrow margins, and widen them for as long as the stress test gains by it."""
        now = replace(state, window=state.window[:1])
        series = {name: values[:1, :1] for name, values in series.items()}
        stress = Stress(now, series, sizes)
        is_set = state.system.view.control.voltage_margin_pu is not None
        margins = {
            name: np.maximum(
                state.margins.get(name, np.zeros((2, flow.tables.nodes))), BAND_PU * (not is_set)
            )
            for name, flow in state.system.networks.items()
        }

        def tried(margins: dict[str, Array], earlier: Decision | None) -> tuple[Decision, Outcome]:
            decision = decide(replace(state, margins=margins, laws_catch_misses=True), earlier)
            changes = stress.disturbances(decision.setpoints)
            sent = with_laws(now, series, decision.setpoints, free, changes, decision.ranges)
            return replace(decision, setpoints=sent), stress.outcome(sent)

        best, outcome = tried(margins, None)
        for _ in range(0 if is_set else _RETRIES):
            passed = any(excess.any() for excess in outcome.excess_pu.values())
            if best.status != "ok" or not (passed or outcome.curtailing):
                break
            margins = {
                name: margin
                + outcome.excess_pu[name]
                + np.array([[0.0], [_MORE_ROOM_PU]]) * (name in outcome.curtailing)
                for name, margin in margins.items()
            }
            other, its_outcome = tried(margins, None if passed else best)
            if other.status != "ok" or its_outcome.cost >= outcome.cost:
                break
            best = other
            outcome = its_outcome
        return best
