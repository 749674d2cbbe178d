"""One coupled step under `none`, against other ways of stepping the same grids."""

import copy
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
from loguru import logger
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.toolbox import merge_nets

import twin
from twin.scenario import load_scenario

from .measuring import Row, in_turn, seconds

_DAYS = 20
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


def _ours() -> float:
    """A whole run, from reading the scenario to the summary."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"scheme": "none", "set": {"time.days": _DAYS}, "out": Path(folder, "run.h5")}
        return seconds(lambda: twin.run("case1", **options)) / (24 * _DAYS)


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


def coupled_step() -> Iterator[Row]:
    logger.remove()
    pp.auxiliary.logger.setLevel("ERROR")  # it asks for numba in every flow
    with warnings.catch_warnings(action="ignore"):
        nets = [network.net for network in load_scenario("case1").networks.values()]
        net = merge_nets(*nets, validate=False, net2_reindex_log_level=None)
        others = [partial(measure, net) for measure in (_runpp, _timeseries, _adapter)]
        ours, *theirs = in_turn(3, _ours, *others)
    names = "a loop of `runpp`", "`run_timeseries`", "mosaik with mosaik-pandapower-2"
    for name, baseline, least in zip(names, theirs, (2, None, 1), strict=True):
        yield Row(
            "one coupled step under `none`, recording included",
            f"{ours * 1e3:.1f} ms",
            f"{baseline * 1e3:.1f} ms: {name}",
            f"{baseline / ours:.1f} times as fast",
            {2: "twice", 1: "ahead", None: ""}[least],
            None if least is None else baseline / ours >= least,
        )
