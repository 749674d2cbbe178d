"""Exchange ADMM between the networks, in place of equations (34) to (38).

Each network solves its own P3. Of the others it sees only a price λ and a target z for the DC power
p of each of its terminals, and a link's DC powers must sum to zero. With Σ over a link's terminals,
and ρ each terminal's penalty, one round is:

    p ← argmin  P3's objective + λ · p + ½ · ρ · (p − z)²        each network alone
    p̂ ← p + α · (p − z)                                          over-relaxation
    δ ← Σ p̂ / Σ (1/ρ)
    λ ← λ + δ,    z ← p̂ − δ / ρ                                  so that Σ z = 0

Each ρ follows the curvature that its own terminal's answers show. With the over-relaxation, that
brings the number of rounds near that of a secant method. Powers are per unit of the link's base.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..conic.assembly import Array, Assembly
from ..conic.solvers import SolveError
from .opf import OptimalPowerFlow

_TOLERANCE_PU = 2e-4
_MEASURABLE_PU = 2e-3
"""A smaller move says more of the solver's accuracy than of the curvature."""
_PENALTY = 0.05
"""ρ to begin with, for an hour: about the curvature of a feeder's losses."""
_STIFFEST = 200.0
_OVER_RELAXATION = 0.8
_ADAPTIVE_ROUNDS = 30


class Convergence(NamedTuple):
    """How ADMM ended. The primal residual is the largest Σ p of a link."""

    rounds: int
    primal_residual_mw: float
    dual_residual_mw: float


def exchange(areas: Sequence[OptimalPowerFlow], most_rounds: int) -> Convergence:
    """Bring one-step problems, each of one network with open coupling, to agree."""
    for area in areas:
        if not _shared_terminals(area):
            area.run()
    linked = [area for area in areas if _shared_terminals(area)]
    if not linked:
        return Convergence(0, 0.0, 0.0)
    terminals = _Terminals(linked)
    link_sum = terminals.link_sum
    step_h = linked[0].conditions.window.first.step_h
    price, target = terminals.first_guess()
    penalty = np.full(len(price), _PENALTY * step_h)
    relaxation = np.full(len(price), _OVER_RELAXATION)
    last: tuple[Array, Array] | None = None
    for count in range(1, most_rounds + 1):
        power = terminals.solve(price, penalty, target, damp=count > _ADAPTIVE_ROUNDS / 2)
        worth = price + penalty * (power - target)  # of one more MW, to each terminal
        agreed = link_sum(worth / penalty) / link_sum(1 / penalty)
        usual = _PENALTY * np.maximum(abs(agreed), step_h)  # a limit out of reach raises the price
        primal = abs(link_sum(power))
        dual = abs(worth - agreed) / np.minimum(link_sum(penalty), 2 * usual)
        if count <= _ADAPTIVE_ROUNDS:
            done = dual.max() <= _TOLERANCE_PU and all(area.settled for area in linked)
            if last is not None:
                moved = power - last[0]
                penalty, relaxation = _adapted(penalty, relaxation, moved, last[1] - worth, usual)
        else:  # What has not settled by now is not convex: hold it ever more firmly until it rests.
            resting = abs(power - target).max() <= _TOLERANCE_PU
            done = resting and all(area.agrees for area in linked)
            penalty = np.clip(1.2 * penalty, usual, _STIFFEST * usual)
            relaxation = np.zeros(len(price))
        primal_mw = float((primal * terminals.base_mw).max())
        if done and primal.max() <= _TOLERANCE_PU:
            return Convergence(count, primal_mw, float((dual * terminals.base_mw).max()))
        last = power, worth
        relaxed = power + relaxation * (worth - price) / penalty
        change = link_sum(relaxed) / link_sum(1 / penalty)
        price = price + change
        target = relaxed - change / penalty
    raise SolveError(f"ADMM was still {primal_mw * 1e3:.3g} kW apart after {most_rounds} rounds")


class _Terminals:
    """The terminals whose links leave their areas. Arrays have one value for each."""

    def __init__(self, areas: Sequence[OptimalPowerFlow]) -> None:
        system = areas[0].problem.system
        self._areas = areas
        self._terminals = [(area, key) for area in areas for key in _shared_terminals(area)]
        self._columns = np.array([area.problem.columns[key][0] for area, key in self._terminals])
        devices = [key[0] for _, key in self._terminals]
        self._link = np.unique(devices, return_inverse=True)[1]
        self.base_mw = np.array([system.device_base_mw(device) for device in devices])

    def link_sum(self, values: Array) -> Array:
        """For each terminal, the sum over the terminals of its link."""
        return np.bincount(self._link, values)[self._link].astype(float)

    def first_guess(self) -> tuple[Array, Array]:
        """λ as the mean of the networks' prices, and z as the present powers made to balance."""
        keys = [injection[:3] for injection in self._areas[0].problem.system.injections]
        prices = np.array([area.marginal_cost() for area, _ in self._terminals])
        present = [a.injections[0, 0, keys.index((*key[:2], "p_mw"))] for a, key in self._terminals]
        power = np.array(present) / self.base_mw
        count = self.link_sum(np.ones(len(power)))
        return self.link_sum(prices) / count, power - self.link_sum(power) / count

    def solve(self, price: Array, penalty: Array, target: Array, damp: bool) -> Array:
        """p, after one round of each area's own problem with λ · p + ½ · ρ · (p − z)² added."""
        curvature = (penalty / self.base_mw)[:, None, None]
        target_mw = (target * self.base_mw)[:, None]

        def augment(ours: np.ndarray, assembly: Assembly) -> None:
            assembly.add_cost(self._columns[ours], price[ours])
            assembly.add_curvature(self._columns[ours, None], curvature[ours], target_mw[ours])

        power_mw = np.empty(len(price))
        for area in self._areas:
            ours = np.array([owner is area for owner, _ in self._terminals])
            area.advance(partial(augment, ours), damp=damp)
            power_mw[ours] = area.x[self._columns[ours]]
        return power_mw / self.base_mw


def _shared_terminals(area: OptimalPowerFlow) -> list[tuple[str, int, str]]:
    terminals = area.problem.system.view.terminals
    return [
        key
        for key in area.problem.columns
        if key[2] == "dc_mw" and any(at.network not in area.networks for at in terminals[key[0]])
    ]


def _adapted(
    penalty: Array, relaxation: Array, moved: Array, steepened: Array, usual: Array
) -> tuple[Array, Array]:
    """Each terminal's ρ and α, from how its power moved and its marginal worth changed.

    A terminal held at a bound shows a curvature far above its penalty, and would only bounce.
    """
    curvature = abs(steepened) / np.maximum(abs(moved), 1e-9)
    felt = np.maximum(abs(steepened), penalty * abs(moved)) > 4 * _MEASURABLE_PU * usual
    informed = (abs(moved) > _MEASURABLE_PU) | felt
    wanted = np.clip(np.where(informed, curvature, penalty), penalty / 10, penalty * 10)
    wanted = np.clip(wanted, usual / 20, _STIFFEST * usual)
    bouncing = curvature > 1.5 * wanted
    return wanted, np.where(informed, np.where(bouncing, 0.0, _OVER_RELAXATION), relaxation)
