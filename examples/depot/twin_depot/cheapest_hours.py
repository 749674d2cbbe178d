"""A controller: a rule, with no optimiser and no model of the grid."""

from twin import Controller, Decision, Observation, Setpoint
from twin_depot.depot import Depot


class CheapestHours(Controller):
    """Charges each depot in the cheapest steps before its deadline, whatever the voltage."""

    def decide(self, observation: Observation) -> Decision:
        return Decision(
            {
                name: Setpoint(p_mw=-self._drawn_mw(name, device, observation))
                for name, device in self.view.devices.items()
                if isinstance(device, Depot) and device.parked(observation.time)
            }
        )

    def _drawn_mw(self, name: str, depot: Depot, observation: Observation) -> float:
        """What is still due, less what the cheaper steps to come can deliver."""
        step_h, network = self.view.clock.step_h, self.view.terminals[name][0].network
        price = self.view.networks[network].price
        deadline = observation.step + round(depot.hours_left(observation.time) / step_h)
        later = self.view.forecasts[price].day_ahead[observation.step + 1 : deadline]
        cheaper_steps = int((later < observation.intraday[price]).sum())
        due_mwh = (1 - observation.devices[name].state["soc"]) * depot.capacity_mwh
        wanted_mw = due_mwh / depot.efficiency / step_h - cheaper_steps * depot.rated_mw
        return min(max(wanted_mw, 0.0), depot.rated_mw)
