"""The plant's physics: in each plant step the devices deliver, and the power flow is solved."""

from collections.abc import Mapping

from twin.scenario.resolved import Scenario

from .blame import Json
from .devices import Devices, Instruction
from .faults import Faults
from .grid import Grid
from .series import values_at


class Plant:
    """The devices and grids of a scenario, under its faults."""

    def __init__(self, scenario: Scenario) -> None:
        faults = Faults(scenario)
        self._clock = scenario.plant_clock
        self._grid = Grid(scenario, faults)
        self._devices = Devices(scenario, faults)

    def initial_state(self) -> Json:
        """The devices' state at the start of a run. The grids have none."""
        return self._devices.initial_state()

    def advance(self, step: int, setpoints: Json, actual: Json, state: Json) -> tuple[Json, Json]:
        """Carry out the plant steps of control step `step`, through which `setpoints` hold.

        `actual` has each series' value in each of them. The results have a list for `networks` and
        one for `devices`, with an entry for each plant step. The state that follows comes second.
        """
        results: Json = {"networks": [], "devices": []}
        for offset, plant_step in enumerate(self._clock.within(step)):
            series = values_at(actual, offset)
            disconnected = self._grid.disconnected_devices(plant_step)
            instructions = self._devices.instructions(
                plant_step, setpoints, series, disconnected, state
            )
            delivered, networks = self._steady_state(plant_step, instructions, series)
            state = self._devices.next_state(instructions, delivered)
            results["networks"].append(networks)
            results["devices"].append(self._grid.with_shunts(delivered, networks))
        return results, state

    def _steady_state(
        self, plant_step: int, instructions: Mapping[str, Instruction], series: Mapping[str, float]
    ) -> tuple[Json, Json]:
        """What each device delivers in one plant step, and each network's power flow with that.

        Neither call changes any state. The devices' next state follows from what is returned.
        """
        delivered = self._devices.deliver(instructions)
        networks = self._grid.solve(plant_step, series, delivered)
        return delivered, networks
