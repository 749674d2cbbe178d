"""The baseline: Case 1's problems as vectorised cvxpy DistFlow, built afresh for each solve.

It shares no model with the product, so it also checks the product's objectives.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from twin.model.view import View


class Feeder:
    """A radial network over some steps, with lines pointing away from the first bus."""

    def __init__(self, view: View, name: str, series: Mapping[str, Any]) -> None:
        network = self._network = view.networks[name]
        self._net, self.name, self._view = network.net, name, view
        loads, load = network.net.load, series[network.followers[0].profile]
        self.p = -self._at(loads.bus) @ np.outer(loads.p_mw, load)
        self.q = -self._at(loads.bus) @ np.outer(loads.q_mvar, load)
        self.bought = cp.Variable(len(load))
        self.squared = cp.Variable((len(network.net.bus), len(load)))
        for device_name, device in self.devices("rated_mw", "series").items():
            self.inject(device_name, 0, p=device.rated_mw * series[device.series])

    def devices(self, *fields: str) -> dict[str, Any]:
        """Those in this network that have all of `fields`."""
        return {
            name: device
            for name, device in self._view.devices.items()
            if self._view.terminals[name][0].network == self.name
            and set(fields) <= set(vars(device))
        }

    def inject(self, device: str, terminal: int, p: Any = None, q: Any = None) -> None:
        at = self._at([self._view.terminals[device][terminal].index])
        if p is not None:
            self.p = self.p + at @ cp.reshape(p, (1, -1), order="C")
        if q is not None:
            self.q = self.q + at @ cp.reshape(q, (1, -1), order="C")

    def constraints(self) -> list[cp.Constraint]:
        lines, v = self._net.line[self._net.line.in_service], self.squared
        per_unit = lines.length_km / self._net.bus.vn_kv.iloc[0] ** 2
        r, x = (
            sparse.diags((lines[c] * per_unit).to_numpy()) for c in ("r_ohm_per_km", "x_ohm_per_km")
        )
        start, end = self._at(lines.from_bus), self._at(lines.to_bus)
        p, q, current = (cp.Variable((len(lines), v.shape[1])) for _ in range(3))
        p_left = self.p - start @ p + end @ (p - r @ current)
        q_left = self.q - start @ q + end @ (q - x @ current)
        sent = start.T @ v
        sides = [cp.vec(e, order="C") for e in (current + sent, 2 * p, 2 * q, current - sent)]
        return [
            p_left[0] + self.bought == 0,
            p_left[1:] == 0,
            q_left[1:] == 0,
            end.T @ v == sent - 2 * (r @ p + x @ q) + (r @ r + x @ x) @ current,
            cp.SOC(sides[0], cp.vstack(sides[1:]), axis=0),
            v[0] == 1,
            v >= self._network.v_min_pu**2,
            v <= self._network.v_max_pu**2,
        ]

    def _at(self, buses: Any) -> sparse.csr_matrix:
        rows, count = self._net.bus.index.get_indexer(buses), len(buses)
        return sparse.csr_matrix(
            (np.ones(count), (rows, range(count))), (len(self._net.bus), count)
        )


def _feeders(view: View, series: Mapping[str, Any], banks: Mapping[str, Any]) -> dict[str, Feeder]:
    feeders = {name: Feeder(view, name, series) for name in view.networks}
    for feeder in feeders.values():
        for name, bank in feeder.devices("step_mvar").items():
            feeder.inject(name, 0, q=bank.step_mvar * banks[name])
    return feeders


def _converter(view: View, feeders: dict[str, Feeder], steps: int) -> tuple[Any, Any, list[Any]]:
    link: Any = view.devices["SOP"]
    p, q, size = (cp.Variable((2, steps)) for _ in range(3))
    constraints = [size <= link.rated_mva, cp.sum(p + link.loss_coefficient * size, axis=0) == 0]
    for k, terminal in enumerate(view.terminals["SOP"]):
        feeders[terminal.network].inject("SOP", k, p[k], q[k])
        constraints.append(cp.SOC(size[k], cp.vstack([p[k], q[k]]), axis=0))
    return p, q, constraints


def _storage(feeder: Feeder, steps: int) -> list[Any]:
    constraints = []
    for name, ess in feeder.devices("capacity_mwh").items():
        charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        stored = charge * ess.charge_efficiency - discharge / ess.discharge_efficiency
        soc = ess.soc_initial + cp.cumsum(stored) / ess.capacity_mwh
        constraints += [charge + discharge <= ess.rated_mw, soc >= ess.soc_min, soc <= ess.soc_max]
        constraints += [soc[-1] == ess.soc_initial] if steps > 1 else []
        feeder.inject(name, 0, p=discharge - charge)
    return constraints


def _solved(objective: Any, constraints: list[Any], *feeders: Feeder) -> float:
    constraints = constraints + [c for feeder in feeders for c in feeder.constraints()]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL, max_threads=1)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"the baseline ended with {problem.status}")
    return problem.value


def balance(view: View, series: Mapping[str, Any], banks: Mapping[str, Any]) -> tuple[float, float]:
    """The objectives of P1, and of P2 summed over the networks, for one scenario of 24 hours."""
    before = _feeders(view, series, banks)
    p, q, constraints = _converter(view, before, 24)
    first = _solved(sum(cp.sum(f.bought) for f in before.values()), constraints, *before.values())
    after, second = _feeders(view, series, banks), 0.0
    for k, terminal in enumerate(view.terminals["SOP"]):
        feeder, bought = after[terminal.network], before[terminal.network].bought.value
        feeder.inject("SOP", k, p.value[k], q.value[k])
        valleys, peaks = bought.argsort()[:12], bought.argsort()[:-13:-1]
        weights = (bought[peaks] - bought[valleys]) / (bought[peaks] - bought[valleys]).sum()
        gaps = weights @ cp.abs(feeder.bought[peaks] - feeder.bought[valleys])
        second += _solved(cp.sum(feeder.bought) + gaps, _storage(feeder, 24), feeder)
    return first, second


def dispatch(
    view: View, series: Mapping[str, Any], banks: Mapping[str, Any], weights: Any
) -> float:
    """P3 for one step, solved centrally."""
    feeders, objective = _feeders(view, series, banks), 0
    constraints = _converter(view, feeders, 1)[2]
    for name, feeder in feeders.items():
        constraints += _storage(feeder, 1)
        for device, svc in feeder.devices("rated_mvar").items():
            q = cp.Variable(1)
            feeder.inject(device, 0, q=q)
            constraints.append(cp.abs(q) <= svc.rated_mvar)
        objective += weights.cost[name] * series[view.networks[name].price] @ feeder.bought
        objective += weights.deviation[name] * cp.sum(cp.abs(feeder.squared - 1))
    return _solved(objective, constraints, *feeders.values())
