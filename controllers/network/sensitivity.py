"""The equivalent model, equations (9) to (18): sensitivities about an AC operating point.

Only the devices' powers are variables. A limit gets a row once it is near, and |V² − 1| gets its
kink once the bus has crossed 1 pu; until then it is linear.
"""

from dataclasses import replace

import numpy as np

from twin.circuit import Flow, Linearisation

from ..convex.assembly import Array, Assembly, dense_rows
from ..convex.solvers import Answer
from .attachment import LOADING_PENALTY, VOLTAGE_PENALTY, Attachment

_NEAR = 2e-3
_PASSED = 2e-5
_FIRST_ROWS = 3
_LEAST_SLOPE = 1e-7
_RESTING_DAMPING = 0.02


class SensitivityModel:
    def __init__(self, network: Attachment, marginal: Array, here: Linearisation) -> None:
        """`marginal` is a first guess, for each point, of what a MW of import costs."""
        self._network, self._marginal = network, marginal
        self._damping = _RESTING_DAMPING * network.scale
        self._new_rows = _FIRST_ROWS
        self._step = np.zeros(network.ports.shape)
        excess = self._network.limits.excess(here.flow)
        self._watched = np.zeros(excess.shape, dtype=bool)
        self._side = np.sign(here.flow.squared - 1)
        self._kinked = abs(here.flow.squared - 1) < _NEAR
        self._kinked &= self._network.deviation > 0
        self._watch(here, excess)

    def add_to(self, assembly: Assembly, here: Linearisation, at: Array) -> None:
        """The network's rows about the ports' values `at`."""
        network, flow, self._before = self._network, here.flow, here
        self._import_rows = assembly.equal_zero(
            np.concatenate([network.ports, network.imports[:, None]], axis=1),
            np.concatenate([here.import_mw, np.full((len(at), 1), -1.0)], axis=1),
            flow.import_mw - (here.import_mw * at).sum(axis=1),
        )
        self._curvature = self._hessians(here)
        assembly.add_curvature(network.ports, self._curvature, at)
        nodes = flow.squared.shape[1]
        if network.deviation.any():
            slope = np.where(self._kinked, 1.0, self._side) * network.deviation
            assembly.add_cost(network.ports, here.squared @ slope[..., None])
            point, node = np.nonzero(self._kinked)  # |d| = d + 2·max(0, −d)
            weight = 2 * network.deviation[point, node]
            self._bound_voltage(assembly, here, at, point, node, -1.0, 1.0, weight)
        if not self._watched.any():
            return
        point, limit = np.nonzero(self._watched[:, : 2 * nodes])
        node, upper = limit % nodes, limit >= nodes
        bound = np.where(upper, network.limits.high[point, node], network.limits.low[point, node])
        penalty = VOLTAGE_PENALTY * network.scale[point]
        self._bound_voltage(assembly, here, at, point, node, 2.0 * upper - 1, bound, penalty)
        self._bound_loading(assembly, here, at, *np.nonzero(self._watched[:, 2 * nodes :]))

    def update(self, answer: Answer, step: Array, here: Linearisation) -> tuple[float, bool]:
        """Learn from a step and the AC flow after it.

        Returns about what the step gained, and whether the flow shows something the model missed.
        """
        network, squared = self._network, here.flow.squared
        gain = 0.5 * float((step[:, None] @ self._curvature @ step[..., None]).sum())
        self._marginal = -answer.duals[self._import_rows]
        # A point that swings back and forth is short of curvature; one that creeps has too much.
        turn = (step * self._step).sum(axis=1) / ((self._step**2).sum(axis=1) + 1e-12)
        stiffer = 2 * self._damping + np.maximum(self._marginal, 0)
        softer = np.maximum(self._damping / 2, _RESTING_DAMPING * network.scale / 8)
        self._damping = np.where(turn < -0.5, stiffer, np.where(turn > 0.5, softer, self._damping))
        self._step = step
        crossed = np.maximum(self._side * (1 - squared), 0) * network.deviation * ~self._kinked
        self._kinked |= crossed > 0
        excess = network.limits.excess(here.flow)
        missed = self._watch(here, excess)
        if self._watched.any():
            surprise = excess - np.maximum(network.limits.excess(self._expected(step)), 0)
            missed |= bool((surprise[self._watched] > _PASSED).any())
        return gain + 2 * float(crossed.sum()), missed

    def _expected(self, step: Array) -> Flow:
        before, step = self._before, step[:, None]
        squared = before.flow.squared + (step @ before.squared)[:, 0]
        loading = before.flow.loading + (step @ before.loading)[:, 0]
        return replace(before.flow, squared=squared, loading=loading)

    def _watch(self, here: Linearisation, excess: Array) -> bool:
        """Give rows to the worst limits that have none. Returns whether one of them is passed."""
        near = (excess > -_NEAR) & ~self._watched
        if not (self._network.keeps_limits and near.any()):
            return False
        voltage = abs(here.squared).max(axis=1, initial=0)
        slopes = np.concatenate(
            [voltage, voltage, abs(here.loading).max(axis=1, initial=0)], axis=1
        )
        excess = np.where(near & (slopes > _LEAST_SLOPE), excess, -np.inf)
        count = min(self._new_rows, excess.shape[1])
        least = np.partition(excess, -count, axis=1)[:, -count, None]
        self._watched |= (excess >= least) & (excess > -_NEAR)
        passed = bool(excess.max() > _PASSED)
        self._new_rows *= 2 if passed else 1
        return passed

    def _hessians(self, here: Linearisation) -> Array:
        """The losses' curvature at the price of import, kept positive by damping."""
        curvature, ports = here.loss_curvature, here.loss_curvature.shape[1]
        size = np.einsum("pii->p", curvature) / max(ports, 1) + 1e-4
        flat = (1e-2 * size * self._damping)[:, None, None] * np.eye(ports)
        return (np.maximum(self._marginal, 0) + self._damping)[:, None, None] * curvature + flat

    def _bound_voltage(
        self,
        assembly: Assembly,
        here: Linearisation,
        at: Array,
        point: np.ndarray,
        node: np.ndarray,
        sign: Array | float,
        bound: Array | float,
        penalty: Array,
    ) -> None:
        """Penalise sign · (V² − bound) where it is positive."""
        slopes = here.squared[point, :, node]
        constant = here.flow.squared[point, node] - bound - (slopes * at[point]).sum(axis=1)
        columns = self._network.ports[point]
        assembly.penalise_excess(columns, (sign * slopes.T).T, sign * constant, penalty)

    def _bound_loading(
        self, assembly: Assembly, here: Linearisation, at: Array, point: np.ndarray, end: np.ndarray
    ) -> None:
        """A cone on the complex current, which stays right where a flow reverses."""
        network, slopes = self._network, here.loading[point, :, end]
        constant = here.flow.loading[point, end] - (slopes * at[point]).sum(axis=1)
        slacks = assembly.slacks(LOADING_PENALTY * network.scale[point])
        columns = np.concatenate([network.ports[point], slacks[:, None]], axis=1).repeat(3, axis=0)
        values = np.zeros((len(point), 3, columns.shape[1]))
        values[:, 0, -1], values[:, 1, :-1], values[:, 2, :-1] = 1.0, slopes.real, slopes.imag
        constants = np.stack([network.limits.loading[point, end], constant.real, constant.imag], 1)
        rows = dense_rows(columns, values, constants.ravel())
        assembly.add_rows("second_order", rows, [3] * len(point))
