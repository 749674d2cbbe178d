"""The controller's power flow with the curves that devices follow by themselves.

An injection is then what a terminal would give with no law. Voltages, and their slopes, are those
of the steady state, so an optimiser sees how a curve answers each of its moves.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twin.model.device import Device
from twin.network.flow import Injection, PowerFlow
from twin.network.phases.flow import PhaseFlow
from twin.network.steady_state import steady_state
from twin.network.tables import Array, Complex, Index

_TOLERANCE_PU = 1e-11
"""Slopes are differences between steady states, which must be this exact."""


class LawFlow(PowerFlow):
    """A `PowerFlow` in which `devices` follow their own `local_law`."""

    def __init__(
        self, tables: Any, injections: Sequence[Injection], devices: Mapping[str, Device]
    ) -> None:
        super().__init__(tables, injections)
        following = [
            k
            for k, one in enumerate(injections)
            if one.device in devices and one.quantity == "p_mw" and self.power_map[k].any()
        ]
        self._p = np.array(following, dtype=np.intp)
        self._q = self._p + 1
        self._devices = [devices[injections[k].device] for k in following]

    def with_laws(self, series: Array, injections: Array) -> Array:
        """(point, injection): what the terminals give once their laws have settled."""
        if not len(self._p):
            return injections
        unmoved = injections[:, self._p] + 1j * injections[:, self._q]
        solved = np.full((len(series), self.tables.nodes), complex(np.nan, np.nan))

        def given(mva: Complex, rows: Index) -> Array:
            moved = injections[rows]
            moved[:, self._p] = mva.real
            moved[:, self._q] = mva.imag
            return moved

        def laws(vm_pu: Array, rows: Index) -> Complex:
            mva = np.empty(vm_pu.shape, dtype=complex)
            for k, device in enumerate(self._devices):
                own = unmoved[rows, k]
                p_mw, q_mvar = device.local_law(own.real, own.imag, vm_pu[:, k])
                mva[:, k] = p_mw + 1j * q_mvar
            return mva

        def flow(mva: Complex, rows: Index) -> Array:
            variants = given(mva, rows)[:, None]
            voltage = self._solve_given(series[rows], variants, solved[rows], _TOLERANCE_PU / 10)[0]
            solved[rows] = voltage[:, 0]
            return self.terminal_voltages(voltage[:, 0], self._p)

        found = steady_state(laws, flow, unmoved, range(len(self._p)), _TOLERANCE_PU)
        return given(found.mva, np.arange(len(series)))

    def _solve(
        self, series: Array, injections: Array, start: Complex | None, tolerance: float
    ) -> tuple[Complex, Array, Complex | None]:
        flat = injections.reshape(-1, injections.shape[-1])
        settled = self.with_laws(series.repeat(injections.shape[1], axis=0), flat)
        return self._solve_given(series, settled.reshape(injections.shape), start, tolerance)


class PhaseLawFlow(LawFlow, PhaseFlow):
    """The same with a node for each bus and phase."""
