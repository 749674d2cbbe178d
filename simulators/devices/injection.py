"""Power that nothing controls."""

from pydantic import Field

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class Injection(Device):
    """Power that follows a series, such as a meter's or another simulator's, and no set-point.

    P = p_mw · series(t), and Q = q_mvar · series(t).
    """

    bus: str = Field(description="Where it is connected.")
    series: str = Field(description="The series that multiplies both powers.")
    p_mw: float = Field(1.0, description="What it gives when the series is 1. Negative for a load.")
    q_mvar: float = Field(0.0, description="The same for reactive power.")

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """Both powers times the series, whatever is asked."""
        return Delivery(self.p_mw * moment.series, self.q_mvar * moment.series)

    def model(self, horizon: Horizon) -> list[Block]:
        """Both powers times the series, with nothing to decide."""
        series = horizon.each_step(lambda now: now.series)
        return [Block(self.p_mw * series, self.q_mvar * series)]
