"""What the controller gets to know of the plant: noisy, and perhaps late or not at all."""

import numpy as np

from twin.network.conversion import Index
from twin.runfile.topology import branch_columns, branch_names
from twin.scenario.resolved import Scenario

from .blame import Json
from .faults import Faults

_NETWORK_KEYS = ("vm_pu", "loading_percent", "import_mw", "import_mvar")
_DEVICE_KEYS = ("p_mw", "q_mvar")


class Meters:
    """Takes a reading in every plant step, and sends it to the controller."""

    def __init__(self, scenario: Scenario, like: "Meters | None" = None) -> None:
        """`like` has the same meters on the same grids."""
        self._clock = scenario.plant_clock
        self._settings = scenario.plant
        self._faults = Faults(scenario)
        self._channel = self._faults.measurements()
        self._closed_branches: dict[str, set[str]] = like._closed_branches if like else {}
        self._unmetered: dict[str, Index] = like._unmetered if like else {}
        terminals = [at for own in scenario.terminals.values() for at in own]
        for name, network in () if like else scenario.networks.items():
            closed = 1 - branch_columns(network.net)["open"]
            self._closed_branches[name] = set(np.compress(closed, branch_names(network.net)))
            has_meter = network.has_meter(at for at in terminals if at.network == name)
            self._unmetered[name] = np.flatnonzero(~has_meter)

    def read(self, step: int, results: Json, actual: Json, state: Json) -> tuple[Json, Json]:
        """The message that the controller has after control step `step`, and the next state.

        The message has the `newest` reading to have arrived, whether that is `fresh` from this
        control step, and those that arrived `earlier` in it. A reading that a newer one has
        overtaken is dropped. The state is the message, the readings still `on_the_way` and the
        demand meters' `peaks`, and is empty at the start of a run.
        """
        kept = dict(state.get("on_the_way", {}))
        newest = state.get("newest") or {}
        if newest:
            kept[str(newest["step"])] = newest
        arrived = []
        peaks = self._peaks(step, results["networks"], state.get("peaks"))
        for offset, plant_step in enumerate(self._clock.within(step)):
            reading = self._reading(plant_step, offset, results, actual)
            is_last = offset == self._clock.substeps - 1
            reading["peaks"] = peaks if is_last else state.get("peaks")
            received, kept = self._channel.carry(plant_step, reading, kept)
            if received is not None and received is not newest:
                newest = received
                arrived.append(received)
        message = {"newest": newest, "fresh": bool(arrived), "earlier": arrived[:-1]}
        on_the_way = {sent: reading for sent, reading in kept.items() if reading is not newest}
        return message, message | {"on_the_way": on_the_way, "peaks": peaks}

    def _peaks(self, step: int, networks: Json, before: Json | None) -> Json:
        """Each network's highest mean import of a control step, so far in this `month`."""
        clock = self._clock
        month = clock.month_of(clock.day_of(step * clock.substeps))
        so_far = before["mw"] if before and before["month"] == month else {}
        means = {
            name: sum(one["import_mw"].tolist()) / clock.substeps for name, one in networks.items()
        }
        # `max` keeps its first argument against a NaN.
        return {"month": month, "mw": {n: max(so_far.get(n, 0.0), mw) for n, mw in means.items()}}

    def _reading(self, plant_step: int, offset: int, results: Json, actual: Json) -> Json:
        return {
            "step": plant_step,
            "link_up": self._faults.link_up(plant_step),
            "networks": {
                name: self._network(
                    name, plant_step, {k: columns[k][offset] for k in _NETWORK_KEYS}
                )
                | {k: columns[k][offset].tolist() for k in ("position",) if k in columns}
                for name, columns in results["networks"].items()
                if columns["converged"][offset]
            },
            "devices": {
                name: self._with_noise(
                    {k: columns[k][offset] for k in _DEVICE_KEYS}, plant_step, "device", name
                )
                | {"state": columns["state"][offset], "status": columns["status"][offset]}
                for name, columns in results["devices"].items()
            },
            "series": {
                name: self._faults.measured_series(name, plant_step, values[offset])
                for name, values in actual.items()
            },
        }

    def _network(self, name: str, plant_step: int, true: Json) -> Json:
        if len(self._unmetered[name]):
            true["vm_pu"] = true["vm_pu"].copy()
            true["vm_pu"][self._unmetered[name]] = np.nan
        true["vm_pu"] = true["vm_pu"].ravel()  # each bus's phases in turn
        reading = self._with_noise(true, plant_step, "network", name)
        opened = self._faults.opened(name, plant_step)
        reading["opened"] = [branch for branch in opened if branch in self._closed_branches[name]]
        return reading

    def _with_noise(self, true: Json, plant_step: int, *meter: str) -> Json:
        """Normal noise is added to a voltage, and is relative on a power or loading."""
        settings = self._settings
        if settings.voltage_noise_pu or settings.power_noise:
            random = self._faults.noise(plant_step, *meter)
            for key, value in true.items():
                if key == "vm_pu":
                    true[key] = random.normal(value, settings.voltage_noise_pu)
                else:
                    true[key] = value * random.normal(1, settings.power_noise, value.shape)
        return {key: value.tolist() for key, value in true.items()}
