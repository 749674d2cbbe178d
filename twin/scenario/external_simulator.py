"""Running someone else's mosaik simulator, and recording its outputs as samples.

It takes nothing from the plant, so it gets a world of its own. There it keeps its own start and
time resolution, and a run that is resumed needs neither its code nor its state.
"""

import math
import runpy
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import mosaik_api_v3
from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter, Starter, get_starter_from_starter_config
from mosaik_api_v3.connection import RemoteException

from twin.errors import InputError, choices
from twin.plugins import SimulatorSpec
from twin.process.stopping import Stop

if TYPE_CHECKING:
    from twin.scenario.settings import SimulatorSettings

Samples = list[tuple[float, Any]]
"""Seconds after the simulator's start, and the value that it gave then."""


def sample_simulator(
    spec: SimulatorSpec, keys: "SimulatorSettings", attributes: Collection[str], seconds: float
) -> dict[str, Samples]:
    """`spec` is run as code, so it must come from the user and not from a data file."""
    heard: dict[str, Samples] = {attribute: [] for attribute in attributes}
    stop = Stop()

    async def work() -> None:
        async with AsyncWorld(time_resolution=keys.time_resolution_s) as world:
            simulator = await world.start(_Loud(_starter(spec)), "foreign", **keys.parameters)
            _check_offer(simulator.meta["models"], keys.model, attributes)
            entity = await getattr(simulator, keys.model)(**keys.model_parameters)
            listener = await world.start(PythonStarter(_Listener, args=(heard,)), "twin")
            world.connect(entity, await listener.Listener(), *attributes)
            await world.run(until=math.ceil(seconds / keys.time_resolution_s))

    try:
        stop.run(work)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        stop.check()
        said = str(error) if isinstance(error, _Failure) else f"{type(error).__name__}: {error}"
        raise InputError(
            f"the simulator {getattr(spec, '__name__', spec)} failed with {said.rstrip('.')}. "
            "Check its name, its parameters, and that it covers the run."
        ) from error
    stop.check()
    return heard


def _starter(spec: SimulatorSpec) -> Starter:
    if isinstance(spec, Mapping):
        config: Any = dict(spec)
        return get_starter_from_starter_config(config)
    if isinstance(spec, type):
        return PythonStarter(spec)
    file, _, name = spec.rpartition(":")
    if file.endswith(".py"):
        return PythonStarter(runpy.run_path(file)[name])
    return PythonStarter.from_string(spec)


def _check_offer(models: Mapping[str, Any], model: str, attributes: Collection[str]) -> None:
    if model not in models:
        raise InputError(f"the simulator has no model {model!r}. {choices(model, models)}")
    kinds = ("attrs", "persistent", "non-persistent")
    offered = dict.fromkeys(name for kind in kinds for name in models[model].get(kind, ()))
    if missing := [name for name in attributes if name not in offered]:
        raise InputError(
            *(f"{model} has no attribute {name!r}. {choices(name, offered)}" for name in missing)
        )


class _Failure(Exception):
    """What a simulator in another process raised."""


class _Loud(Starter):
    """mosaik ends a run as if all were well when a simulator in another process raises."""

    def __init__(self, starter: Starter) -> None:
        self._starter, self.api_version = starter, starter.api_version

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, *arguments: Any, **keywords: Any) -> Any:
        proxy: Any = await self._starter.start(*arguments, **keywords)
        send = proxy.send

        async def loudly(request: Any) -> Any:
            try:
                return await send(request)
            except RemoteException as error:
                raise _Failure(f"{error.remote_type}: {error.remote_msg}") from error

        proxy.send = loudly
        return proxy


class _Listener(mosaik_api_v3.Simulator):
    """Steps whenever the other simulator does."""

    def __init__(self, heard: dict[str, Samples]) -> None:
        model = {"public": True, "params": [], "attrs": list(heard)}
        meta: Any = {"type": "event-based", "models": {"Listener": model}}
        super().__init__(meta)
        self._heard = heard

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Any:
        self._seconds = time_resolution
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        return [{"eid": model, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> None:
        for attribute, sources in inputs.get("Listener", {}).items():
            self._heard[attribute] += [(time * self._seconds, v) for v in sources.values()]

    def get_data(self, outputs: Any) -> Any:
        return {}
