"""A static var compensator: equation (5) of the paper."""

from pydantic import Field

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class VarCompensator(Device):
    """A static var compensator: any reactive power within its rating.

    P = 0, and −rated_mvar ≤ Q ≤ rated_mvar.
    """

    bus: str = Field(description="Where it is connected.")
    rated_mvar: float = Field(ge=0, description="The most that it gives or absorbs.")

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The reactive power asked for, within the rating."""
        return Delivery(q_mvar=min(max(setpoint.q(), -self.rated_mvar), self.rated_mvar))

    def model(self, horizon: Horizon) -> list[Block]:
        """Q is free within the rating."""
        q_mvar = horizon.variable()
        limits = [q_mvar >= -self.rated_mvar, q_mvar <= self.rated_mvar]
        return [Block(q_mvar=q_mvar, constraints=limits)]
