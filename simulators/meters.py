"""What the controller gets to know of the plant: noisy, and perhaps late or not at all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.runfile.topology import branch_columns, branch_names
from twin.scenario.resolved import Scenario

from .base import Inputs, SteppedSimulator
from .plant.faults import Faults

_POWERS = ("p_mw", "q_mvar", "loading_percent", "import_mw", "import_mvar")


class Meters(SteppedSimulator):
    """Gives the newest `measurement` to have reached the controller, which is empty at first.

    Its state holds that one as `newest`, for the first step after a resume.
    """

    model = "Meters"
    parameters = ("scenario", "state")
    attributes = ("networks", "devices", "measurement", "state")

    def set_up(self, scenario: Scenario, state: Mapping[str, Any] | None = None) -> None:
        self._plant, self._faults = scenario.plant, Faults(scenario)
        self._channel = self._faults.measurements()
        self._kept = dict(state["on_the_way"]) if state else {}
        if state and state["newest"]:
            self._kept[str(state["newest"]["step"])] = state["newest"]
        self._closed = {
            name: set(np.compress(1 - branch_columns(n.net)["open"], branch_names(n.net)))
            for name, n in scenario.networks.items()
        }

    def advance(self, step: int, inputs: Inputs) -> dict[str, Any]:
        measured = {
            "step": step,
            "link_up": self._faults.link_up(step),
            "networks": {
                name: self._network(name, step, row)
                for name, row in inputs["networks"].items()
                if row["converged"]
            },
            "devices": {
                name: self._read(row, ("p_mw", "q_mvar", "state", "status"), step, "device", name)
                for name, row in inputs["devices"].items()
            },
        }
        newest, self._kept = self._channel.carry(step, measured, self._kept)
        on_the_way = {sent: one for sent, one in self._kept.items() if one is not newest}
        state = {"newest": newest or {}, "on_the_way": on_the_way}
        return {"measurement": newest or {}, "state": {"meters": state}}

    def _network(self, name: str, step: int, row: Mapping[str, Any]) -> dict[str, Any]:
        keys = ("vm_pu", "loading_percent", "import_mw", "import_mvar")
        opened = [b for b in self._faults.opened(name, step) if b in self._closed[name]]
        return self._read(row, keys, step, "network", name) | {"opened": opened}

    def _read(
        self, row: Mapping[str, Any], keys: tuple[str, ...], step: int, *meter: str
    ) -> dict[str, Any]:
        reading = {key: row[key] for key in keys}
        if self._plant.voltage_noise_pu or self._plant.power_noise:
            random = self._faults.noise(step, *meter)
            for key in keys:
                if key == "vm_pu":
                    reading[key] = random.normal(row[key], self._plant.voltage_noise_pu).tolist()
                elif key in _POWERS:
                    factor = random.normal(1, self._plant.power_noise, np.shape(row[key]))
                    reading[key] = (factor * row[key]).tolist()
        return reading
