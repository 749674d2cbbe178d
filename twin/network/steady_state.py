"""Local laws and the power flow, solved together.

With s(v) the powers that devices give at their terminals' voltages v, and V(s) the power flow, a
steady state has r = v − V(s(v)) = 0. Each round takes Newton's step d = −(1 − S·D)⁻¹ · r, where
S = ∂V/∂s and D = ∂s/∂v.

On a steep curve that step would leap from one flat end to the other. So it is cut where dᵀ·Z⁻¹·r
changes sign, with Z the terminals' impedance matrix. For falling curves, Z⁻¹·r is close to the
gradient of a convex function, so this is an exact line search.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twin.network.conversion import Array, Complex, Index, Mask

Laws = Callable[[Array, Index], Complex]
"""From (point, terminal) voltages, and which points those are, to the terminals' MVA."""
Voltages = Callable[[Complex, Index], Array]
"""The power flow, the other way round."""

_SETTLED_PU = 1e-6
_NUDGE_PU = 1e-8
_FRESH_SLOPES = 5
"""S is taken again after so many rounds, since the powers have moved far by then."""
_PATIENCE = 30
"""The rounds without progress after which there is taken to be no steady state."""
_MOST_ROUNDS = 500
_MOST_CUTS = 40


class SteadyState(NamedTuple):
    """For each point, the state nearest to a steady one that was found."""

    vm_pu: Array
    mva: Complex
    settled: Mask


def steady_state(
    laws: Laws, flow: Voltages, unmoved: Complex, owners: Sequence[int], tolerance_pu: float = 1e-9
) -> SteadyState:
    """Solve from `unmoved`, the (point, terminal) powers with no law.

    Terminals with the same number in `owners` belong to one device, and may depend on each other.
    """
    every = np.arange(len(unmoved))
    vm_pu = np.nan_to_num(flow(unmoved, every), nan=1.0)
    mva = laws(vm_pu, every)
    moved = (mva != unmoved).any(axis=1)
    best = SteadyState(vm_pu.copy(), mva.copy(), ~moved)
    if not moved.any():
        return best
    nudge_mva = 1e-3 * max(abs(mva).max(), abs(unmoved).max())

    def search_at(powers: Complex, row: int) -> _Search:
        return _Search(laws, _voltage_slopes(flow, powers, row, nudge_mva), owners)

    _settle(best, every[moved], flow, search_at, tolerance_pu, _FRESH_SLOPES)
    for row in every[~best.settled]:  # alone, it gets slopes of its own in every round
        _settle(best, np.array([row]), flow, search_at, tolerance_pu, 1)
    return best


def _settle(
    best: SteadyState,
    rows: Index,
    flow: Voltages,
    search_at: Callable[[Complex, int], "_Search"],
    tolerance_pu: float,
    fresh_slopes: int,
) -> None:
    """Improve `best` at the points `rows`."""
    vm_pu = best.vm_pu.copy()
    mva = best.mva.copy()
    least = np.full(len(mva), np.inf)
    improved_in = np.zeros(len(mva), dtype=int)
    for count in range(_MOST_ROUNDS):
        # Where a network has no solution, its laws stay as they are.
        residual = np.nan_to_num(vm_pu[rows] - flow(mva[rows], rows))
        size = abs(residual).max(axis=1)
        improved_in[rows[size < 0.9 * least[rows]]] = count
        better = rows[size < least[rows]]
        best.vm_pu[better] = vm_pu[better]
        best.mva[better] = mva[better]
        least[rows] = np.minimum(least[rows], size)
        going = (size > tolerance_pu) & (count - improved_in[rows] < _PATIENCE)
        if not going.any():
            break
        if count == 0 or (count - 2) % fresh_slopes == 0:
            search = search_at(mva, rows[size.argmax()])
        rows = rows[going]
        vm_pu[rows], mva[rows] = search.step(vm_pu[rows], mva[rows], residual[going], rows)
    best.settled[least <= max(tolerance_pu, _SETTLED_PU)] = True


def _voltage_slopes(flow: Voltages, mva: Complex, row: int, nudge_mva: float) -> Array:
    """S at one point, as (P and Q of each terminal in turn, terminal)."""
    count = 2 * mva.shape[1]
    nudges = np.vstack([np.zeros(count), nudge_mva * np.eye(count)]).view(complex)
    vm_pu = flow(mva[row] + nudges, np.full(count + 1, row))
    return np.nan_to_num(vm_pu[1:] - vm_pu[0]) / nudge_mva


class _Search:
    """Newton's steps, with the flow taken as linear."""

    def __init__(self, laws: Laws, slopes: Array, owners: Sequence[int]) -> None:
        self._laws = laws
        self._slopes = slopes
        self._same_device = np.equal.outer(owners, owners)
        self._place_in_device = np.tril(self._same_device, -1).sum(axis=1)
        impedance = slopes[::2] + slopes[1::2]
        sizes, directions = np.linalg.eigh(impedance + impedance.T)
        sizes = np.maximum(sizes, 1e-3 * sizes.max() if sizes.max() > 0 else 1.0)
        self._weights = (directions / sizes) @ directions.T
        self._inverses: dict[int, Array] = {}
        """By point: (1 − S·D)⁻¹, for as long as it serves."""

    def step(
        self, vm_pu: Array, mva: Complex, residual: Array, rows: Index
    ) -> tuple[Array, Complex]:
        """The next voltages, and the powers that the laws give there."""
        stale = np.array([row not in self._inverses for row in rows.tolist()])
        if stale.any():
            inverses = self._inverse_jacobians(vm_pu[stale], mva[stale], rows[stale])
            self._inverses.update(zip(rows[stale].tolist(), inverses, strict=True))
        step = -(residual[:, None] @ np.array([self._inverses[row] for row in rows.tolist()]))[:, 0]
        uphill = self._along(step, residual) >= 0
        step[uphill] = -residual[uphill]

        def tried(share: Array, some: Index) -> tuple[Complex, Array]:
            powers = self._laws(vm_pu[some] + share[:, None] * step[some], rows[some])
            rise = np.ascontiguousarray(powers - mva[some]).view(float) @ self._slopes
            return powers, residual[some] + share[:, None] * step[some] - rise

        share = np.ones(len(rows))
        some = np.arange(len(rows))
        powers, left = tried(share, some)
        for row in rows[abs(left).max(axis=1) > 0.02 * abs(residual).max(axis=1)].tolist():
            del self._inverses[row]
        near_zero = -0.3 * self._along(step, residual)
        some = some[self._along(step, left) > near_zero]
        low = np.zeros(len(rows))
        high = np.ones(len(rows))
        for _ in range(_MOST_CUTS):
            if not len(some):
                break
            share[some] = (low[some] + high[some]) / 2
            powers[some], left = tried(share[some], some)
            slope = self._along(step[some], left)
            high[some] = np.where(slope > 0, share[some], high[some])
            low[some] = np.where(slope > 0, low[some], share[some])
            some = some[abs(slope) > near_zero[some]]
        return vm_pu + share[:, None] * step, powers

    def _along(self, step: Array, residual: Array) -> Array:
        return ((step @ self._weights) * residual).sum(axis=1)

    def _inverse_jacobians(self, vm_pu: Array, mva: Complex, rows: Index) -> Array:
        """Devices are independent, so one terminal of each is nudged at a time."""
        count = vm_pu.shape[1]
        law_slopes = np.zeros((len(rows), count, count), dtype=complex)
        for place in range(self._place_in_device.max() + 1):
            nudged = self._place_in_device == place
            change = self._laws(vm_pu + _NUDGE_PU * nudged, rows) - mva
            law_slopes[:, nudged] = change[:, None] * self._same_device[nudged] / _NUDGE_PU
        jacobians = np.eye(count) - law_slopes.view(float) @ self._slopes
        try:
            return np.linalg.inv(jacobians)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(jacobians)
