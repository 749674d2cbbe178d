"""The equivalent model, equations (9) to (18): sensitivities about an AC operating point.

Only the devices' powers are variables. A limit gets a row once it is near, and |V² − 1| gets its
kink once the bus has crossed 1 pu; until then it is linear.

All curvature in a power flow comes from the squares of its currents, so the model takes the losses'
Hessian for its shape, and weighs it by the curvature that the last step really met.
"""

from dataclasses import replace

import numpy as np

from twin.network import Flow, Linearisation

from ..convex.assembly import Array, Assembly, Index, dense_rows
from ..convex.solvers import Answer
from .attachment import LOADING_PENALTY, VOLTAGE_PENALTY, Attachment

_NEAR = 2e-3
_NEAR_IN_ONE_STEP = 0.02
_PASSED = 2e-5
_FIRST_ROWS = 3
_LEAST_SLOPE = 1e-7
_DAMPING = 0.01
_TELLING_STEP_MW = 2e-3


class SensitivityModel:
    def __init__(self, network: Attachment, marginal: Array, here: Linearisation) -> None:
        """`marginal` is a first guess, for each point, of what a MW of import costs."""
        self._network, self._weight = network, np.maximum(marginal, 0)
        self._damping = _DAMPING * network.scale
        self._bends = np.stack([np.ones(len(marginal)), np.zeros(len(marginal))])
        """The curvature of import, and of the priced voltages, as multiples of the losses'."""
        self._step = np.zeros(network.ports.shape)
        self.expected = here.flow
        """What the model made of the last step, before the AC flow checked it."""
        self._surprise = np.full(len(marginal), np.inf)
        self._side = np.sign(here.flow.squared - 1)
        near = _NEAR if len(marginal) > 1 else _NEAR_IN_ONE_STEP
        self._kinked = (abs(here.flow.squared - 1) < near) & (network.deviation > 0)
        excess = network.limits.excess(here.flow)
        self._watched, self._new_rows = np.zeros(excess.shape, dtype=bool), _FIRST_ROWS
        self._watch(here, excess)

    def add_to(self, assembly: Assembly, here: Linearisation, at: Array) -> None:
        """The network's rows about the ports' values `at`."""
        network, self._before = self._network, here
        self._import_rows = assembly.equal_zero(
            np.concatenate([network.ports, network.imports[:, None]], axis=1),
            np.concatenate([here.import_mw, np.full((len(at), 1), -1.0)], axis=1),
            here.flow.import_mw - (here.import_mw * at).sum(axis=1),
        )
        self._hessians = self._damped(here.loss_curvature)
        assembly.add_curvature(network.ports, self._hessians, at)
        self._voltage_slope = np.where(self._kinked, 1.0, self._side) * network.deviation
        assembly.add_cost(network.ports, here.squared @ self._voltage_slope[..., None])
        self._voltage_rows: list[tuple[slice, Index, Index, Array]] = []
        if self._kinked.any():  # |d| = d + 2·max(0, −d)
            point, node = np.nonzero(self._kinked)
            weight = 2 * network.deviation[point, node]
            self._bound_voltage(assembly, at, point, node, -np.ones(len(point)), 1.0, weight)
        if self._watched.any():
            limits, nodes = network.limits, here.flow.squared.shape[1]
            point, limit = np.nonzero(self._watched[:, : 2 * nodes])
            node, upper = limit % nodes, limit >= nodes
            bound = np.where(upper, limits.high[point, node], limits.low[point, node])
            penalty = VOLTAGE_PENALTY * network.scale[point]
            self._bound_voltage(assembly, at, point, node, 2.0 * upper - 1, bound, penalty)
            self._bound_loading(assembly, at, *np.nonzero(self._watched[:, 2 * nodes :]))

    def update(
        self, answer: Answer, step: Array, here: Linearisation, damp: bool
    ) -> tuple[float, bool]:
        """Learn from a step and the AC flow after it, and if `damp`, curb any swinging.

        Returns about what the step gained, and whether the flow shows something the model missed.
        """
        network, expected = self._network, self._expected(step)
        self.expected = expected
        gain = 0.5 * float((step[:, None] @ self._hessians @ step[..., None]).sum())
        self._reweigh(answer, step, here.flow, expected)
        if network.deviation.any():
            crossed = np.maximum(self._side * (1 - here.flow.squared), 0) * network.deviation
            gain += 2 * float(crossed[~self._kinked].sum())
            self._kinked |= crossed > 0
        excess = network.limits.excess(here.flow)
        missed, surprise = self._watch(self._before, excess), np.zeros(len(step))
        if self._watched.any():
            beyond = excess - np.maximum(network.limits.excess(expected), 0)
            surprise = np.where(self._watched, beyond, 0).max(axis=1)
        if damp:
            self._redamp(step, surprise)
        return gain, missed or bool((surprise > _PASSED).any())

    def _expected(self, step: Array) -> Flow:
        before, flow, row = self._before, self._before.flow, step[:, None]
        return replace(
            flow,
            squared=flow.squared + (row @ before.squared)[:, 0],
            import_mw=flow.import_mw + (step * before.import_mw).sum(axis=1),
            loading=flow.loading + (row @ before.loading)[:, 0],
        )

    def _reweigh(self, answer: Answer, step: Array, real: Flow, expected: Flow) -> None:
        marginal, prices = -answer.duals["zero"][self._import_rows], self._voltage_slope
        for rows, point, node, sign in self._voltage_rows:
            np.add.at(prices, (point, node), sign * answer.duals["nonnegative"][rows])
        priced = abs(prices).sum(axis=1) + 1e-12
        losses = 0.5 * (step[:, None] @ self._before.loss_curvature @ step[..., None]).ravel()
        voltages = (prices * (real.squared - expected.squared)).sum(axis=1) / priced
        bends = np.stack([real.import_mw - expected.import_mw, voltages]) / (losses + 1e-12)
        telling = abs(step).max(axis=1, initial=0) > _TELLING_STEP_MW
        self._bends = np.where(telling, bends.clip(np.array([[0.5], [-2]]), 2), self._bends)
        self._weight = np.maximum(marginal * self._bends[0] + priced * self._bends[1], 0)

    def _redamp(self, step: Array, surprise: Array) -> None:
        """A point that swings, or keeps overshooting a limit, must take shorter steps."""
        turn = (step * self._step).sum(axis=1) / ((self._step**2).sum(axis=1) + 1e-10)
        stuck = (surprise > _PASSED) & (surprise > self._surprise / 3)
        stiffer = 3 * self._damping + self._weight / 2
        softer = np.maximum(self._damping / 3, _DAMPING * self._network.scale / 4)
        creeping = np.where(turn > 0.6, softer, self._damping)
        self._damping = np.where(stuck | (turn < -0.7), stiffer, creeping)
        self._surprise = np.minimum(self._surprise, np.where(surprise > _PASSED, surprise, np.inf))
        self._step = step

    def _damped(self, losses: Array) -> Array:
        """The Hessians, with a little in every direction, since a port may move no current."""
        ports = losses.shape[1]
        size = np.einsum("pii->p", losses) / max(ports, 1) + 1e-4
        everywhere = (0.05 * size * self._damping)[:, None, None] * np.eye(ports)
        return (self._weight + self._damping)[:, None, None] * losses + everywhere

    def _watch(self, here: Linearisation, excess: Array) -> bool:
        """Give rows to the worst limits that have none. Returns whether one of them is passed."""
        near = (excess > -_NEAR) & ~self._watched
        if not (self._network.keeps_limits and near.any()):
            return False
        voltage, loading = (abs(s).max(axis=1, initial=0) for s in (here.squared, here.loading))
        movable = np.concatenate([voltage, voltage, loading], axis=1) > _LEAST_SLOPE
        excess = np.where(near & movable, excess, -np.inf)
        count = min(self._new_rows, excess.shape[1])
        least = np.partition(excess, -count, axis=1)[:, -count, None]
        self._watched |= (excess >= least) & (excess > -_NEAR)
        passed = bool(excess.max() > _PASSED)
        self._new_rows *= 2 if passed else 1
        return passed

    def _bound_voltage(
        self,
        assembly: Assembly,
        at: Array,
        point: Index,
        node: Index,
        sign: Array,
        bound: Array | float,
        penalty: Array,
    ) -> None:
        """Penalise sign · (V² − bound) where it is positive."""
        here, columns = self._before, self._network.ports[point]
        slopes = here.squared[point, :, node]
        constant = here.flow.squared[point, node] - bound - (slopes * at[point]).sum(axis=1)
        rows = assembly.penalise_excess(columns, sign[:, None] * slopes, sign * constant, penalty)
        self._voltage_rows.append((rows, point, node, sign))

    def _bound_loading(self, assembly: Assembly, at: Array, point: Index, end: Index) -> None:
        """A cone on the complex current, which stays right where a flow reverses."""
        if not len(point):
            return
        network, slopes = self._network, self._before.loading[point, :, end]
        constant = self._before.flow.loading[point, end] - (slopes * at[point]).sum(axis=1)
        slacks = assembly.slacks(LOADING_PENALTY * network.scale[point])
        columns = np.concatenate([network.ports[point], slacks[:, None]], axis=1).repeat(3, axis=0)
        values = np.zeros((len(point), 3, columns.shape[1]))
        values[:, 0, -1], values[:, 1, :-1], values[:, 2, :-1] = 1.0, slopes.real, slopes.imag
        constants = np.stack([network.limits.loading[point, end], constant.real, constant.imag], 1)
        rows = dense_rows(columns, values, constants.ravel())
        assembly.add_rows("second_order", rows, [3] * len(point))
