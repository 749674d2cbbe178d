"""Solve on a network model, check on the AC flow, and repeat until the two agree."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.model.setpoint import Setpoint
from twin.network import Flow, Linearisation

from ..convex.assembly import Array, Assembly, Index
from ..convex.solvers import SolveError, Solver
from ..network.attachment import Attachment
from ..network.distflow import DistFlowModel
from ..network.sensitivity import SensitivityModel
from .problem import Conditions, Problem
from .tightness import Tightness

_PATIENT_ROUNDS = 12
"""After this many, any answer that the AC flow bears out will do."""
_MOST_ROUNDS = 60
_ROUGH = 1e-4


@dataclass(frozen=True)
class Method:
    """How to solve, and how closely."""

    solver: Solver
    distflow: bool = False
    tolerance: float = 1e-8
    """The gain, for each MWh bought, below which another round is not worth it."""


class Search:
    """One problem under one set of conditions, at its latest answer."""

    def __init__(
        self, problem: Problem, conditions: Conditions, method: Method, start: Array | None = None
    ) -> None:
        """`start` has inlets to take the ports' first values from, in place of the conditions'."""
        self.problem, self.conditions, self.method = problem, conditions, method
        self._batch, points = conditions.inlets.shape[:2]
        ports = [inlet[:3] in problem.columns for inlet in problem.system.inlets]
        inlets = np.where(ports, conditions.inlets if start is None else start, conditions.inlets)
        self._inlets = inlets.reshape(self._batch * points, -1)
        values = problem.parameter_values(conditions)
        self._assembly, self._costs = problem.program.assemble(values, self._batch)
        self._offsets = problem.program.width * np.arange(self._batch)[:, None]
        step_h = problem.system.view.clock.step_h
        self._hours = np.tile(np.repeat(conditions.odds, problem.steps) * step_h, self._batch)
        self._tariffs = {name: self._tariff(name) for name in problem.costs}
        self._tightness = self._magnitudes(step_h / problem.cases)
        self.attachments = {name: self._attach(name) for name in problem.networks}
        self.here: dict[str, Linearisation] = {}
        self._models: dict[str, SensitivityModel | DistFlowModel] = {}
        for name, network in self.attachments.items():
            self._begin(name)
            self._models[name] = (
                DistFlowModel(network, self._inlets[:, problem.system.span[name]])
                if method.distflow
                else self._sensitivities(name)
            )
        self.rounds, self.agrees, self.settled = 0, False, False

    def run(self, pinned: Mapping[tuple[str, int, str], Array] | None = None) -> Self:
        """Go on until the answer is settled, with the outputs in `pinned` held to its values."""

        def pin(assembly: Assembly) -> None:
            for key, values in (pinned or {}).items():
                columns = self.problem.columns[key][: len(values), None]
                assembly.equal_zero(columns, np.ones(columns.shape), -values)

        limit_s, began = self.method.solver.time_limit_s, time.monotonic()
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
        assembly = self._assembly.copy()
        if extend:
            extend(assembly)
        for part in self._tightness:
            part.add_to(assembly)
        before = {name: self._ports(name) for name in self.attachments}
        for name, model in self._models.items():
            if self.here[name].import_mw.shape != before[name].shape:
                self._linearise(name)
            model.add_to(assembly, self.here[name], before[name])
            self._add_tariff(assembly, name)
        accuracy = min(max(self.method.tolerance / 10, 1e-9), 1e-6)
        answer = self.method.solver.solve(assembly.matrices(), accuracy)
        self.x, gain = answer.x, 0.0
        missed = [part.update(self.x) for part in self._tightness]
        for name, network in self.attachments.items():
            missed.append(not self._move(name, self.x[network.ports]))
            step = self._ports(name) - before[name]
            gained, surprised = self._models[name].update(answer, step, self.here[name], damp)
            if surprised and isinstance(self._models[name], DistFlowModel):
                self._models[name] = self._sensitivities(name)
            gain += gained
            missed.append(surprised)
        self.rounds, self.agrees = self.rounds + 1, not any(missed)
        self.settled = self.agrees and gain <= self.method.tolerance * self.bought_mwh()

    def values(self, device: str, terminal: int, quantity: str) -> Array:
        """(batch, point)."""
        return self.x[self.problem.columns[device, terminal, quantity] + self._offsets]

    @property
    def inlets(self) -> Array:
        return self._inlets.reshape(self.conditions.inlets.shape)

    @property
    def flows(self) -> dict[str, Flow]:
        return {name: here.flow for name, here in self.here.items()}

    def model(self, network: str) -> SensitivityModel | DistFlowModel:
        """The one in use. The detailed model gives way where the AC flow does not bear it out."""
        return self._models[network]

    def bought_mwh(self) -> float:
        """The size of the problem: all energy that passes the substations, and never zero."""
        return float(sum(self._hours @ (abs(h.flow.import_mw) + 0.01) for h in self.here.values()))

    def marginal_cost(self) -> float:
        """The weighted price of a MW at the first point, averaged over the networks."""
        return float(np.mean([tariff[0, 0] for tariff in self._tariffs.values()]))

    def money(self) -> Array:
        """(batch, point): the weighted cost of the AC flows' imports."""
        imports = {name: self.here[name].flow.import_mw for name in self._tariffs}
        each = [np.where(imports[n] < 0, t[1], t[0]) * imports[n] for n, t in self._tariffs.items()]
        return np.sum(each, axis=0).reshape(self._batch, -1)

    def deviation_cost(self) -> Array:
        """(batch, point): the weighted voltage deviation of the AC flows."""
        each = [a.deviation_cost(self.here[name].flow) for name, a in self.attachments.items()]
        return np.sum(each, axis=0).reshape(self._batch, -1)

    def limit_cost(self) -> Array:
        """(batch, point): the penalty for the limits that the AC flows pass."""
        each = [a.limit_cost(self.here[name].flow) for name, a in self.attachments.items()]
        return np.sum(each, axis=0).reshape(self._batch, -1)

    def objective(self) -> float:
        """Summed over the batch, penalties included."""
        x = self.x[: self._batch * self.problem.program.width].reshape(self._batch, -1)
        own = (self._costs[:, :-1] * x).sum() + self._costs[:, -1].sum()
        return float(own + self.deviation_cost().sum() + self.limit_cost().sum())

    def _columns(self, variable: object) -> Index:
        return self.problem.program.columns(variable) + self._offsets

    def _attach(self, name: str) -> Attachment:
        problem, conditions = self.problem, self.conditions
        model, points = problem.system.networks[name], len(self._hours)
        free = [k for k, inlet in enumerate(model.inlets) if inlet[:3] in problem.columns]
        ports = np.array([problem.columns[model.inlets[k][:3]] for k in free], dtype=np.intp)
        ports = ports.T.reshape(points // self._batch, len(free)) + self._offsets[..., None]
        imports = self._columns(problem.imports[name])
        if name in conditions.order:
            imports = np.take_along_axis(imports, conditions.order[name].argsort(axis=1), axis=1)
        weight = conditions.deviation_weights.get(name, 0.0)
        return Attachment(
            model=model,
            series=problem.system.drivers(name, conditions.series),
            free=np.array(free, dtype=np.intp),
            ports=ports.reshape(points, len(free)),
            imports=imports.ravel(),
            limits=conditions.limits[name].at(conditions.first + np.arange(points) % problem.steps),
            keeps_limits=conditions.keeps_limits,
            scale=self._hours,
            deviation=np.outer(weight * self._hours, model.buses_at),
        )

    def _sensitivities(self, name: str) -> SensitivityModel:
        marginal = self._tariffs[name][0] if name in self._tariffs else self._hours
        return SensitivityModel(self.attachments[name], marginal, self.here[name])

    def _magnitudes(self, scale: float) -> list[Tightness]:
        by_length: dict[int, list[Index]] = {}
        for size, parts in self.problem.magnitudes:
            columns = np.stack([self._columns(v).ravel() for v in (size, *parts)], axis=1)
            by_length.setdefault(len(parts), []).append(columns)
        groups = map(np.concatenate, by_length.values())
        return [Tightness(g[:, 0], g[:, 1:], scale, self.method.tolerance) for g in groups]

    def _tariff(self, name: str) -> Array:
        """(2, point): what a MW bought costs, and what one sold earns."""
        network, series = self.problem.system.view.networks[name], self.conditions.series
        prices = np.stack([series[network.price].ravel(), series[network.export_price].ravel()])
        return prices * self._hours * self.conditions.cost_weights[name]

    def _add_tariff(self, assembly: Assembly, name: str) -> None:
        if name not in self._tariffs:
            return
        (buy, sell), imports = self._tariffs[name], self.attachments[name].imports
        columns = np.stack([self._columns(self.problem.costs[name]).ravel(), imports], axis=1)
        # Where selling pays more than buying, cost is not convex: the AC flow fixes the direction.
        price = np.where((sell > buy) & (self.here[name].flow.import_mw < 0), sell, buy)
        kinked = sell < buy
        for rows, slope, add in [
            (~kinked, price, assembly.equal_zero),
            (kinked, buy, assembly.at_least_zero),
            (kinked, sell, assembly.at_least_zero),
        ]:
            if count := np.count_nonzero(rows):
                add(
                    columns[rows], np.stack([np.ones(count), -slope[rows]], axis=1), np.zeros(count)
                )

    def _ports(self, name: str) -> Array:
        return self._inlets[:, self.problem.system.span[name]][:, self.attachments[name].free]

    def _begin(self, name: str) -> None:
        """A point that the grid cannot carry counts as an empty grid, so the rest get a plan."""
        lost = self._linearise(name)
        if lost.any():
            self.attachments[name].series[lost] = 0.0
            powers = [inlet.quantity != "tap" for inlet in self.attachments[name].model.inlets]
            self._inlets[:, self.problem.system.span[name]][
                np.ix_(lost, np.flatnonzero(powers))
            ] = 0.0
            if self._linearise(name).any():
                raise SolveError(f"the power flow of {name} has no solution")

    def _move(self, name: str, target: Array) -> bool:
        """Go towards `target` as far as the AC flow has a solution. True if it got there."""
        inlets, free = self._inlets[:, self.problem.system.span[name]], self.attachments[name].free
        origin, inlets[:, free] = inlets[:, free], target
        for halvings in range(8):
            # A rough answer is most often the last, and then its slopes would go unused.
            lost = self._linearise(name, slopes=self.method.tolerance < _ROUGH)
            if not lost.any():
                return halvings == 0
            inlets[np.ix_(lost, free)] = (inlets[:, free][lost] + origin[lost]) / 2
        raise SolveError(f"the power flow of {name} has no solution")

    def _linearise(self, name: str, slopes: bool = True) -> NDArray[np.bool_]:
        """Returns which points diverged."""
        network = self.attachments[name]
        inlets = self._inlets[:, self.problem.system.span[name]]
        start = self.here[name].flow.voltage if name in self.here else None
        tolerance = min(self.method.tolerance / 1e3, 1e-6)
        self.here[name] = network.model.linearise(
            network.series, inlets, network.free[: None if slopes else 0], start, tolerance
        )
        return ~np.isfinite(self.here[name].flow.import_mw + self.here[name].import_mw.sum(axis=1))


def setpoints_of(device: str, searches: Sequence[Search]) -> list[Setpoint]:
    """A device's set-points for each step, from the searches that hold its terminals."""
    problem = searches[0].problem
    terminals = len(problem.system.view.terminals[device])
    found: dict[str, Array] = {}
    for search in searches:
        for name, terminal, quantity in search.problem.columns:
            if name == device:
                table = found.setdefault(quantity, np.zeros((problem.steps, terminals)))
                table[:, terminal] = search.values(name, terminal, quantity)[0, : problem.steps]
    if "step" in found:
        return [Setpoint(step=round(step)) for step in found["step"][:, 0].tolist()]
    p_mw, q_mvar = (
        [row[0] if terminals == 1 else tuple(row) for row in found[quantity].tolist()]
        if quantity in found
        else [None] * problem.steps
        for quantity in ("p_mw", "q_mvar")
    )
    return [Setpoint(p, q) for p, q in zip(p_mw, q_mvar, strict=True)]
