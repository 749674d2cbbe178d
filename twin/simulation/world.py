"""The mosaik world of one run: which simulators there are, and what flows between them.

wind, load -> controller -> devices -> grid -> meters -> recorder, and the meters' measurement goes
back to the controller one step late.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mosaik.async_scenario import AsyncWorld

from twin.model.controller import Controller
from twin.model.view import View
from twin.runfile.writer import Writer
from twin.scenario.resolved import Scenario
from twin.simulation.remote.messages import view_to_json
from twin.simulation.remote.process import RemoteController

SIMULATORS: Any = {
    "Series": {"python": "twin_simulators.series:SeriesSimulator"},
    "Controller": {"python": "twin_simulators.controller_host:ControllerHost"},
    "Devices": {"python": "twin_simulators.device_host:DeviceHost"},
    "Grid": {"python": "twin_simulators.grid:GridSimulator"},
    "Meters": {"python": "twin_simulators.meters:Meters"},
    "Recorder": {"python": "twin_simulators.recorder:Recorder"},
}
"""mosaik's `sim_config`. Each simulator has one model, of the same name."""


@dataclass(frozen=True)
class Start:
    """The step that a world begins with, and its simulators' state just before."""

    step: int = 0
    state: Mapping[str, Any] = field(default_factory=dict)


async def run_world(
    scenario: Scenario,
    controller: type[Controller],
    start: Start,
    writer: Callable[[], Writer],
    after_step: Callable[[], None],
    remote: RemoteController | None = None,
) -> None:
    """Run to the scenario's end. mosaik can also return early, so count the steps."""
    clock, state = scenario.clock, start.state
    simulators, view = SIMULATORS, View.of(scenario)
    shown: dict[str, Any] = {"view": view, "controller": controller}
    if remote:
        simulators = SIMULATORS | {"Controller": remote}
        shown = {"view": view_to_json(view, remote.plugins)}
    # The cache can deliver None on a time-shifted link.
    async with AsyncWorld(simulators, cache=False) as world:

        async def entity(model: str, sim_id: str, **parameters: Any) -> Any:
            simulator = await world.start(
                model, sim_id, step_minutes=clock.step_minutes, first_step=start.step
            )
            return await getattr(simulator, model)(**parameters)

        recorder = await entity(
            "Recorder", "recorder", scenario=scenario, writer=writer, after_step=after_step
        )
        devices = await entity("Devices", "devices", scenario=scenario, state=state.get("devices"))
        grid = await entity("Grid", "grid", scenario=scenario)
        meters = await entity("Meters", "meters", scenario=scenario, state=state.get("meters"))
        control = await entity("Controller", "controller", state=state.get("controller"), **shown)
        for sim_id, names in _series_by_simulator(scenario).items():
            series = await entity("Series", sim_id, scenario=scenario, names=names)
            world.connect(series, control, "intraday")
            if controller.needs_foresight:
                world.connect(series, control, "foresight")
            world.connect(series, devices, "actual")
            world.connect(series, grid, "actual")
            world.connect(series, recorder, "actual", "intraday")
        world.connect(control, devices, "setpoints")
        world.connect(devices, grid, "delivered")
        world.connect(grid, meters, "networks", "devices")
        pending = {"measurement": state["meters"]["newest"] if state else {}}
        world.connect(meters, control, "measurement", time_shifted=True, initial_data=pending)
        world.connect(control, recorder, "setpoints", "decision", "state")
        world.connect(devices, recorder, "state")
        world.connect(grid, recorder, "networks", "devices")
        world.connect(meters, recorder, "state")
        await world.run(until=(clock.steps - start.step) * 60 * clock.step_minutes)


def _series_by_simulator(scenario: Scenario) -> dict[str, list[str]]:
    """Loads have one simulator. The other has wind, and with it sun and prices."""
    names: dict[str, list[str]] = {}
    for name, series in scenario.series.items():
        names.setdefault("load" if series.forecast.kind == "load" else "wind", []).append(name)
    return names
