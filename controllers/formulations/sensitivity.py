"""The equivalent model, equations (9) to (18): sensitivities about an AC operating point.

With Δu the change of the controls from that point, and all slopes taken from the AC flow:

    P_import = P_import⁰ + (∂P_import/∂u) · Δu
    V_i²     = V_i²⁰     + (∂V_i²/∂u) · Δu
    I_l      = I_l⁰      + (∂I_l/∂u) · Δu        complex, so it stays right where a flow reverses

Only u is a variable. A limit gets a row once it is near, and |V² − 1| gets its kink once the bus
has crossed 1 pu; until then it is linear.

All curvature in a power flow comes from the squares of its currents. So the objective gains
½ · μ · Δuᵀ H Δu, where H is the Hessian of the losses Σ r · |I|², and the weight μ is fitted to the
curvature that the last step really met.
"""

from dataclasses import replace

import numpy as np

from twin.network import Flow, Linearisation

from ..conic.assembly import Array, Assembly, Index, dense_rows
from ..conic.solvers import Answer
from .protocol import Agreement, NetworkData

_NEAR = 2e-3
"""How close V² or a loading must come to a limit, or V² to 1, to get a row."""
_NEAR_IN_ONE_STEP = 0.02
_PASSED = 2e-5
_SHARE_OF_EXCESS = 0.01
_SHARE_OF_PENALTY = 1e-4
_FIRST_ROWS = 3
_FIRST_ROWS_IF_LARGE = 80
_LEAST_SLOPE_PU = 1e-7
_DAMPING = 0.01
_MEASURABLE_STEP_PU = 2e-3
"""A smaller step says more of the solver's accuracy than of the curvature."""


class SensitivityModel:
    """A `Formulation` that is linear in the controls, with the losses' curvature."""

    def __init__(self, network: NetworkData, point: Linearisation) -> None:
        count = len(network.hours)
        flow = point.flow
        self.expected = flow
        """What the model made of the last step, before the AC flow checked it."""
        self._network = network
        injections = network.power_flow.injections
        self._moves_taps = any(injections[k].quantity == "tap" for k in network.controlled)
        self._curvature_weight = np.maximum(network.marginal_cost, 0)
        self._damping = _DAMPING * network.hours
        self._curvature_ratios = np.stack([np.ones(count), np.zeros(count)])
        """The curvature of import, and of the priced voltages, as multiples of the losses'."""
        self._last_step = np.zeros(network.control_columns.shape)
        self._least_overshoot = np.full(count, np.inf)
        self._side = np.sign(flow.squared - 1)
        near = _NEAR if count > 1 else _NEAR_IN_ONE_STEP
        self._kinked = (abs(flow.squared - 1) < near) & (network.deviation_weight > 0)
        self._was_dropped = np.zeros_like(self._kinked)
        excess = network.limits.excess(flow)
        self._active = np.zeros(excess.shape, dtype=bool)
        """(point, limit): the limits that have a row."""
        self._new_rows = _FIRST_ROWS_IF_LARGE if network.is_large else _FIRST_ROWS
        self._activate(point, excess)

    def add_to(self, assembly: Assembly, point: Linearisation, injections: Array) -> None:
        """Add the linearised network about `point`."""
        self._point = point
        self._controls = injections[:, self._network.controlled]
        self._voltage_rows: list[tuple[slice, Index, Index, Array]] = []
        self._add_import(assembly)
        self._add_curvature(assembly)
        self._add_deviation(assembly)
        if self._active.any():
            self._add_voltage_limits(assembly)
            self._add_loading_limits(assembly)

    def update(self, answer: Answer, step: Array, point: Linearisation, damp: bool) -> Agreement:
        """Refit the curvature, and give rows to what the AC flow shows to be near."""
        network = self._network
        self.expected = self._expected(step)
        gain = 0.5 * (step[:, None] @ self._hessians @ step[..., None]).ravel()
        self._refit_curvature(answer, step, point.flow)
        if network.deviation_weight.any():
            crossed = (
                np.maximum(self._side * (1 - point.flow.squared), 0) * network.deviation_weight
            )
            gain += 2 * crossed.sum(axis=1, where=~self._kinked)
            if self._moves_taps:
                # A tap bends V² while it moves next to no current, so H does not show that miss.
                miss = abs(point.flow.squared - self.expected.squared) * network.deviation_weight
                gain += miss.sum(axis=1, where=self._kinked)
            self._update_kinks(point.flow, crossed > 0)
        excess = network.limits.excess(point.flow)
        missed = self._activate(self._point, excess)
        overshoot = np.zeros(len(step))
        if self._active.any():
            unmet = np.maximum(network.limits.excess(self.expected), 0)
            if network.is_large:  # a limit that cannot be met sets the scale of accuracy
                unmet *= 1 + _SHARE_OF_EXCESS
                gain = np.maximum(gain - _SHARE_OF_PENALTY * network.limit_cost(point.flow), 0)
            overshoot = np.where(self._active, excess - unmet, 0).max(axis=1)
        if damp:
            self._adjust_damping(step / network.control_units, overshoot)
        return Agreement(float(gain.sum()), missed or bool((overshoot > _PASSED).any()))

    def _add_import(self, assembly: Assembly) -> None:
        """P_import = P_import⁰ + slopes · (u − u⁰)."""
        network = self._network
        slopes = self._point.import_mw
        self._import_rows = assembly.equal_zero(
            np.column_stack([network.control_columns, network.import_columns]),
            np.column_stack([slopes, np.full(len(slopes), -1.0)]),
            self._point.flow.import_mw - (slopes * self._controls).sum(axis=1),
            network.base_mw,
        )

    def _add_curvature(self, assembly: Assembly) -> None:
        """(μ + damping) · H, and a little in all directions: a control may move no current."""
        network = self._network
        losses = self._point.loss_curvature
        per_unit = network.control_units**2 / network.base_mw
        size = np.einsum("pii,i->p", losses, per_unit) / max(len(per_unit), 1) + 1e-4
        everywhere = (0.05 * size * self._damping)[:, None, None] * np.diag(1 / per_unit)
        weight = self._curvature_weight + self._damping
        self._hessians = weight[:, None, None] * losses + everywhere
        assembly.add_curvature(network.control_columns, self._hessians, self._controls)

    def _add_deviation(self, assembly: Assembly) -> None:
        """With d = V² − 1: |d| = d + 2 · max(0, −d) near 1 pu, and ±d away from it."""
        network = self._network
        self._voltage_prices = np.where(self._kinked, 1.0, self._side) * network.deviation_weight
        slopes = self._point.squared @ self._voltage_prices[..., None]
        assembly.add_cost(network.control_columns, slopes)
        if self._kinked.any():
            at, node = np.nonzero(self._kinked)
            weight = 2 * network.deviation_weight[at, node]
            self._penalise_voltage(assembly, at, node, -np.ones(len(at)), 1.0, weight)

    def _add_voltage_limits(self, assembly: Assembly) -> None:
        """low ≤ V² ≤ high."""
        limits = self._network.limits
        nodes = limits.low.shape[1]
        at, limit = np.nonzero(self._active[:, : 2 * nodes])
        node = limit % nodes
        upper = limit >= nodes
        bound = np.where(upper, limits.high[at, node], limits.low[at, node])
        penalty = self._network.voltage_penalty[at]
        self._penalise_voltage(assembly, at, node, 2.0 * upper - 1, bound, penalty)

    def _penalise_voltage(
        self,
        assembly: Assembly,
        at: Index,
        node: Index,
        sign: Array,
        bound: Array | float,
        penalty: Array,
    ) -> None:
        """Add penalty · max(0, sign · (V² − bound)) for each operating point `at` and `node`."""
        columns = self._network.control_columns[at]
        slopes = self._point.squared[at, :, node]
        present = self._point.flow.squared[at, node]
        constant = present - bound - (slopes * self._controls[at]).sum(axis=1)
        rows = assembly.penalise_excess(columns, sign[:, None] * slopes, sign * constant, penalty)
        self._voltage_rows.append((rows, at, node, sign))

    def _add_loading_limits(self, assembly: Assembly) -> None:
        """‖(Re I, Im I)‖ / rating ≤ most + excess, which is a cone of three rows."""
        network = self._network
        at, end = np.nonzero(self._active[:, 2 * network.limits.low.shape[1] :])
        if not len(at):
            return
        slopes = self._point.loading[at, :, end]
        constant = self._point.flow.loading[at, end] - (slopes * self._controls[at]).sum(axis=1)
        excess = assembly.slacks(network.loading_penalty[at])
        columns = np.column_stack([network.control_columns[at], excess]).repeat(3, axis=0)
        values = np.zeros((len(at), 3, columns.shape[1]))
        values[:, 0, -1] = 1.0
        values[:, 1, :-1] = slopes.real
        values[:, 2, :-1] = slopes.imag
        constants = np.column_stack([network.limits.loading[at, end], constant.real, constant.imag])
        rows = dense_rows(columns, values, constants.ravel())
        assembly.add_rows("second_order", rows, [3] * len(at))

    def _expected(self, step: Array) -> Flow:
        point = self._point
        return replace(
            point.flow,
            squared=point.flow.squared + (step[:, None] @ point.squared)[:, 0],
            import_mw=point.flow.import_mw + (step * point.import_mw).sum(axis=1),
            loading=point.flow.loading + (step[:, None] @ point.loading)[:, 0],
        )

    def _refit_curvature(self, answer: Answer, step: Array, real: Flow) -> None:
        """μ = (price of import · its curvature + prices of voltages · theirs) / the losses'."""
        network = self._network
        import_price = -answer.duals["zero"][self._import_rows]
        prices = self._voltage_prices
        for rows, at, node, sign in self._voltage_rows:
            np.add.at(prices, (at, node), sign * answer.duals["nonnegative"][rows])
        priced = abs(prices).sum(axis=1) + 1e-12 * network.base_mw
        losses = 0.5 * (step[:, None] @ self._point.loss_curvature @ step[..., None]).ravel()
        import_miss = real.import_mw - self.expected.import_mw
        voltage_miss = (prices * (real.squared - self.expected.squared)).sum(axis=1) / priced
        ratios = np.stack([import_miss, voltage_miss * network.base_mw])
        ratios = (ratios / (losses + 1e-12 * network.base_mw)).clip(np.array([[0.5], [-2]]), 2)
        moved = abs(step / network.control_units).max(axis=1, initial=0) > _MEASURABLE_STEP_PU
        self._curvature_ratios = np.where(moved, ratios, self._curvature_ratios)
        of_import, of_voltage = self._curvature_ratios
        weight = import_price * of_import + priced / network.base_mw * of_voltage
        self._curvature_weight = np.maximum(weight, 0)

    def _update_kinks(self, flow: Flow, crossed: np.ndarray) -> None:
        """A large network drops a kink that a like step would not reach again, but only once."""
        self._kinked |= crossed
        if self._network.is_large:
            reach = abs(flow.squared - self._point.flow.squared) / 2 + _NEAR
            far = self._kinked & ~self._was_dropped & (abs(flow.squared - 1) > reach)
            self._side = np.where(far, np.sign(flow.squared - 1), self._side)
            self._was_dropped |= far
            self._kinked &= ~far

    def _adjust_damping(self, step: Array, overshoot: Array) -> None:
        """A point that swings, or keeps overshooting a limit, must take shorter steps."""
        turn = (step * self._last_step).sum(axis=1) / ((self._last_step**2).sum(axis=1) + 1e-10)
        passed = overshoot > _PASSED
        stuck = passed & (overshoot > self._least_overshoot / 3)
        stiffer = 3 * self._damping + self._curvature_weight / 2
        softer = np.maximum(self._damping / 3, _DAMPING * self._network.hours / 4)
        creeping = np.where(turn > 0.6, softer, self._damping)
        self._damping = np.where(stuck | (turn < -0.7), stiffer, creeping)
        self._least_overshoot = np.minimum(
            self._least_overshoot, np.where(passed, overshoot, np.inf)
        )
        self._last_step = step

    def _activate(self, point: Linearisation, excess: Array) -> bool:
        """Give rows to the worst limits that have none. Returns whether one of them is passed."""
        near = (excess > -_NEAR) & ~self._active
        if not (self._network.keeps_limits and near.any()):
            return False
        units = self._network.control_units[:, None]
        voltage = abs(point.squared * units).max(axis=1, initial=0)
        loading = (abs(point.loading) * units).max(axis=1, initial=0)
        movable = np.concatenate([voltage, voltage, loading], axis=1) > _LEAST_SLOPE_PU
        excess = np.where(near & movable, excess, -np.inf)
        count = min(self._new_rows, excess.shape[1])
        least = np.partition(excess, -count, axis=1)[:, -count, None]
        self._active |= (excess >= least) & (excess > -_NEAR)
        passed = bool(excess.max() > _PASSED)
        self._new_rows *= 2 if passed else 1
        return passed
