"""From relaxed steps to whole ones, within each device's budget of moves."""

import numpy as np

from twin.model.device import DiscreteDevice

from ..conic.assembly import Array
from .opf import OptimalPowerFlow

_LEANS = (0.45, -0.45, 0.95, -0.95)


def choose_positions(opf: OptimalPowerFlow, good_gap: float) -> float:
    """Leave a solved `opf` at whole steps, and return the relative gap to its relaxed bound.

    While the gap is above `good_gap`, each device in turn also tries rounding up and down.
    """
    problem, conditions = opf.problem, opf.conditions
    devices = {
        name: device
        for name in problem.free
        if isinstance(device := problem.system.view.devices[name], DiscreteDevice)
    }
    relaxed = {name: opf.values(name, 0, "step")[0, : problem.steps] for name in devices}
    bound, first = opf.objective(), conditions.window.first
    scale = max(abs(bound), opf.bought_mwh() / 10)

    def rounded(name: str, lean: float) -> Array:
        state, device = conditions.states[name], devices[name]
        start = round(state["step"]) if first.number > 0 else None
        budget = device.moves_left(state, first.day)
        return nearest_path(relaxed[name] + lean, device.positions, start, budget)

    def cost(paths: dict[str, Array]) -> float:
        return opf.run({(name, 0, "step"): path for name, path in paths.items()}).objective()

    best = latest = {name: rounded(name, 0.0) for name in devices}
    if all(np.allclose(best[name], relaxed[name], rtol=0, atol=1e-4) for name in devices):
        return 0.0
    least = cost(best)
    for name in devices:
        tried = {best[name].tobytes()}
        for lean in _LEANS:
            if least - bound <= good_gap * scale:
                break
            if (path := rounded(name, lean)).tobytes() not in tried:
                tried.add(path.tobytes())
                if (value := cost(latest := {**best, name: path})) < least:
                    best, least = latest, value
    if latest is not best:
        least = cost(best)
    return max(least - bound, 0.0) / scale


def nearest_path(target: Array, positions: range, start: int | None, budget: int) -> Array:
    """The whole steps nearest to `target` in least squares that move at most `budget` in all.

    With no `start`, the first position is free. Solved by dynamic programming.
    """
    levels = np.array(positions, dtype=float)
    plain = np.clip(np.round(target), levels[0], levels[-1])
    if abs(np.diff(plain, prepend=plain[0] if start is None else start)).sum() <= budget:
        return plain
    distance = abs(levels[:, None] - levels).astype(int)
    # By level and moves allowed so far; the extra last column stands for an overdrawn budget.
    earlier = np.maximum(np.arange(budget + 1) - distance[..., None], -1)
    cost = np.full((len(levels), budget + 2), np.inf)
    cost[levels == start if start is not None else slice(None), :-1] = 0.0
    origins = []
    for value in target:
        options = cost[np.arange(len(levels))[:, None, None], earlier]
        origins.append(options.argmin(axis=0))
        cost[:, :-1] = options.min(axis=0) + ((levels - value) ** 2)[:, None]
    level, allowed, path = int(cost[:, budget].argmin()), budget, []
    for origin in reversed(origins):
        path.append(levels[level])
        before = origin[level, allowed]
        level, allowed = before, allowed - distance[before, level]
    return np.array(path[::-1])
