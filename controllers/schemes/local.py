"""Local rules, with no optimiser and no network model: also the short example of a controller."""

from dataclasses import replace

import numpy as np

from twin.model.clock import Moment
from twin.model.controller import Controller, Decision, Observation
from twin.model.device import DiscreteDevice, GeneratorDevice, StorageDevice
from twin.model.setpoint import Delivery, Setpoint
from twin.model.taps import raising_direction, regulated_bus

_DEADBAND_PU = 0.01
_FULL_DROOP_PU = 0.05
_SWITCH_PU = 0.025
_EVENING_PU = 0.2
"""The voltage gap that would move a converter's whole rating in one step."""
_ALL = 1e9
"""More MW or Mvar than any device has. Each clips a set-point to what it can do."""


class Local(Controller):
    """What operators do today: voltage droop and thresholds, and storage by price."""

    def decide(self, observation: Observation) -> Decision:
        """Each device by its own rule, from the last readings."""
        setpoints = {}
        for name, device in self.view.devices.items():
            voltages = self._voltages(name, observation)
            if isinstance(device, StorageDevice):
                setpoints[name] = self._by_price(name, observation)
            if device.has_local_law or not np.isfinite(voltages).all():
                continue
            if isinstance(device, StorageDevice | GeneratorDevice):
                if vars(device).get("rated_mva"):
                    q_mvar = self._by_droop(name, observation, voltages).q_mvar
                    setpoints[name] = replace(setpoints.get(name, Setpoint()), q_mvar=q_mvar)
            elif isinstance(device, DiscreteDevice):
                setpoints[name] = self._by_threshold(name, observation, voltages[0])
            else:
                setpoints[name] = self._by_droop(name, observation, voltages)
        return Decision(setpoints)

    def _voltages(self, name: str, observation: Observation) -> np.ndarray:
        """The last measured voltage at each terminal; for a transformer, on its low side."""
        voltages = []
        for at in self.view.terminals[name]:
            net, reading = self.view.networks[at.network].net, observation.networks.get(at.network)
            bus = regulated_bus(net, at)
            voltages.append(reading.voltage_at(bus, at.phase) if reading else np.nan)
        return np.array(voltages)

    def _by_price(self, name: str, observation: Observation) -> Setpoint:
        """Charge in the day's cheapest quarter, and discharge in its dearest."""
        series = self.view.networks[self.view.terminals[name][0].network].price
        prices = self.view.forecasts[series].over(self.view.clock.steps_of(observation.day))
        (cheap, dear), price = np.quantile(prices, [0.25, 0.75]), observation.intraday[series]
        if cheap == dear or cheap < price < dear:
            return Setpoint()
        asked = Setpoint(p_mw=-_ALL if price <= cheap else _ALL)
        return Setpoint(self._tried(name, asked, observation).p_mw)

    def _tried(self, name: str, asked: Setpoint, observation: Observation) -> Delivery:
        """What a device would make of a set-point, from its last known state."""
        step_h = self.view.clock.step_h
        moment = Moment(observation.step, observation.day, observation.time, step_h, False)
        return self.view.devices[name].simulate(asked, observation.devices[name].state, moment)

    def _by_threshold(self, name: str, observation: Observation, vm_pu: float) -> Setpoint:
        """One step towards 1 pu, once the voltage is well away from it."""
        move, at = (
            int(vm_pu < 1 - _SWITCH_PU) - int(vm_pu > 1 + _SWITCH_PU),
            self.view.terminals[name][0],
        )
        if at.table != "bus":
            move *= raising_direction(self.view.networks[at.network].net, at)
        return Setpoint(step=round(observation.devices[name].state["step"]) + move)

    def _by_droop(self, name: str, observation: Observation, voltages: np.ndarray) -> Setpoint:
        """Volt-var droop; or, for a converter, power towards the feeder whose voltage sags most."""
        last = observation.devices[name]
        asked = Setpoint(q_mvar=[_ALL] + [0.0] * (len(voltages) - 1))
        rating = np.ravel(self._tried(name, asked, observation).q_mvar)[0]
        if self.view.devices[name].has_dc_link:
            shift = rating * (voltages.mean() - voltages) / _EVENING_PU
            return Setpoint(p_mw=(np.array(last.p_mw) + shift).tolist())
        droop = np.maximum(abs(1 - voltages) - _DEADBAND_PU, 0) / (_FULL_DROOP_PU - _DEADBAND_PU)
        wanted = rating * np.sign(1 - voltages) * np.minimum(droop, 1)
        # Going halfway keeps a loop with one step's delay from hunting.
        return Setpoint(q_mvar=((wanted + last.q_mvar) / 2).tolist())
