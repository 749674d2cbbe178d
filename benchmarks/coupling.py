"""One coupled step under `none`, against other ways of stepping the same grids."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import gymnasium
import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
from loguru import logger
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.toolbox import merge_nets

from twin.scenario import load_scenario

from .measuring import Row, faster, in_turn, seconds, timed_run

_DAYS = 30
_STEPS = 96
_FACTORS = 0.7 + 0.2 * np.sin(np.arange(_STEPS) / 4)


class Loads(mosaik_api_v3.Simulator):
    """Sends one varying load, and takes in whatever is connected to it."""

    META: ClassVar[Any] = {
        "type": "time-based",
        "models": {"Node": {"public": True, "params": [], "attrs": ["P[MW]", "in"]}},
    }

    def __init__(self) -> None:
        super().__init__(self.META)

    def create(self, num: int, model: str) -> list[Any]:
        return [{"eid": "node", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._mw = float(_FACTORS[time]) / 10
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"node": {"P[MW]": self._mw}}


def _ours(changes: dict[str, Any]) -> float:
    """A whole run, from reading the scenario to the summary, for each plant step."""
    took, summary = timed_run("case1", "none", {"time.days": _DAYS} | changes)
    return took / summary["steps"]


def _environment(name: str, **options: Any) -> Callable[[], float]:
    """One step on random actions, with the resets between episodes."""
    env = gymnasium.make(name, **options).unwrapped
    env.action_space.seed(0)
    actions = [0.2 * env.action_space.sample() for _ in range(10 * _STEPS)]

    def loop() -> None:
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return lambda: seconds(loop) / len(actions)


def _runpp(net: Any) -> float:
    def loop() -> None:
        for factor in _FACTORS:
            net.load["scaling"] = factor
            pp.runpp(net)

    return seconds(loop) / _STEPS


def _timeseries(net: Any) -> float:
    net = copy.deepcopy(net)
    source = DFData(pd.DataFrame(np.outer(_FACTORS, net.load.p_mw), columns=net.load.index))
    ConstControl(net, "load", "p_mw", net.load.index, net.load.index, source)
    OutputWriter(net, range(_STEPS), output_path=None)
    return seconds(lambda: run_timeseries(net, range(_STEPS), verbose=False)) / _STEPS


def _adapter(net: Any) -> float:
    simulators: Any = {
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
        "Loads": {"python": f"{__name__}:Loads"},
    }
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        grid = world.start("Grid", step_size=1).Grid(net=copy.deepcopy(net))
        source, sink = world.start("Loads").Node(), world.start("Loads").Node()
        buses = [entity for entity in grid.children if entity.type == "Bus"]
        world.connect(source, buses[9], ("P[MW]", "P_load[MW]"))
        for bus in buses:
            world.connect(bus, sink, ("Vm[pu]", "in"))
        return seconds(lambda: world.run(_STEPS, print_progress=False)) / _STEPS


def _case1_as_one_net() -> Any:
    nets = [network.net for network in load_scenario("case1").networks.values()]
    return merge_nets(*nets, validate=False, net2_reindex_log_level=None)


def coupled_step() -> Iterator[Row]:
    logger.remove()
    net = _case1_as_one_net()
    fast = {"time.plant_step_minutes": 5}
    curves = {
        f"devices.WT{k}.{key}": value
        for k in "123"
        for key, value in (("rated_mva", 0.55), ("volt_var", "ieee1547"))
    }
    ours = [partial(_ours, changes) for changes in ({}, fast, fast | curves)]
    others = [partial(measure, net) for measure in (_runpp, _timeseries, _adapter)]
    hourly, five_minutes, with_laws, runpp, timeseries, adapter = in_turn(3, *ours, *others)
    work = "a plant step under `none`, recording included"
    yield faster(work, hourly, "a loop of `runpp`", runpp, 8)
    yield faster("the same", hourly, "`run_timeseries`", timeseries)
    yield faster("the same", hourly, "mosaik with mosaik-pandapower-2", adapter, 1)
    yield faster("the same on a five-minute plant", five_minutes, "`runpp`", runpp, 30)
    yield faster("the same with volt-var on three turbines", with_laws, "`runpp`", runpp, 15)


def environment_step() -> Iterator[Row]:
    ours = _environment("twin.gym:twin/Grid-v0", scenario="case1")
    others = partial(_runpp, _case1_as_one_net()), _environment("gym_anm:ANM6Easy-v0")
    step, runpp, anm = in_turn(3, ours, *others)
    yield faster("a step of Case 1's Gymnasium environment", step, "`runpp`", runpp, 40)
    yield faster("the same, with 66 buses", step, "gym-anm's ANM6Easy, with 6", anm)
