"""Whether a device's convex model allows just what its physics can do."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import cvxpy as cp
import numpy as np

from twin.model.device import Device, DiscreteDevice, StorageDevice
from twin.model.forecast import Array
from twin.model.horizon import Block, Horizon
from twin.model.model_checks import model_fault
from twin.model.setpoint import Setpoint
from twin.testing.trials import POWERS, Flaw, Trial, calling, per_terminal, reach, tried

Key = tuple[str, int]
"""A quantity and a terminal."""

_WINDOWS = {1: 12, 24: 4}
"""By a horizon's steps, how many are tried."""
_TOLERANCE = 1e-4
"""Of the device's greatest power, or of a whole soc or step."""
_TIGHT = 1e-6
_PULL = 1e3
_PULLS = 4


def model_agrees(device: Device, trials: Sequence[Trial], random: np.random.Generator) -> None:
    """Raise `Flaw` if the convex model and the simulated trials disagree."""
    for steps, count in _WINDOWS.items():
        model = _Model(device, steps, trials[0].moment.step_h, reach(trials))
        for window in _windows(trials, steps, count, random):
            model.start(window)
            _allows(model, window)
            _is_delivered(device, model, window, random)


def _windows(
    trials: Sequence[Trial], steps: int, count: int, random: np.random.Generator
) -> Iterator[Sequence[Trial]]:
    """Stretches within a day, as the schemes' horizons are, with the run's first and last."""
    every = (trials[first : first + steps] for first in range(len(trials) - steps + 1))
    within = [window for window in every if window[0].moment.day == window[-1].moment.day]
    for k in [0, -1, *random.integers(len(within), size=count - 2)]:
        yield within[k]


def _allows(model: "_Model", window: Sequence[Trial]) -> None:
    done = model.quantities_of(window)
    nearest = model.nearest(done)
    if nearest is None:
        raise Flaw(
            f"`model` has no exact solution over {len(window)} step(s), beginning where it is "
            f"{window[0]}. Its constraints must admit one from every state: make a goal a "
            "`shortfall_mwh`, not a constraint."
        )
    if worst := model.difference(done, nearest):
        key, at = worst
        raise Flaw(
            f"Physics does what the model does not allow. When {window[at]}, `simulate` gives "
            f"{model.name(key)} = {done[key][at]:.5g}, and the model's nearest is "
            f"{nearest[key][at]:.5g}. Give both the same limits, losses and step length, and "
            "make a goal a `shortfall_mwh`, not a constraint."
        )


def _is_delivered(
    device: Device, model: "_Model", window: Sequence[Trial], random: np.random.Generator
) -> None:
    planned = model.extreme(model.quantities_of(window), random)
    if planned is None:
        return
    state = window[0].before
    replay = []
    for at, trial in enumerate(window):
        p_mw, q_mvar = (
            per_terminal([planned[key, k][at] for k in range(len(device.terminals))])
            if key in model.modelled
            else None
            for key in ("p_mw", "q_mvar")
        )
        step = round(planned["step", 0][at]) if ("step", 0) in planned else None
        setpoint = Setpoint(p_mw, q_mvar) if step is None else Setpoint(step=step)
        replay.append(tried(device, setpoint, state, trial.moment))
        state = replay[-1].after
    done = model.quantities_of(replay)
    if worst := model.difference(done, planned):
        key, at = worst
        raise Flaw(
            f"The model allows what physics does not deliver. It plans {model.name(key)} = "
            f"{planned[key][at]:.5g}, and `simulate` gives {done[key][at]:.5g} when "
            f"{replay[at]}. Add the missing limit or loss to `model`."
        )


class _Model:
    """A device's model, built once and solved for many states, as the schemes use it."""

    def __init__(self, device: Device, steps: int, step_h: float, reach_mw: float) -> None:
        self._horizon = Horizon(steps, step_h)
        self._reach = reach_mw
        blocks = _blocks(device, self._horizon)
        keys = [(quantity, k) for quantity in POWERS for k in range(len(blocks))] + [("tap", 0)]
        keys += [("soc", 0)] if isinstance(device, StorageDevice) else []
        keys += [("step", 0)] if isinstance(device, DiscreteDevice) else []
        given = {key: getattr(blocks[key[1]], key[0]) for key in keys}
        self.modelled = {key[0] for key, value in given.items() if value is not None}
        self._several = len(blocks) > 1
        self._outputs = {key: cp.Variable(steps) for key in keys}
        self._given = {key: cp.Parameter(steps) for key in keys}
        self._step = cp.Parameter(steps)
        limits = [constraint for block in blocks for constraint in block.constraints]
        limits += [self._outputs[key] == (0 if v is None else v) for key, v in given.items()]
        if self._several:
            limits.append(cp.sum([block.dc_mw for block in blocks]) == 0)
        if ("step", 0) in given:
            limits.append(self._outputs["step", 0] == self._step)
        slack = self._add_magnitudes(limits)
        scaled = [(self._outputs[key], self._given[key], self._unit(key)) for key in keys]
        distance = sum(cp.norm1(x - target) / unit for x, target, unit in scaled)
        worth = sum(price @ x / unit for x, price, unit in scaled)
        self._nearest = cp.Problem(cp.Minimize(distance + slack), limits)
        self._extreme = cp.Problem(cp.Minimize(worth + slack), limits)

    def name(self, key: Key) -> str:
        return f"{key[0]} of terminal {key[1]}" if self._several else key[0]

    def quantities_of(self, trials: Sequence[Trial]) -> dict[Key, Array]:
        return {
            (q, k): np.array([t.gives[q][k] if q in t.gives else t.after[q] for t in trials], float)
            for q, k in self._outputs
        }

    def start(self, window: Sequence[Trial]) -> None:
        with calling("A function that `model` gives to `at_start` or `each_step`"):
            for parameter, value in self._horizon.values(
                window[0].before, [trial.moment for trial in window]
            ):
                parameter.value = value
        self._step.value = np.array([trial.after.get("step", 0) for trial in window], float)

    def nearest(self, target: Mapping[Key, Array]) -> dict[Key, Array] | None:
        return self._solved(self._nearest, target)

    def extreme(
        self, like: Mapping[Key, Array], random: np.random.Generator
    ) -> dict[Key, Array] | None:
        """The best that the model offers at random prices, which is at its limits."""
        prices = {key: random.normal(random.normal(), size=len(v)) for key, v in like.items()}
        return self._solved(self._extreme, prices)

    def difference(
        self, one: Mapping[Key, Array], other: Mapping[Key, Array]
    ) -> tuple[Key, int] | None:
        """The first step in which they differ, with the quantity that differs most there."""
        apart = np.array([abs(one[key] - other[key]) / self._unit(key) for key in one])
        steps = np.flatnonzero(apart.max(axis=0) > _TOLERANCE)
        return (list(one)[apart[:, steps[0]].argmax()], int(steps[0])) if len(steps) else None

    def _unit(self, key: Key) -> float:
        return self._reach if key[0] in POWERS else 1.0

    def _add_magnitudes(self, limits: list[cp.Constraint]) -> cp.Expression:
        """A penalty that is zero only where each magnitude is the length of its parts."""
        self._weight = cp.Parameter(nonneg=True)
        self._magnitudes = []
        slack = cp.Constant(0)
        for magnitude in self._horizon.magnitudes:
            shape = (len(magnitude.parts), self._horizon.steps)
            parts = cp.Variable(shape)
            pull = cp.Parameter(shape)
            limits += [magnitude.cone, parts == cp.vstack(magnitude.parts)]
            slack += self._weight * cp.sum(magnitude.size) - cp.sum(cp.multiply(pull, parts))
            self._magnitudes.append((magnitude.size, parts, pull))
        return slack / self._reach

    def _solved(self, problem: cp.Problem, given: Mapping[Key, Array]) -> dict[Key, Array] | None:
        """A solution with every magnitude tight, if there is one."""
        for key, values in given.items():
            self._given[key].value = values
        self._weight.value = 1e-3
        for _, parts, pull in self._magnitudes:
            pull.value = np.zeros(parts.shape)
        for _ in range(_PULLS):
            with calling("Solving `model`"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(cp.CLARABEL, enforce_dpp=True)
            if "unbounded" in problem.status:
                raise Flaw("`model` sets no limit to its power or soc. Add its ratings to it.")
            if "optimal" not in problem.status:
                return None
            if self._tighten() <= _TIGHT * self._reach:
                return {key: variable.value for key, variable in self._outputs.items()}
        return None

    def _tighten(self) -> float:
        """The greatest slack in a magnitude. The next solve is pulled towards having none."""
        self._weight.value = _PULL
        slack = 0.0
        for size, parts, pull in self._magnitudes:
            length = np.linalg.norm(parts.value, axis=0)
            pull.value = _PULL * parts.value / np.maximum(length, 1e-12)
            slack = max(slack, float((size.value - length).max()))
        return slack


def _blocks(device: Device, horizon: Horizon) -> Sequence[Block]:
    with calling(f"`model`, over {horizon.steps} step(s),"):
        blocks = device.model(horizon)
    if fault := model_fault(device, blocks, horizon.steps):
        raise Flaw(f"`model` {fault}")
    return blocks
