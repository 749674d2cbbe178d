"""The closed loop as an object with `reset` and `step`, which needs neither mosaik nor a file."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

from twin.errors import InputError, RunError
from twin.model.controller import Controller, Decision, Observation
from twin.model.setpoint import State
from twin.model.view import View
from twin.scenario.resolved import Scenario

from .controller_host import Observer
from .decisions import DecisionEncoder
from .plant.blame import BadAnswer, Json
from .plant.meters import Meters
from .plant.physics import Plant
from .plant.series import SeriesPlayer

Listener = Callable[[int, Json], None]
"""Is called with each control step's number and record. `Recorder.record` is one."""


class Simulation:
    """A scenario's plant, stepped by whoever decides on its set-points.

        while not simulation.done:
            simulation.step(controller.decide(simulation.observation))

    `controller` is the class that will decide, and only says whether it has foresight and plans
    ranges. A copy goes on from the same step by itself, and tells no listener.
    """

    def __init__(
        self,
        scenario: Scenario,
        controller: type[Controller] | None = None,
        listeners: Iterable[Listener] = (),
    ) -> None:
        kind = controller or Controller
        self.view = View.of(scenario, kind.needs_foresight)
        self._listeners = tuple(listeners)
        self._scenario = scenario
        self._foresight = kind.needs_foresight
        self._series = SeriesPlayer(scenario, list(scenario.series), self._foresight)
        self._usual_observer = Observer(self.view)
        self._encoder = DecisionEncoder(self.view, kind.plans_ranges)
        self._plant = Plant(scenario)
        self._meters = Meters(scenario)
        self.reset()

    @property
    def done(self) -> bool:
        """Whether every control step has been carried out."""
        return self._step == self.view.clock.steps

    @property
    def observation(self) -> Observation:
        """What a controller may know just before the coming control step.

        After the last step it has the last readings, and still that step's forecasts.
        """
        played = self._series.play(self._step - 1) if self.done else self._coming_series()
        return self._observer.observation(self._step, played | {"measurement": self._measurement})

    def reset(
        self, day: int = 0, draw: int | None = None, states: Mapping[str, State] | None = None
    ) -> None:
        """Go to the start of a day, with the devices in `states` or as at the start of the run.

        A `draw` replaces the weather: 0 is the scenario's own, and others are of the error models.
        """
        if draw is not None and draw != self._scenario.draw:
            self._scenario = scenario = replace(self._scenario, draw=draw)
            self._series = SeriesPlayer(scenario, list(scenario.series), self._foresight)
            self._plant = Plant(scenario, like=self._plant)
            self._meters = Meters(scenario, like=self._meters)
        self._step = self.view.clock.steps_of(day).start
        self._played: Json | None = None
        self._measurement: Json = {}
        self._state: Json = self._plant.initial_state() | {"meters": {}}
        self._observer = Observer(self.view, states) if states else self._usual_observer
        for name, state in (states or {}).items():
            self._state["devices"][name]["state"] = dict(state)

    def step(self, decision: Decision) -> Json:
        """Carry out one control step, and return the record that the listeners are given.

        A step that fails leaves the simulation where it was.
        """
        step = self._step
        series = self._coming_series()
        age = self._observer.age(step, self._measurement)
        try:
            command = self._encoder.encode(decision, step, age)
        except BadAnswer as error:
            raise InputError(f"In step {step}, {error}.") from None
        results, physical = self._plant.advance(
            step, command["setpoints"], series["actual"], self._state
        )
        measurement, meters = self._meters.read(
            step, results, series["actual"], self._state["meters"]
        )
        state = physical | {"meters": meters}
        record = series | command | {"results": results, "state": state}
        for listener in self._listeners:
            listener(step, record)
        self._step = step + 1
        self._played = None
        self._measurement = measurement
        self._state = state
        return record

    def __copy__(self) -> Self:
        # The parts hold no state, and a step replaces the state without changing it.
        other = object.__new__(type(self))
        vars(other).update(vars(self), _listeners=())
        return other

    def __deepcopy__(self, memo: Any) -> Self:
        return copy.copy(self)

    def _coming_series(self) -> Json:
        if self.done:
            raise RunError("The run is over. Reset it to start again.")
        if self._played is None:
            self._played = self._series.play(self._step)
        return self._played
