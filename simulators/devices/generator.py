"""A generator that burns fuel."""

import math

import cvxpy as cp
from pydantic import Field

from twin.model import inverter
from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class Generator(Device):
    """A generator that burns fuel. It is off when left alone.

    0 ≤ P ≤ rated_mw
    |P(t) − P(t − 1)| ≤ ramp_mw_per_h · Δt
    P² + Q² ≤ rated_mva², or Q = 0 with no such rating
    cost = fuel_cost · P, and emissions = carbon · P
    """

    bus: str = Field(description="Where it feeds in.")
    rated_mw: float = Field(ge=0, description="The most that it gives.")
    fuel_cost: float = Field(ge=0, description="Paid for each MWh that it gives.")
    rated_mva: float | None = Field(
        None, gt=0, description="Its apparent power. Without it, the power factor is 1."
    )
    ramp_mw_per_h: float | None = Field(
        None, gt=0, description="How fast its output can change. By default at once."
    )
    carbon: float = Field(0.0, ge=0, description="The tonnes that it emits for each MWh.")

    def initial_state(self) -> State:
        """Its last output, from which it ramps."""
        return {"output_mw": 0.0}

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The power asked for, as far as the ramp and the ratings allow."""
        reach_mw = (self.ramp_mw_per_h or math.inf) * moment.step_h
        p_mw = min(max(setpoint.p(), 0.0), self.rated_mw)
        p_mw = min(max(p_mw, state["output_mw"] - reach_mw), state["output_mw"] + reach_mw)
        q_mvar = 0.0
        if self.rated_mva is not None:
            p_mw, q_mvar = inverter.within_circle(p_mw, setpoint.q(), self.rated_mva, "p")
        return Delivery(
            p_mw,
            q_mvar,
            state={"output_mw": p_mw},
            cost_per_h=self.fuel_cost * p_mw,
            carbon_t_per_h=self.carbon * p_mw,
        )

    def model(self, horizon: Horizon) -> list[Block]:
        """The equations above."""
        p_mw = horizon.variable()
        block = Block(
            p_mw,
            constraints=[p_mw >= 0, p_mw <= self.rated_mw],
            cost_per_h=self.fuel_cost * p_mw,
            carbon_t_per_h=self.carbon * p_mw,
        )
        if ramp := self.ramp_mw_per_h:
            before = cp.hstack([horizon.at_start(lambda state: state["output_mw"]), p_mw])[:-1]
            reach_mw = horizon.each_step(lambda now: ramp * now.step_h)
            block.constraints.append(cp.abs(p_mw - before) <= reach_mw)
        if self.rated_mva is not None:
            block.q_mvar = horizon.variable()
            block.constraints.append(horizon.within_circle(p_mw, block.q_mvar, self.rated_mva))
        return [block]
