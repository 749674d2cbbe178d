"""The terms that every problem is written with: its variables, costs and constraints."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import cvxpy as cp
import numpy as np

from twin.model.clock import Moment
from twin.model.device import DiscreteDevice
from twin.model.horizon import QUANTITIES, Block, Horizon, parts_of
from twin.model.model_checks import blocks_of
from twin.model.window import Span
from twin.network import System

from ..conic.assembly import Array
from ..conic.program import Program
from ..penalties import GOAL_PENALTY
from .conditions import Conditions

Coupling = Literal["joint", "no transfer", "open"]
"""A link's DC powers sum to zero. With "no transfer", one between networks also carries no active
power but its losses. With "open", one that leaves the problem's networks is left for ADMM."""

_DIMENSIONLESS = ("tap", "soc", "step")


class NetworkTerm(Enum):
    """A part of a problem that the formulation supplies, as formulations/protocol.py states it."""

    POWER_FLOW = auto()
    LIMITS = auto()
    VOLTAGE_DEVIATION = auto()
    DEMAND_CHARGE = auto()


class _DeviceModel(NamedTuple):
    """One device's variables in one scenario, or with no `scenario` in all of them."""

    name: str
    scenario: int | None
    horizon: Horizon
    blocks: dict[int, Block]
    """By terminal, for the terminals in the problem's networks."""


class Problem:
    """A subclass states its objective and constraints in one call of `minimise`.

    The variables are those of the devices in `free`, and each network's import. With several
    scenarios, the devices in `shared` do the same in all, and the rest adapt to each.
    """

    def __init__(
        self,
        system: System,
        free: Collection[str],
        steps: int,
        *,
        scenarios: int = 1,
        shared: Collection[str] = (),
        networks: Collection[str] | None = None,
        coupling: Coupling = "joint",
        span: Span | None = None,
    ) -> None:
        self.system = system
        self.span = span or Span(system.view.clock.step_h, 1)
        self.steps = steps
        self.scenarios = scenarios
        self.coupling = coupling
        self.networks = [n for n in system.networks if networks is None or n in networks]
        self.imports = {name: cp.Variable(scenarios * steps) for name in self.networks}
        self.costs: dict[str, cp.Variable] = {}
        self.outputs: dict[tuple[str, int, str], list[cp.Variable]] = {}
        """By device, terminal and quantity: the variable of each scenario."""
        self.magnitudes: list[tuple[str, list[cp.Variable]]] = []
        """Each relaxed |P| or |S|: its device, and the variables of its size and its parts."""
        self.running_costs: list[tuple[str, int | None, cp.Variable]] = []
        """For each block with a cost: its network, its scenario, and its cost in each step."""
        self._running_weights: dict[str, cp.Parameter] = {}
        self._day_masks = [cp.Parameter(steps, nonneg=True) for _ in range(self.span.days)]
        self._models: list[_DeviceModel] = []
        self._budgets: dict[str, cp.Parameter] = {}
        self._device_constraints: list[cp.Constraint] = []
        self._variables: dict[int, cp.Variable] = {}
        self._bases_mw: dict[int, float] = {}
        for name in (name for name in system.view.devices if name in free):
            for scenario in [None] if name in shared else range(scenarios):
                self._add_device(name, scenario)
        self.free = list(dict.fromkeys(device for device, _, _ in self.outputs))

    # Terms of an objective

    def energy_cost(self) -> cp.Expression:
        """For each operating point, Σ_networks weight · price · P_import · Δt.

        energy_cost.py has the rows that tie these variables to the prices.
        """
        self.costs = {name: cp.Variable(self.scenarios * self.steps) for name in self.networks}
        return sum(self.costs.values())

    def device_costs(self) -> cp.Expression | float:
        """For each operating point, Σ_devices weight · (cost + carbon_price · emissions) · Δt."""
        view = self.system.view
        total: cp.Expression | float = 0.0
        for name, scenario, _, blocks in self._models:
            for terminal, block in blocks.items():
                rates = [] if block.cost_per_h is None else [block.cost_per_h]
                if block.carbon_t_per_h is not None and view.control.carbon_price:
                    rates.append(view.control.carbon_price * block.carbon_t_per_h)
                if rates:
                    network = view.terminals[name][terminal].network
                    total = total + self._weighted(name, network, scenario, sum(rates))
        return total

    def _weighted(
        self, device: str, network: str, scenario: int | None, rate: cp.Expression
    ) -> cp.Expression:
        """A cost per hour as a power at the usual price, which keeps the problem well scaled."""
        cost = self._declare(cp.Variable(self.steps), self.system.device_base_mw(device))
        self._device_constraints.append(cost >= rate / self.system.usual_price)
        self.running_costs.append((network, scenario, cost))
        points = self.scenarios * self.steps
        weights = self._running_weights.setdefault(network, cp.Parameter(points, nonneg=True))
        each = [
            cost if scenario in (None, k) else np.zeros(self.steps) for k in range(self.scenarios)
        ]
        return cp.multiply(weights, cp.hstack(each))

    def demand_charges(self) -> NetworkTerm:
        """Σ_networks weight · demand_charge · (the month's highest import above that so far)."""
        return NetworkTerm.DEMAND_CHARGE

    def energy_bought(self, network: str) -> cp.Expression:
        """Σ_t P_import · Δt."""
        return self.system.view.clock.step_h * cp.sum(self.imports[network])

    def voltage_deviation(self) -> NetworkTerm:
        """Σ_t Σ_buses weight · |V² − 1| · Δt."""
        return NetworkTerm.VOLTAGE_DEVIATION

    def missed_goals(self) -> cp.Expression:
        """The penalty for the energy by which devices miss their goals, such as a final charge."""
        missed = cp.Constant(0.0)
        for model in self._models:
            share = 1.0 if model.scenario is None else 1 / self.scenarios
            for block in model.blocks.values():
                if block.shortfall_mwh is not None:
                    missed = missed + share * cp.sum(block.shortfall_mwh)
        return GOAL_PENALTY * missed

    # Constraints

    def power_flow(self) -> list[NetworkTerm]:
        """Each network's import and voltages follow from what the devices inject, equation (2)."""
        return [NetworkTerm.POWER_FLOW]

    def network_limits(self) -> list[NetworkTerm]:
        """Voltages, loadings and imports keep their limits, (7) and (8), or pay a high penalty."""
        return [NetworkTerm.LIMITS]

    def device_models(self) -> list[cp.Constraint]:
        """Each free device keeps to its own `model`, equations (3) to (5)."""
        return self._device_constraints

    def converter_balance(self) -> list[cp.Constraint]:
        """Σ_terminals P_dc = 0 for each link, as `Coupling` qualifies it."""
        constraints = []
        for name, _, _, blocks in self._models:
            terminals = self.system.view.terminals[name]
            if not self.system.view.devices[name].has_dc_link:
                continue
            if self.coupling != "open" or len(blocks) == len(terminals):
                constraints.append(cp.sum([block.dc_mw for block in blocks.values()]) == 0)
            if self.coupling == "no transfer" and len({at.network for at in terminals}) > 1:
                constraints += [block.p_mw == 0 for block in list(blocks.values())[:-1]]
        return constraints

    def switching_budgets(self) -> list[cp.Constraint]:
        """Σ_t |step_t − step_t−1| ≤ the moves left on each day, equation (6), with
        the steps relaxed."""
        constraints = []
        for name, _, _, blocks in self._models:
            device = self.system.view.devices[name]
            if not isinstance(device, DiscreteDevice):
                continue
            step = blocks[0].step
            assert step is not None
            present, moves_left, first_counts = self._budgets.setdefault(name, cp.Parameter(3))
            before = cp.Variable(1)
            leeway = (1 - first_counts) * len(device.positions)  # a run's first position is free
            path = cp.hstack([before, step])
            constraints += [
                step >= device.positions[0],
                step <= device.positions[-1],
                before >= present - leeway,
                before <= present + leeway,
            ]
            moves = path[1:] - path[:-1]
            if self.span.days == 1:
                constraints.append(cp.norm1(moves) <= moves_left)
            else:
                budgets = [moves_left, *[device.daily_moves] * self.span.days]
                each_day = zip(self._day_masks, budgets, strict=False)
                sizes = cp.abs(moves)
                constraints += [mask @ sizes <= budget for mask, budget in each_day]
        return constraints

    def minimise(
        self,
        *terms: cp.Expression | NetworkTerm,
        subject_to: Sequence[Sequence[cp.Constraint | NetworkTerm]],
    ) -> None:
        """Compile the problem of minimising the sum of `terms`."""
        constraints = [one for group in subject_to for one in group]
        self.network_terms = {one for one in (*terms, *constraints) if isinstance(one, NetworkTerm)}
        if NetworkTerm.POWER_FLOW not in self.network_terms:
            raise ValueError("a problem must be subject to `power_flow()`")
        for variables in (self.imports, self.costs):
            for network, variable in variables.items():
                self._declare(variable, self.system.base_mw[network])
        self.program = Program(
            sum(term for term in terms if not isinstance(term, NetworkTerm)),
            [one for one in constraints if not isinstance(one, NetworkTerm)],
            list(self._variables.values()),
            self._bases_mw,
        )
        self.columns = {
            key: np.resize([self.program.columns(v) for v in each], self.scenarios * self.steps)
            for key, each in self.outputs.items()
        }
        """Like `outputs`, with a column for each operating point."""

    def parameter_values(self, conditions: Conditions) -> dict[int, Array]:
        """The value of every cvxpy parameter under `conditions`, by id."""
        values = dict(conditions.parameters)
        first = conditions.window.first
        for model in self._models:
            state = conditions.states[model.name]
            each = [model.horizon.values(state, m) for m in self._moments_of(model, conditions)]
            for k, (parameter, _) in enumerate(each[0]):
                values[parameter.id] = np.array([np.ravel(member[k][1]) for member in each])
        for day, mask in enumerate(self._day_masks):
            values[mask.id] = np.equal(conditions.window.day_numbers, day).astype(float)
        for network, weights in self._running_weights.items():
            values[weights.id] = self.running_weights(network, conditions)
        for name, budget in self._budgets.items():
            device = self.system.view.devices[name]
            state = conditions.states[name]
            assert isinstance(device, DiscreteDevice)
            left = device.moves_left(state, first.day)
            values[budget.id] = np.array([state["step"], left, first.number > 0], dtype=float)
        return values

    def running_weights(self, network: str, conditions: Conditions) -> Array:
        """For each operating point, what a unit of `running_costs` adds to the objective."""
        hours = conditions.hours[: self.scenarios * self.steps]
        return hours * conditions.cost_weights[network] * self.system.usual_price

    def _moments_of(
        self, model: _DeviceModel, conditions: Conditions
    ) -> Iterator[Sequence[Moment]]:
        """The moments that a device sees in each member of the batch."""
        moments = conditions.window.moments
        followed = self.system.view.devices[model.name].followed_series
        if followed is None:
            yield moments
            return
        series = conditions.series[followed].reshape(-1, self.scenarios, self.steps)
        courses = series.mean(axis=1) if model.scenario is None else series[:, model.scenario]
        for course in courses.tolist():
            yield [Moment(*m[:-1], value) for m, value in zip(moments, course, strict=True)]

    def _add_device(self, name: str, scenario: int | None) -> None:
        view = self.system.view
        ours = [k for k, at in enumerate(view.terminals[name]) if at.network in self.networks]
        if not ours:
            return
        horizon = Horizon(self.steps, self.span.step_h)
        blocks = blocks_of(name, view.devices[name], horizon)
        used = {v.id for k in ours for part in parts_of(blocks[k]) for v in part.variables()}
        if not used:  # nothing to decide, so its physics says what it gives
            return
        self._models.append(_DeviceModel(name, scenario, horizon, {k: blocks[k] for k in ours}))
        base_mw = self.system.device_base_mw(name)
        for k in ours:
            block = blocks[k] if self.coupling == "open" else replace(blocks[k], dc_mw=None)
            self._device_constraints += block.constraints
            for quantity in QUANTITIES:
                expression = getattr(block, quantity)
                if expression is not None:
                    unit = 0.0 if quantity in _DIMENSIONLESS else base_mw
                    each = self.outputs.setdefault((name, k, quantity), [])
                    each.append(self._declare(expression, unit))
        for magnitude in horizon.magnitudes:
            if magnitude.size.id in used:
                self._device_constraints.append(magnitude.cone)
                parts = [self._declare(v, base_mw) for v in (magnitude.size, *magnitude.parts)]
                self.magnitudes.append((name, parts))

    def _declare(self, expression: cp.Expression, base_mw: float) -> cp.Variable:
        """A plain variable equal to `expression`, so that it has columns of its own."""
        variable = expression
        if not isinstance(expression, cp.Variable) or any(expression.attributes.values()):
            variable = cp.Variable(self.steps)
            self._device_constraints.append(variable == expression)
        self._bases_mw[variable.id] = base_mw
        return self._variables.setdefault(variable.id, variable)
