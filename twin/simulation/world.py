"""The mosaik world of one run: which simulators there are, and what flows between them.

wind, load -> controller -> plant -> meters -> recorder, and the meters' measurement goes back to
the controller one step late. mosaik steps once in each control step, whose plant steps travel in
one message.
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
    "Series": {"python": "twin_simulators.adapters:SeriesSimulator"},
    "Controller": {"python": "twin_simulators.adapters:ControllerSimulator"},
    "Plant": {"python": "twin_simulators.adapters:PlantSimulator"},
    "Meters": {"python": "twin_simulators.adapters:MeterSimulator"},
    "Recorder": {"python": "twin_simulators.adapters:RecorderSimulator"},
}
"""mosaik's `sim_config`. Each simulator has one model, of the same name."""


@dataclass(frozen=True)
class Start:
    """The control step that a world begins with, and its simulators' state just before."""

    step: int = 0
    state: Mapping[str, Any] = field(default_factory=dict)

    @property
    def measurement(self) -> dict[str, Any]:
        """The meters' last message: their state, less what has not been sent or arrived."""
        meters = self.state.get("meters", {})
        return {key: value for key, value in meters.items() if key not in ("on_the_way", "peaks")}


async def run_world(
    scenario: Scenario,
    controller: type[Controller],
    start: Start,
    writer: Callable[[], Writer],
    after_step: Callable[[], None],
    remote: RemoteController | None = None,
) -> None:
    """Run to the scenario's end. mosaik can also return early, so count the steps."""
    clock = scenario.clock
    state = start.state
    simulators = SIMULATORS
    view = View.of(scenario, controller.needs_foresight)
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
            "Recorder",
            "recorder",
            scenario=scenario,
            view=view,
            writer=writer,
            after_step=after_step,
        )
        physical = {key: state[key] for key in ("devices", "grids") if key in state}
        plant = await entity("Plant", "plant", scenario=scenario, state=physical)
        meters = await entity("Meters", "meters", scenario=scenario, state=state.get("meters"))
        control = await entity("Controller", "controller", state=state.get("controller"), **shown)
        foresight = controller.needs_foresight
        for sim_id, names in _series_by_simulator(scenario).items():
            series = await entity(
                "Series", sim_id, scenario=scenario, names=names, foresight=foresight
            )
            world.connect(series, control, "intraday")
            if foresight:
                world.connect(series, control, "foresight")
            world.connect(series, plant, "actual")
            world.connect(series, meters, "actual")
            world.connect(series, recorder, "actual", "intraday")
        world.connect(control, plant, "setpoints")
        world.connect(plant, meters, "results")
        pending = {"measurement": start.measurement}
        world.connect(meters, control, "measurement", time_shifted=True, initial_data=pending)
        world.connect(control, recorder, "setpoints", "decision", "state")
        world.connect(plant, recorder, "results", "state")
        world.connect(meters, recorder, "state")
        await world.run(until=(clock.steps - start.step) * 60 * clock.step_minutes)


def _series_by_simulator(scenario: Scenario) -> dict[str, list[str]]:
    """Loads have one simulator. The other has wind, and with it sun and prices."""
    names: dict[str, list[str]] = {}
    for name, series in scenario.series.items():
        names.setdefault("load" if series.forecast.kind == "load" else "wind", []).append(name)
    return names
