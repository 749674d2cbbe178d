"""An AC optimal power flow by successive linearisation.

1. Run the AC power flow at the present controls, and take its slopes.
2. Let the formulation add a convex model of each network about that point.
3. Solve the cone program, and move the controls to its answer.
4. Repeat until the AC flow agrees with the model, and a round gains next to nothing.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.model.setpoint import Setpoint
from twin.network import Flow, Linearisation

from ..conic.assembly import Array, Assembly, Index
from ..conic.solvers import Answer, SolveError
from ..formulations.method import FALLBACK, FORMULATIONS, Method
from ..formulations.protocol import NetworkData
from ..problems.conditions import Conditions
from ..problems.energy_cost import EnergyCost
from ..problems.problem import NetworkTerm, Problem
from ..problems.substation import DemandCharge, ImportLimits
from .tightness import Tightness

_PATIENT_ROUNDS = 12
"""After this many, any answer that the AC flow bears out will do."""
_MOST_ROUNDS = 60
_MOST_HALVINGS = 8
_ROUGH = 1e-4
"""From this tolerance on, the first answer is most often the last, and needs no slopes."""


class OptimalPowerFlow:
    """One problem under one set of conditions, at its latest answer."""

    def __init__(
        self, problem: Problem, conditions: Conditions, method: Method, start: Array | None = None
    ) -> None:
        """`start` has injections to take the controls' first values from."""
        self.problem = problem
        self.conditions = conditions
        self.method = method
        self.rounds = 0
        self._answer: Answer | None = None
        self.agrees = False
        """Whether the AC flow bears the latest answer out."""
        self.settled = False
        """Whether it also gained too little to go on."""
        self._batch = len(conditions.injections)
        self._hours = conditions.hours
        controlled = [injection[:3] in problem.columns for injection in problem.system.injections]
        first = conditions.injections if start is None else start
        injections = np.where(controlled, first, conditions.injections)
        self._injections = injections.reshape(len(self._hours), -1)
        values = problem.parameter_values(conditions)
        self._assembly, self._costs = problem.program.assemble(values, self._batch)
        self._offsets = problem.program.width * np.arange(self._batch)[:, None]
        view = problem.system.view
        self._tariffs = {name: view.tariff(name, conditions.series) for name in problem.networks}
        self._energy_costs = {name: self._energy_cost(name) for name in problem.costs}
        self._tightness = self._relaxed_magnitudes()
        self.networks = {name: self._network_data(name) for name in problem.networks}
        self._import_limits: dict[str, ImportLimits] = {}
        self._demand_charges: dict[str, DemandCharge] = {}
        for name in self.networks:
            self._add_substation(name)
        self.points: dict[str, Linearisation] = {}
        """Each network's latest AC flow, with its slopes."""
        self.diverged = np.any([self._first_flow(name) for name in self.networks], axis=0)
        """The operating points that had no power flow at the start, and count as empty grids."""
        self.formulations = {
            name: FORMULATIONS[method.formulation](network, self.points[name])
            for name, network in self.networks.items()
        }

    def run(self, pinned: Mapping[tuple[str, int, str], Array] | None = None) -> Self:
        """Go on until the answer is settled, with the outputs in `pinned` held to its values."""

        def pin(assembly: Assembly) -> None:
            for key, values in (pinned or {}).items():
                columns = self.problem.columns[key][: len(values), None]
                assembly.equal_zero(columns, np.ones(columns.shape), -values)

        limit_s = self.method.solver.time_limit_s
        began = time.monotonic()
        for count in range(1, _MOST_ROUNDS + 1):
            self.advance(pin, damp=count > 2)
            if self.settled or (self.agrees and count >= _PATIENT_ROUNDS):
                return self
            if time.monotonic() - began > limit_s:
                raise SolveError(f"no answer within the time limit of {limit_s:g} s")
        raise SolveError(f"the model and the AC flow still differ after {_MOST_ROUNDS} rounds")

    def advance(self, extend: Callable[[Assembly], None] | None = None, *, damp: bool) -> None:
        """One round, on the problem as changed by `extend`.

        `damp` takes a step that undoes the last for a fault of the model, not a change of problem.
        """
        accuracy = min(max(self.method.tolerance / 10, 1e-9), 1e-6)
        matrices = self._assembled(extend).matrices()
        self._answer = answer = self.method.solver.solve(matrices, accuracy, self._answer)
        self.x = answer.x
        gain = 0.0
        hurry = any(network.is_large for network in self.networks.values())
        missed = [part.update(self.x, hurry=hurry) for part in self._tightness]
        for name, network in self.networks.items():
            before = self._controls(name)
            missed.append(not self._move(name, self.x[network.control_columns]))
            step = self._controls(name) - before
            agreement = self.formulations[name].update(answer, step, self.points[name], damp)
            if agreement.gives_up:
                self.formulations[name] = FORMULATIONS[FALLBACK](network, self.points[name])
            gain += agreement.gain
            missed.append(agreement.missed)
        missed += [one.missed(self.x, self._import_mw(n)) for n, one in self._import_limits.items()]
        self.rounds += 1
        self.agrees = not any(missed)
        self.settled = self.agrees and gain <= self.method.tolerance * self.bought_mwh()

    def values(self, device: str, terminal: int, quantity: str) -> Array:
        """(batch, point): the answer for one quantity of one terminal."""
        return self.x[self.problem.columns[device, terminal, quantity] + self._offsets]

    @property
    def injections(self) -> Array:
        """(batch, point, injection): what every device gives in the latest answer."""
        return self._injections.reshape(self.conditions.injections.shape)

    @property
    def flows(self) -> dict[str, Flow]:
        """Each network's AC flow at the latest answer."""
        return {name: point.flow for name, point in self.points.items()}

    def bought_mwh(self) -> float:
        """The size of the problem: all energy that passes the substations, and never zero."""
        floors = {name: 0.01 * network.base_mw for name, network in self.networks.items()}
        each = [self._hours @ (abs(f.import_mw) + floors[n]) for n, f in self.flows.items()]
        return float(sum(each))

    def marginal_cost(self) -> float:
        """The weighted price of a MW at the first point, averaged over the networks."""
        return float(np.mean([cost.tariff.import_price[0] for cost in self._energy_costs.values()]))

    def money(self) -> Array:
        """(batch, point): the weighted cost of the AC flows' imports, and of the free devices."""
        problem = self.problem
        energy = [one.tariff.cost(self._import_mw(n)) for n, one in self._energy_costs.items()]
        money = self._total(energy)
        for network, scenario, variable in problem.running_costs:
            weights = problem.running_weights(network, self.conditions).reshape(-1, problem.steps)
            counted = [[scenario in (None, k)] for k in range(problem.scenarios)]
            costs = self.x[self._columns(variable)][:, None] * weights * counted
            money = money + costs.reshape(money.shape)
        return money

    def deviation_cost(self) -> Array:
        """(batch, point): the weighted voltage deviation of the AC flows."""
        return self._total([self.networks[n].deviation_cost(f) for n, f in self.flows.items()])

    def limit_cost(self) -> Array:
        """(batch, point): the penalty for the limits that the AC flows pass."""
        costs = [self.networks[name].limit_cost(flow) for name, flow in self.flows.items()]
        costs += [one.cost(self._import_mw(name)) for name, one in self._import_limits.items()]
        return self._total(costs)

    def step_costs(self) -> Array:
        """(batch, point): the part of the objective that each step bears alone, on the AC flows."""
        costs = self.money() + self.deviation_cost() + self.limit_cost()
        for name, charge in self._demand_charges.items():
            costs = costs + charge.step_costs(self._import_mw(name)).reshape(costs.shape)
        return np.where(self.diverged.reshape(costs.shape), np.inf, costs)

    def objective(self) -> float:
        """The whole objective, summed over the batch and with its penalties."""
        x = self.x[: self._batch * self.problem.program.width].reshape(self._batch, -1)
        own = (self._costs[:, :-1] * x).sum() + self._costs[:, -1].sum()
        own += sum(one.cost(self._import_mw(name)) for name, one in self._demand_charges.items())
        return float(own + self.deviation_cost().sum() + self.limit_cost().sum())

    def _assembled(self, extend: Callable[[Assembly], None] | None) -> Assembly:
        """The compiled problem, with this round's network models and prices."""
        assembly = self._assembly.copy()
        if extend:
            extend(assembly)
        parts: list[Tightness | ImportLimits | DemandCharge] = [*self._tightness]
        parts += [*self._import_limits.values(), *self._demand_charges.values()]
        for part in parts:
            part.add_to(assembly)
        for name, network in self.networks.items():
            if self.points[name].import_mw.shape != network.control_columns.shape:
                self._linearise(name)
            self.formulations[name].add_to(assembly, self.points[name], self._injections_of(name))
            if name in self._energy_costs:
                self._energy_costs[name].add_to(assembly, self.points[name].flow.import_mw)
        return assembly

    def _total(self, by_network: Sequence[Array]) -> Array:
        return np.sum(by_network, axis=0).reshape(self._batch, -1)

    def _columns(self, variable: object) -> Index:
        return self.problem.program.columns(variable) + self._offsets

    def _import_columns(self, name: str) -> Index:
        columns = self._columns(self.problem.imports[name])
        if name in self.conditions.order:
            places = self.conditions.order[name].argsort(axis=1)
            columns = np.take_along_axis(columns, places, axis=1)
        return columns.ravel()

    def _energy_cost(self, name: str) -> EnergyCost:
        system = self.problem.system
        tariff = self._tariffs[name]
        columns = [self._columns(self.problem.costs[name]).ravel(), self._import_columns(name)]
        weight = self.conditions.cost_weights[name]
        return EnergyCost(
            tariff, self._hours, weight, np.column_stack(columns), system.base_mw[name]
        )

    def _add_substation(self, name: str) -> None:
        tariff = self._tariffs[name]
        network = self.networks[name]
        where = network.import_columns, network.base_mw
        if network.keeps_limits and np.isfinite(tariff.excess_mw(np.zeros(1))).any():
            margin_mw = network.limits.import_margin_mw
            self._import_limits[name] = ImportLimits(tariff, margin_mw, self._hours, *where)
        if tariff.demand_charge and NetworkTerm.DEMAND_CHARGE in self.problem.network_terms:
            clock = self.problem.system.view.clock
            self._demand_charges[name] = DemandCharge(name, tariff, self.conditions, clock, *where)

    def _import_mw(self, name: str) -> Array:
        return self.points[name].flow.import_mw

    def _network_data(self, name: str) -> NetworkData:
        problem = self.problem
        conditions = self.conditions
        grid = problem.system.networks[name]
        points = len(self._hours)
        controlled = [
            k for k, injection in enumerate(grid.injections) if injection[:3] in problem.columns
        ]
        columns = np.array(
            [problem.columns[grid.injections[k][:3]] for k in controlled], dtype=np.intp
        )
        columns = columns.T.reshape(points // self._batch, len(controlled))
        weight = conditions.deviation_weights.get(name, 0.0)
        weight *= NetworkTerm.VOLTAGE_DEVIATION in problem.network_terms
        priced = self._energy_costs.get(name)
        limits = conditions.limits[name]
        return NetworkData(
            power_flow=grid,
            series=problem.system.drivers(name, conditions.series),
            controlled=np.array(controlled, dtype=np.intp),
            control_columns=(columns + self._offsets[..., None]).reshape(points, len(controlled)),
            import_columns=self._import_columns(name),
            limits=limits.at(np.arange(points) % len(limits.low)),
            keeps_limits=conditions.keeps_limits and NetworkTerm.LIMITS in problem.network_terms,
            hours=self._hours,
            deviation_weight=np.outer(weight * self._hours, grid.buses_at),
            marginal_cost=priced.tariff.import_price if priced else self._hours,
            base_mw=problem.system.base_mw[name],
        )

    def _relaxed_magnitudes(self) -> list[Tightness]:
        """Grouped by their number of parts and their base power."""
        problem = self.problem
        groups: dict[tuple[int, float], list[Index]] = {}
        for device, variables in problem.magnitudes:
            key = len(variables), problem.system.device_base_mw(device)
            columns = np.column_stack([self._columns(v).ravel() for v in variables])
            groups.setdefault(key, []).append(columns)
        hours = self.conditions.window.hours / problem.scenarios
        return [
            Tightness(np.concatenate(columns), hours, self.method.tolerance, base_mw)
            for (_, base_mw), columns in groups.items()
        ]

    def _injections_of(self, name: str) -> Array:
        """(point, injection): one network's part, as a view that can be written to."""
        return self._injections[:, self.problem.system.span[name]]

    def _controls(self, name: str) -> Array:
        return self._injections_of(name)[:, self.networks[name].controlled]

    def _first_flow(self, name: str) -> NDArray[np.bool_]:
        """A point that the grid cannot carry counts as an empty grid, so the rest get a plan."""
        network = self.networks[name]
        diverged = self._linearise(name)
        if diverged.any():
            network.series[diverged] = 0.0
            powers = np.flatnonzero([i.quantity != "tap" for i in network.power_flow.injections])
            self._injections_of(name)[np.ix_(diverged, powers)] = 0.0
            if self._linearise(name).any():
                raise SolveError(f"the power flow of {name} has no solution")
        return diverged

    def _move(self, name: str, target: Array) -> bool:
        """Go towards `target` as far as the AC flow has a solution. True if it got there."""
        origin = self._controls(name)
        for halvings in range(_MOST_HALVINGS):
            self._injections_of(name)[:, self.networks[name].controlled] = target
            diverged = self._linearise(name, slopes=self.method.tolerance < _ROUGH)
            if not diverged.any():
                return halvings == 0
            target = np.where(diverged[:, None], (target + origin) / 2, target)
        raise SolveError(f"the power flow of {name} has no solution")

    def _linearise(self, name: str, slopes: bool = True) -> NDArray[np.bool_]:
        """Run the AC flow at the present injections, and return which points diverged."""
        network = self.networks[name]
        point = network.power_flow.linearise(
            network.series,
            self._injections_of(name),
            network.controlled if slopes else network.controlled[:0],
            self.points[name].flow.voltage if name in self.points else None,
            min(self.method.tolerance / 1e3, 1e-6),
            network.base_mw,
        )
        if name in self.conditions.voltage_offsets:
            squared = point.flow.squared + self.conditions.voltage_offsets[name]
            point = replace(point, flow=replace(point.flow, squared=squared))
        self.points[name] = point
        return ~np.isfinite(point.flow.import_mw + point.import_mw.sum(axis=1))


def setpoints_of(device: str, solved: Sequence[OptimalPowerFlow]) -> list[Setpoint]:
    """A device's set-points for each step, from the solves that hold its terminals."""
    problem = solved[0].problem
    terminals = len(problem.system.view.terminals[device])
    found: dict[str, Array] = {}
    for opf in solved:
        for name, terminal, quantity in opf.problem.columns:
            if name == device:
                table = found.setdefault(quantity, np.zeros((problem.steps, terminals)))
                table[:, terminal] = opf.values(name, terminal, quantity)[0, : problem.steps]
    if "step" in found:
        return [Setpoint(step=round(step)) for step in found["step"][:, 0].tolist()]

    def powers(quantity: str) -> Sequence[float | tuple[float, ...] | None]:
        if quantity not in found:
            return [None] * problem.steps
        return [row[0] if terminals == 1 else tuple(row) for row in found[quantity].tolist()]

    return [Setpoint(p, q) for p, q in zip(powers("p_mw"), powers("q_mvar"), strict=True)]
