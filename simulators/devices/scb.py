"""A switched capacitor bank: equation (6) of the paper."""

from pydantic import Field

from twin.model.clock import Moment
from twin.model.device import DiscreteDevice
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class CapacitorBank(DiscreteDevice):
    """Equal capacitors, switched within a daily budget.

    With a whole number n of capacitors switched in:

        Q = step_mvar · n · V², or step_mvar · n if it is not `voltage_dependent`
        0 ≤ n ≤ steps
        Σ |n(t) − n(t − 1)| ≤ switchings_per_day, over each day
    """

    bus: str = Field(description="Where it is connected.")
    step_mvar: float = Field(gt=0, description="One capacitor's output at 1 pu.")
    steps: int = Field(ge=1, le=100, description="How many capacitors there are.")
    switchings_per_day: int = Field(ge=0, description="How many may be switched in a day.")
    voltage_dependent: bool = Field(True, description="Whether the output goes with V².")

    @property
    def positions(self) -> range:
        """From no capacitor to all of them."""
        return range(self.steps + 1)

    @property
    def daily_moves(self) -> int:
        """How many capacitors may be switched in a day."""
        return self.switchings_per_day

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """Switch towards the number asked for, as far as the day's budget allows."""
        state = self.moved(setpoint, state, moment)
        mvar = self.step_mvar * state["step"]
        if self.voltage_dependent:
            return Delivery(shunt_mvar=mvar, state=state)
        return Delivery(q_mvar=mvar, state=state)

    def model(self, horizon: Horizon) -> list[Block]:
        """Q as a multiple of n. The optimiser adds the range, the budget and the rounding."""
        step = horizon.variable()
        if self.voltage_dependent:
            return [Block(step=step, shunt_mvar=self.step_mvar * step)]
        return [Block(step=step, q_mvar=self.step_mvar * step)]
