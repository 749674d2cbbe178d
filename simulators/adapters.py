"""mosaik's simulators. Each passes a control step's inputs to one part, and keeps its state."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import mosaik_api_v3

from twin.model.controller import Controller
from twin.model.view import View
from twin.runfile.writer import Writer
from twin.scenario.resolved import Scenario

from .controller_host import ControllerHost
from .plant.blame import Json
from .plant.meters import Meters
from .plant.physics import Plant
from .plant.series import SeriesPlayer
from .recorder import Recorder


class SteppedSimulator(mosaik_api_v3.Simulator):
    """A time-based simulator of one entity, which steps once in each control step.

    Every attribute's value is a new dictionary, and JSON-safe on the controller's links.
    An input with several sources is their
    union. mosaik's time 0 is the control step `first_step`, where a run begins or is resumed.
    """

    model: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    attributes: ClassVar[tuple[str, ...]]

    def __init__(self) -> None:
        model = {"public": True, "params": list(self.parameters), "attrs": list(self.attributes)}
        meta: Any = {"type": "time-based", "models": {self.model: model}}
        super().__init__(meta)
        self._outputs: Json = {}

    @abstractmethod
    def set_up(self, *args: Any, **parameters: Any) -> None:
        """Build the part from the entity's parameters."""

    @abstractmethod
    def advance(self, step: int, inputs: Json) -> Json:
        """The outputs of one control step, by attribute."""

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Any:
        """Take `step_minutes` and `first_step`."""
        self._ticks = round(60 * sim_params["step_minutes"] / time_resolution)
        self._first_step = sim_params.get("first_step", 0)
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        """Make the one entity."""
        self.set_up(**model_params)
        return [{"eid": self.model, "type": self.model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """Carry out the control step that starts at `time`, and return when the next one starts."""
        merged = {
            attribute: {key: value for sent in sources.values() for key, value in sent.items()}
            for attribute, sources in inputs.get(self.model, {}).items()
        }
        self._outputs = self.advance(self._first_step + time // self._ticks, merged)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        """The last step's values of the attributes that mosaik asks for."""
        return {self.model: {name: self._outputs[name] for name in outputs[self.model]}}


class SeriesSimulator(SteppedSimulator):
    """Gives the `actual` values of some series, their `intraday` forecasts, and any `foresight`."""

    model = "Series"
    parameters = ("scenario", "names", "foresight")
    attributes = ("actual", "intraday", "foresight")

    def set_up(self, scenario: Scenario, names: Sequence[str], foresight: bool) -> None:
        """Play the series `names`."""
        self._series = SeriesPlayer(scenario, names, foresight)

    def advance(self, step: int, inputs: Json) -> Json:
        """See `SeriesPlayer.play`."""
        return self._series.play(step)


class ControllerSimulator(SteppedSimulator):
    """Takes `intraday` forecasts and a `measurement`, and gives `setpoints` and the `decision`."""

    model = "Controller"
    parameters = ("view", "controller", "state")
    attributes = ("intraday", "foresight", "measurement", "setpoints", "decision", "state")

    def set_up(self, view: View, controller: type[Controller], state: str | None = None) -> None:
        """Start the controller, from its saved `state` if the run is resumed."""
        self._host = ControllerHost(view, controller, state)

    def advance(self, step: int, inputs: Json) -> Json:
        """See `ControllerHost.decide`."""
        return self._host.decide(step, inputs)


class PlantSimulator(SteppedSimulator):
    """Takes `setpoints` and `actual` series values, and gives the `results` of each plant step."""

    model = "Plant"
    parameters = ("scenario", "state")
    attributes = ("setpoints", "actual", "results", "state")

    def set_up(self, scenario: Scenario, state: Json | None = None) -> None:
        """Build the grids and devices, in their saved `state` if the run is resumed."""
        self._plant = Plant(scenario)
        self._state = self._plant.initial_state() | (state or {})

    def advance(self, step: int, inputs: Json) -> Json:
        """See `Plant.advance`."""
        results, self._state = self._plant.advance(
            step, inputs["setpoints"], inputs["actual"], self._state
        )
        return {"results": results, "state": self._state}


class MeterSimulator(SteppedSimulator):
    """Takes the plant's `results` and the `actual` series values, and gives a `measurement`."""

    model = "Meters"
    parameters = ("scenario", "state")
    attributes = ("results", "actual", "measurement", "state")

    def set_up(self, scenario: Scenario, state: Json | None = None) -> None:
        """Place the meters, with any readings that a resumed run still has on their way."""
        self._meters = Meters(scenario)
        self._state = state or {}

    def advance(self, step: int, inputs: Json) -> Json:
        """See `Meters.read`."""
        measurement, self._state = self._meters.read(
            step, inputs["results"], inputs["actual"], self._state
        )
        return {"measurement": measurement, "state": {"meters": self._state}}


class RecorderSimulator(SteppedSimulator):
    """Takes all that the others give, and writes it to the run file."""

    model = "Recorder"
    parameters = ("scenario", "view", "writer", "after_step")
    attributes = ("actual", "intraday", "setpoints", "decision", "results", "state")

    def set_up(
        self,
        scenario: Scenario,
        view: View,
        writer: Callable[[], Writer],
        after_step: Callable[[], None],
    ) -> None:
        """`writer` is called once all simulators are set up, so bad input leaves no file."""
        self._recorder = Recorder(scenario, view)
        self._open_writer = writer
        self._after_step = after_step

    def setup_done(self) -> None:
        """Open the run file."""
        self._recorder.write_to(self._open_writer())

    def advance(self, step: int, inputs: Json) -> Json:
        """See `Recorder.record`."""
        self._recorder.record(step, inputs)
        self._after_step()
        return {}
