"""A time-based simulator of many entities, whose attributes are plain numbers."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import mosaik_api_v3

from twin.errors import InputError

from ..plant.blame import blamed, numbers

Values = dict[str, dict[str, Any]]
"""By entity, then by attribute."""


def model(attributes: Sequence[str], parameters: Sequence[str] = ()) -> dict[str, Any]:
    """A model's entry in mosaik's `meta`. One that takes no parameters is only ever a child."""
    return {"public": bool(parameters), "params": list(parameters), "attrs": list(attributes)}


class EntitySimulator(mosaik_api_v3.Simulator):
    """What the standalone grid and devices share: mosaik's API, and the checks of their inputs."""

    models: ClassVar[Mapping[str, Any]]
    inputs: ClassVar[tuple[str, ...]]

    def __init__(self) -> None:
        meta: Any = {"type": "time-based", "models": dict(self.models)}
        super().__init__(meta)
        self._outputs: Values = {}

    @abstractmethod
    def add(self, *args: Any, **parameters: Any) -> dict[str, Any]:
        """Make one entity, and describe it for mosaik."""

    @abstractmethod
    def advance(self, step: int, inputs: Values) -> Values:
        """The outputs of one step. An input with several sources is their sum."""

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Any:
        """Take `step_size`, and refuse any other parameter."""
        self._sid = sid
        self._step_size = sim_params.pop("step_size", 900)
        if sim_params:
            raise InputError(f"{sid}: takes no parameter {next(iter(sim_params))!r}.")
        if type(self._step_size) is not int or self._step_size < 1:
            raise InputError(f"{sid}: step_size must be a whole number, 1 or more.")
        self._step_s = self._step_size * time_resolution
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        """Make `num` equal entities."""
        return [self.add(**model_params) for _ in range(num)]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """Sum each input over its sources, and carry out one step."""
        step = time // self._step_size
        summed = Values()
        for eid, attributes in inputs.items():
            for name, sources in attributes.items():
                if name not in self.inputs:
                    raise InputError(f"{self._sid}.{eid}: {name} is an output, and takes no input.")
                with blamed(f"The input {name} of {self._sid}.{eid}", step):
                    given = [
                        numbers(v, (), source) for source, v in sources.items() if v is not None
                    ]
                if given:
                    summed.setdefault(eid, {})[name] = float(sum(given))
        self._outputs = self.advance(step, summed)
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        """The last step's values of the attributes that mosaik asks for."""
        for eid, names in outputs.items():
            for name in (name for name in names if name not in self._outputs[eid]):
                raise InputError(
                    f"{self._sid}.{eid}: gives no {name}. It gives {', '.join(self._outputs[eid])}."
                )
        return {eid: {n: self._outputs[eid][n] for n in names} for eid, names in outputs.items()}
