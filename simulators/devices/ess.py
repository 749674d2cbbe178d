"""A battery: equation (4) of the paper."""

import math
import operator
from functools import reduce
from typing import Any, Self

import cvxpy as cp
from pydantic import Field, model_validator

from twin.model import inverter
from twin.model.clock import Moment
from twin.model.device import StorageDevice
from twin.model.horizon import Block, Horizon
from twin.model.setpoint import Delivery, Setpoint, State


class Battery(StorageDevice):
    """A battery that is planned to end each day, or the run, where the run began.

    With P = discharge − charge into the grid, over a step of Δt hours:

        soc(t) = kept · soc(t − 1) − (discharge / η_out − charge · η_in) · Δt / capacity_mwh
        kept = (1 − self_discharge_per_h)^Δt
        discharge ≤ rated_mw, and charge ≤ charge_mw
        soc_min ≤ soc ≤ soc_max
        P² + Q² ≤ rated_mva², or Q = 0 with no such rating
        cost = wear_cost · discharge

    By phase, P is the sum over three terminals, each of which has a third of every rating.
    """

    bus: str = Field(description="Where it is connected.")
    rated_mw: float = Field(ge=0, description="The most that it charges or discharges.")
    charge_mw: float | None = Field(
        None, ge=0, description="The most that it charges, if that is not `rated_mw`."
    )
    charge_efficiency: float = Field(
        0.95, gt=0, le=1, description="The share of the energy drawn that is stored."
    )
    discharge_efficiency: float = Field(
        0.95,
        gt=0,
        le=1,
        description="The share of the energy taken from store that reaches the grid.",
    )
    soc_min: float = Field(0.1, ge=0, le=1, description="It discharges no further than this.")
    soc_max: float = Field(0.9, ge=0, le=1, description="It charges no further than this.")
    soc_initial: float = Field(0.5, description="At the start, and the target for each midnight.")
    self_discharge_per_h: float = Field(
        0.0, ge=0, lt=1, description="The share of its content that it loses in an hour."
    )
    wear_cost: float = Field(0.0, ge=0, description="Paid for each MWh discharged.")
    rated_mva: inverter.RatedMva = None
    priority: inverter.Priority = "p"
    volt_var: inverter.VoltVar = None
    per_phase: inverter.PerPhase = False

    @model_validator(mode="after")
    def _starts_within_limits(self) -> Self:
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError(
                f"soc_initial ({self.soc_initial}) must lie from soc_min ({self.soc_min}) "
                f"to soc_max ({self.soc_max})"
            )
        leak_mw = -math.log1p(-self.self_discharge_per_h) * self.soc_min * self.capacity_mwh
        if leak_mw > min(self._most_charge_mw, self.rated_mva or math.inf) * self.charge_efficiency:
            raise ValueError(
                "it loses charge faster than it can be charged. Lower self_discharge_per_h, which "
                "is a share and not a percentage"
            )
        inverter.needs_rating(self)
        return self

    @property
    def terminals(self) -> tuple[str, ...]:
        """Its bus, or each phase of it."""
        return inverter.by_phase((self.bus,), self.per_phase)

    @property
    def has_dc_link(self) -> bool:
        """Its phases are tied by the state of charge alone."""
        return False

    @property
    def has_local_law(self) -> bool:
        """Whether it has a volt-var curve."""
        return bool(self.volt_var)

    @property
    def _most_charge_mw(self) -> float:
        return self.rated_mw if self.charge_mw is None else self.charge_mw

    @property
    def _legs(self) -> int:
        return 3 if self.per_phase else 1

    @property
    def electricity_per_mwh(self) -> float:
        """Its content counts in full, which lies between what charging takes and it gives back."""
        return 1.0

    def initial_state(self) -> State:
        """The state of charge."""
        return {"soc": self.soc_initial}

    def simulate(self, setpoint: Setpoint, state: State, moment: Moment) -> Delivery:
        """The power asked for, as far as the ratings and the stored energy allow."""
        soc = state["soc"] * self._kept(moment)
        full_mw = self.capacity_mwh / moment.step_h  # would move the whole capacity in this step
        most_out = max(soc - self.soc_min, 0.0) * full_mw * self.discharge_efficiency
        most_in = max(self.soc_max - soc, 0.0) * full_mw / self.charge_efficiency
        legs = range(self._legs)
        asked = [self._within_ratings(setpoint.p(k), setpoint.q(k))[0] for k in legs]
        p_mw = min(max(sum(asked), -most_in), most_out)
        if self.per_phase and p_mw != sum(asked):
            asked = [p * p_mw / sum(asked) for p in asked]
        powers = asked if self.per_phase else [p_mw]
        q_mvar = [self._within_ratings(powers[k], setpoint.q(k))[1] for k in legs]
        released = p_mw / self.discharge_efficiency if p_mw > 0 else p_mw * self.charge_efficiency
        return Delivery(
            powers if self.per_phase else p_mw,
            q_mvar if self.per_phase else q_mvar[0],
            state={"soc": soc - released / full_mw},
            cost_per_h=self.wear_cost * max(p_mw, 0.0),
        )

    def local_law(self, p_mw: Any, q_mvar: Any, vm_pu: Any) -> tuple[Any, Any]:
        """Q moved by the volt-var curve."""
        assert self.volt_var and self.rated_mva
        rated_mva = self.rated_mva / self._legs
        q_mvar = q_mvar + rated_mva * inverter.volt_var_share(self.volt_var, vm_pu)
        return inverter.within_circle(p_mw, q_mvar, rated_mva, self.priority)

    def _kept(self, moment: Moment) -> float:
        return (1 - self.self_discharge_per_h) ** moment.step_h

    def _within_ratings(self, p_mw: float, q_mvar: float) -> tuple[float, float]:
        legs = self._legs
        p_mw = min(max(p_mw, -self._most_charge_mw / legs), self.rated_mw / legs)
        if self.rated_mva is None:
            return p_mw, 0.0
        return inverter.within_circle(p_mw, q_mvar, self.rated_mva / legs, self.priority)

    def model(self, horizon: Horizon) -> list[Block]:
        """The equations above, with discharge + charge ≥ |P|, and the target for midnight."""
        blocks = [self._leg(horizon) for _ in range(self._legs)]
        p_mw = reduce(operator.add, [block.p_mw for block in blocks])
        soc = horizon.variable()
        size = horizon.magnitude(p_mw)
        discharge = (size + p_mw) / 2
        charge = (size - p_mw) / 2
        released = discharge / self.discharge_efficiency - charge * self.charge_efficiency
        before = cp.hstack([horizon.at_start(lambda state: state["soc"]), soc])[:-1]
        whole = blocks[0]
        if self.self_discharge_per_h:
            content = horizon.variable()
            whole.constraints.append(content == before)
            before = cp.multiply(horizon.each_step(self._kept), content)
        whole.constraints += [
            (before - soc) * self.capacity_mwh == horizon.energy(released),
            size <= max(self.rated_mw, self._most_charge_mw),
            # A battery that a fault left outside its limits may stay there, but go no further.
            soc >= horizon.at_start(lambda state: min(state["soc"], self.soc_min)),
            soc <= horizon.at_start(lambda state: max(state["soc"], self.soc_max)),
        ]
        midnight = horizon.each_step(lambda now: now.ends_day)[-1]
        whole.shortfall_mwh = cp.abs(midnight * (soc[-1] - self.soc_initial)) * self.capacity_mwh
        if self.wear_cost:
            whole.cost_per_h = self.wear_cost * discharge
        for block in blocks:
            block.soc = soc
        return blocks

    def _leg(self, horizon: Horizon) -> Block:
        """One terminal's powers within their ratings. Under a curve, Q is left to the curve."""
        legs = self._legs
        p_mw = horizon.variable()
        block = Block(p_mw)
        if self.per_phase or self.charge_mw is not None:
            block.constraints += [
                p_mw <= self.rated_mw / legs,
                -p_mw <= self._most_charge_mw / legs,
            ]
        if self.rated_mva and self.volt_var:
            block.constraints.append(cp.abs(p_mw) <= self.rated_mva / legs)
        elif self.rated_mva:
            block.q_mvar = horizon.variable()
            block.constraints.append(
                horizon.within_circle(p_mw, block.q_mvar, self.rated_mva / legs)
            )
        return block
