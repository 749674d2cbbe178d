"""What the controller gets to know of the plant: noisy, and perhaps late or not at all."""

import numpy as np

from twin.runfile.topology import branch_columns, branch_names
from twin.scenario.resolved import Scenario

from .blame import Json
from .faults import Faults
from .series import values_at

_NETWORK_KEYS = ("vm_pu", "loading_percent", "import_mw", "import_mvar")
_DEVICE_KEYS = ("p_mw", "q_mvar", "state", "status")
_POWERS = ("p_mw", "q_mvar", "loading_percent", "import_mw", "import_mvar")


class Meters:
    """Takes a reading in every plant step, and sends it to the controller."""

    def __init__(self, scenario: Scenario) -> None:
        self._clock = scenario.plant_clock
        self._settings = scenario.plant
        self._faults = Faults(scenario)
        self._channel = self._faults.measurements()
        self._closed_branches = {
            name: set(np.compress(1 - branch_columns(n.net)["open"], branch_names(n.net)))
            for name, n in scenario.networks.items()
        }

    def read(self, step: int, results: Json, actual: Json, state: Json) -> tuple[Json, Json]:
        """The message that the controller has after control step `step`, and the next state.

        The message has the `newest` reading to have arrived, whether that is `fresh` from this
        control step, and those that arrived `earlier` in it. A reading that a newer one has
        overtaken is dropped. The state is the message and the readings still `on_the_way`, and is
        empty at the start of a run.
        """
        kept = dict(state.get("on_the_way", {}))
        newest = state.get("newest") or {}
        if newest:
            kept[str(newest["step"])] = newest
        arrived = []
        for offset, plant_step in enumerate(self._clock.within(step)):
            reading = self._reading(
                plant_step,
                results["networks"][offset],
                results["devices"][offset],
                values_at(actual, offset),
            )
            received, kept = self._channel.carry(plant_step, reading, kept)
            if received is not None and received is not newest:
                newest = received
                arrived.append(received)
        message = {"newest": newest, "fresh": bool(arrived), "earlier": arrived[:-1]}
        on_the_way = {sent: reading for sent, reading in kept.items() if reading is not newest}
        return message, message | {"on_the_way": on_the_way}

    def _reading(self, plant_step: int, networks: Json, devices: Json, series: Json) -> Json:
        return {
            "step": plant_step,
            "link_up": self._faults.link_up(plant_step),
            "networks": {
                name: self._network(name, plant_step, row)
                for name, row in networks.items()
                if row["converged"]
            },
            "devices": {
                name: self._with_noise(row, _DEVICE_KEYS, plant_step, "device", name)
                for name, row in devices.items()
            },
            "series": {
                name: self._faults.measured_series(name, plant_step, value)
                for name, value in series.items()
            },
        }

    def _network(self, name: str, plant_step: int, row: Json) -> Json:
        reading = self._with_noise(row, _NETWORK_KEYS, plant_step, "network", name)
        opened = self._faults.opened(name, plant_step)
        reading["opened"] = [branch for branch in opened if branch in self._closed_branches[name]]
        return reading

    def _with_noise(self, row: Json, keys: tuple[str, ...], plant_step: int, *meter: str) -> Json:
        """Normal noise is added to a voltage, and is relative on a power or loading."""
        reading = {key: row[key] for key in keys}
        settings = self._settings
        if settings.voltage_noise_pu or settings.power_noise:
            random = self._faults.noise(plant_step, *meter)
            for key in keys:
                if key == "vm_pu":
                    reading[key] = random.normal(row[key], settings.voltage_noise_pu).tolist()
                elif key in _POWERS:
                    factor = random.normal(1, settings.power_noise, np.shape(row[key]))
                    reading[key] = (factor * row[key]).tolist()
        return reading
