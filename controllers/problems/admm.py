"""Exchange ADMM between the networks, in place of equations (34) to (38).

Each area solves its own problem, and sees of the others only a price and a target for the DC power
of each of its terminals. A link's DC powers must sum to zero.

Each terminal's penalty follows the curvature that its own answers show, and the targets are
over-relaxed: together these bring the rounds near those of a secant method.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..convex.assembly import Array, Assembly, Index
from ..convex.solvers import SolveError
from .search import Search

_TOLERANCE_MW = 2e-4
_TELLING_MW = 2e-3
"""A smaller move says more of the solver's accuracy than of the curvature."""
_PENALTY = 0.05
"""To begin with, for an hour: about the curvature of a feeder's losses."""
_STIFFEST = 200.0
_LEAP = 0.8
_ADAPTIVE_ROUNDS = 30


class Convergence(NamedTuple):
    rounds: int
    primal_residual_mw: float
    dual_residual_mw: float


def exchange(areas: Sequence[Search], most_rounds: int) -> Convergence:
    """Bring one-step searches, each of one network with open coupling, to agree."""
    terminals = [(a, key) for a, area in enumerate(areas) for key in _shared_terminals(area)]
    for area in (area for area in areas if not _shared_terminals(area)):
        area.run()
    if not terminals:
        return Convergence(0, 0.0, 0.0)
    owner = np.array([a for a, _ in terminals])
    link = np.unique([key[0] for _, key in terminals], return_inverse=True)[1]
    columns = np.array([areas[a].problem.columns[key][0] for a, key in terminals])
    linked = {a: areas[a] for a in dict.fromkeys(owner.tolist())}

    def total(values: Array) -> Array:
        return np.bincount(link, values)[link].astype(float)

    step_h = areas[0].problem.system.view.clock.step_h
    penalty, ones = np.full(len(link), _PENALTY * step_h), np.ones(len(link))
    price = total(np.array([areas[a].marginal_cost() for a in owner])) / total(ones)
    target = np.array([_present_power(areas[a], *key[:2]) for a, key in terminals])
    target -= total(target) / total(ones)
    last: tuple[Array, Array] | None = None
    leap = np.full(len(link), _LEAP)
    for count in range(1, most_rounds + 1):
        for a, area in linked.items():
            ours = owner == a
            pull = partial(_pull, columns[ours], price[ours], penalty[ours], target[ours])
            area.advance(pull, damp=count > _ADAPTIVE_ROUNDS / 2)
        power = np.array([areas[a].x[column] for a, column in zip(owner, columns, strict=True)])
        worth = price + penalty * (power - target)  # of one more MW, to each terminal
        agreed = total(worth / penalty) / total(1 / penalty)
        usual = _PENALTY * np.maximum(abs(agreed), step_h)  # a limit out of reach raises the price
        primal = float(abs(total(power)).max())
        dual = float((abs(worth - agreed) / np.minimum(total(penalty), 2 * usual)).max())
        if count <= _ADAPTIVE_ROUNDS:
            done = dual <= _TOLERANCE_MW and all(area.settled for area in linked.values())
            if last is not None:
                penalty, leap = _adapted(penalty, leap, power - last[0], last[1] - worth, usual)
        else:  # What has not settled by now is not convex: hold it ever more firmly until it rests.
            resting = abs(power - target).max() <= _TOLERANCE_MW
            done = resting and all(area.agrees for area in linked.values())
            penalty, leap = np.clip(1.2 * penalty, usual, _STIFFEST * usual), 0 * leap
        if done and primal <= _TOLERANCE_MW:
            return Convergence(count, primal, dual)
        last, leaning = (power, worth), power + leap * (worth - price) / penalty
        change = total(leaning) / total(1 / penalty)
        price, target = price + change, leaning - change / penalty
    raise SolveError(f"ADMM was still {primal * 1e3:.1f} kW apart after {most_rounds} rounds")


def _shared_terminals(area: Search) -> list[tuple[str, int, str]]:
    terminals = area.problem.system.view.terminals
    return [
        key
        for key in area.problem.columns
        if key[2] == "dc_mw" and any(t.network not in area.here for t in terminals[key[0]])
    ]


def _present_power(area: Search, device: str, terminal: int) -> float:
    keys = [inlet[:3] for inlet in area.problem.system.inlets]
    return float(area.inlets[0, 0, keys.index((device, terminal, "p_mw"))])


def _pull(columns: Index, price: Array, penalty: Array, target: Array, assembly: Assembly) -> None:
    assembly.add_cost(columns, price)
    assembly.add_curvature(columns[:, None], penalty[:, None, None], target[:, None])


def _adapted(
    penalty: Array, leap: Array, moved: Array, steepened: Array, usual: Array
) -> tuple[Array, Array]:
    """Each terminal's penalty and over-relaxation, from its last two answers.

    A terminal held at a bound shows a curvature far above its penalty, and would only bounce.
    """
    curvature = abs(steepened) / np.maximum(abs(moved), 1e-9)
    informed = (abs(moved) > _TELLING_MW) | (
        np.maximum(abs(steepened), penalty * abs(moved)) > 4 * _TELLING_MW * usual
    )
    wanted = np.clip(np.where(informed, curvature, penalty), penalty / 10, penalty * 10)
    wanted = np.clip(wanted, usual / 20, _STIFFEST * usual)
    return wanted, np.where(informed, np.where(curvature > 1.5 * wanted, 0.0, _LEAP), leap)
