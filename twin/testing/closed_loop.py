"""`check_controller`: a closed loop, run once whole and once in pieces."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from twin.api.run import resume, run
from twin.errors import RunError
from twin.model.controller import Controller, Decision, Observation
from twin.model.forecast import Array
from twin.plugins import PluginSource, listed_sources
from twin.runfile import open_file
from twin.scenario import ScenarioSource


def check_controller(
    controller: type[Controller],
    scenario: ScenarioSource | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
) -> None:
    """Raise `AssertionError` unless a controller finishes a run, and resumes to the same numbers.

    The other arguments are those of `twin.run`. The default scenario has two days of two small
    feeders, A and B, with the devices WT, SOP, ESS, SVC and SCB.
    """
    if not (isinstance(controller, type) and issubclass(controller, Controller)):
        raise TypeError("check_controller takes a subclass of twin.Controller, not an instance")
    source = _small_scenario() if scenario is None else scenario
    plugins = listed_sources(plugin)
    with TemporaryDirectory() as folder:
        whole = Path(folder, "whole.h5")
        pieces = Path(folder, "pieces.h5")
        try:
            run(source, scheme=controller, set=set, plugin=plugins, out=whole)
            with open_file(whole) as file:
                stops = [file.control_steps_done // 5, file.control_steps_done // 2]
                resumed = (stops[0] - 1) * file.substeps
            stopping = _stopping(controller, stops.copy())
            with suppress(RunError):
                run(source, scheme=stopping, set=set, plugin=plugins, out=pieces)
            with suppress(RunError):
                resume(pieces, plugin=[*plugins, stopping])
            resume(pieces, plugin=[*plugins, stopping])
        except RunError as error:
            raise AssertionError(str(error).rpartition("\n")[0] or str(error)) from error
        _compare(controller.__name__, _asked(whole), _asked(pieces), resumed)


def _stopping(controller: type[Controller], stops: list[int]) -> type:
    """`controller`, failing once at each of `stops`."""

    def decide(self: Controller, observation: Observation) -> Decision:
        if observation.step in stops:
            stops.remove(observation.step)
            raise InterruptedError
        return controller.decide(self, observation)

    return type(f"Resumed{controller.__name__}", (controller,), {"decide": decide})


def _asked(path: Path) -> dict[str, Array]:
    with open_file(path) as file:
        return {
            f"{key.removeprefix('asked_')} of {group.attrs['name']!r}": data[()].reshape(
                len(data), -1
            )
            for group in file.h5["devices"].values()
            for key, data in group.items()
            if key.startswith("asked_")
        }


def _compare(
    name: str, whole: Mapping[str, Array], pieces: Mapping[str, Array], first_resumed: int
) -> None:
    differences = [
        (int(step), key)
        for key, values in whole.items()
        for step in np.nonzero(~np.isclose(values, pieces[key], 0, 1e-9, equal_nan=True))[0]
    ]
    if not differences:
        return
    step, key = min(differences)
    found = f"in step {step}, {key} is {pieces[key][step]} where it was {whole[key][step]}"
    if step < first_resumed:
        raise AssertionError(
            f"The controller {name} does not repeat itself: {found} in the same run before. "
            "Key any random draw by `view.seed` and the step, and keep nothing on the class."
        )
    raise AssertionError(
        f"The controller {name} decides differently after a resume: {found} in an unbroken run. "
        "Return all that it remembers from `save_state`, and take it back in `restore_state`."
    )


def _small_scenario() -> dict[str, Any]:
    net = pp.create_empty_network()
    pp.create_buses(net, 4, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 1.0, 0.9, 0.6, 10.0, 0.3)
    pp.create_loads(net, [1, 2, 3], 0.5, 0.2)
    angle = np.arange(24) * np.pi / 12
    table = pd.DataFrame(
        {
            "time": [f"{hour:02}:00" for hour in range(24)],
            "load": 0.8 - 0.3 * np.sin(angle),
            "price": 80 - 40 * np.cos(angle - 0.8),
            "wind": 0.5 + 0.2 * np.cos(angle),
        }
    )
    capacitors = {"step_mvar": 0.1, "steps": 4, "switchings_per_day": 4}
    return {
        "time": {"start": "2024-01-08", "days": 2, "step_minutes": 60},
        "series": {
            "load": {"file": table, "column": "load"},
            "price": {"file": table, "column": "price"},
            "wind": {
                "file": table,
                "day_ahead": "wind",
                "error": {"model": "uniform", "range": 0.2},
            },
        },
        "networks": {name: {"grid": net, "load": "load", "price": "price"} for name in "AB"},
        "devices": {
            "WT": {"type": "wind", "bus": "A:2", "rated_mw": 1.0, "series": "wind"},
            "SOP": {"type": "sop", "buses": ["A:3", "B:3"], "rated_mva": 1.0},
            "ESS": {"type": "ess", "bus": "B:2", "capacity_mwh": 2.0, "rated_mw": 0.3},
            "SVC": {"type": "svc", "bus": "B:1", "rated_mvar": 0.3},
            "SCB": {"type": "scb", "bus": "A:1", **capacitors},
        },
        "control": {"scenarios": 20, "typical_days": 2, "bins": 3},
    }
