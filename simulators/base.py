"""What all our mosaik simulators share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import mosaik_api_v3

Inputs = Mapping[str, Mapping[str, Any]]


class SteppedSimulator(mosaik_api_v3.Simulator):
    """A time-based simulator of one entity, which steps with the scenario's clock.

    Every attribute's value is a new JSON-safe dictionary. An input with several sources is their
    union. mosaik's time 0 is the step `first_step`, where a run begins or is resumed.
    """

    model: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    attributes: ClassVar[tuple[str, ...]]

    def __init__(self) -> None:
        model = {"public": True, "params": list(self.parameters), "attrs": list(self.attributes)}
        meta: Any = {"type": "time-based", "models": {self.model: model}}
        super().__init__(meta)
        self._outputs: dict[str, Any] = {}

    @abstractmethod
    def set_up(self, *args: Any, **parameters: Any) -> None:
        """Take the entity's parameters."""

    @abstractmethod
    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        """The outputs of one step, by attribute."""

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Any:
        self._ticks = round(60 * sim_params["step_minutes"] / time_resolution)
        self._first_step = sim_params.get("first_step", 0)
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        self.set_up(**model_params)
        return [{"eid": self.model, "type": self.model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        merged = {
            attribute: {key: value for sent in sources.values() for key, value in sent.items()}
            for attribute, sources in inputs.get(self.model, {}).items()
        }
        self._outputs = self.advance(self._first_step + time // self._ticks, merged)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        return {self.model: {name: self._outputs[name] for name in outputs[self.model]}}
