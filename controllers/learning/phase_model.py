"""The model of a network that is solved phase by phase, kept true to its meters.

Its regulators and capacitors are put where they were last read. With feedback, each node's voltage
is also multiplied by the mean ratio of measured to modelled voltage at the nearest meter.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from twin.model.controller import Learned, Measurement, Observation
from twin.network import PowerFlow, System
from twin.network.phases.flow import PhaseFlow

from ..conic.assembly import Array

_EXACT_PU = 1e-6
_NEWEST_SHARE = 0.4
_DEVIATIONS = 2.5
_BELIEVED_PU = 0.015
"""A meter whose error lies this far beyond every other on its phase is not believed."""


class PhaseLearner:
    """A `GridLearner` for a network with a node for each phase."""

    def __init__(self, system: System, name: str, feedback: bool) -> None:
        self._system = system
        self._name = name
        self._feedback = feedback
        self._placed: tuple[PowerFlow, Any, PhaseFlow] | None = None
        self.restore_state(None)

    def save_state(self) -> Any:
        """The positions, each node's bias, and the variance of what the bias has missed."""
        return self._state

    def restore_state(self, state: Any) -> None:
        """Take up a saved state, or with None that of a run's start."""
        self._state = state or {"positions": {}, "bias": None, "variance": 0.0, "suspect": []}

    def observe(self, observation: Observation) -> None:
        """Learn from the newest measurement, if one has arrived."""
        latest = observation.recent[-1] if observation.recent else None
        if latest is None or self._name not in latest.networks:
            return
        reading = latest.networks[self._name]
        self._state = self._state | {"positions": dict(reading.positions)}
        if not self._feedback or reading.opened:
            return
        flow = self._in_position(self._system.filed.networks[self._name])
        errors, suspect = voltage_errors(self._system, self._name, flow, latest)
        if self._state["bias"] is None and not (abs(errors) > _EXACT_PU).any():
            return
        before = errors if self._state["bias"] is None else np.array(self._state["bias"])
        missed = float(np.square(errors - before).max())
        self._state |= {
            "bias": (before + _NEWEST_SHARE * (errors - before)).round(6).tolist(),
            "variance": (1 - _NEWEST_SHARE) * self._state["variance"] + _NEWEST_SHARE * missed,
            "suspect": suspect,
        }

    def model(self, filed: PowerFlow) -> PowerFlow:
        """The network in some switching state, as last read and as corrected."""
        flow = self._in_position(filed)
        if self._state["bias"] is None:
            return flow
        whole = self._system.filed.networks[self._name]
        assert isinstance(whole, PhaseFlow)
        buses, nodes = flow.bus_nodes.T
        unique = np.unique(buses)
        by_phase = whole.by_phase(np.array(self._state["bias"]), unique.tolist())
        bias = np.zeros(flow.tables.nodes)
        bias[nodes] = by_phase[np.searchsorted(unique, buses), flow.tables.phase[nodes] - 1]
        return flow.biased(1 + bias)

    def margins_pu(self, flow: PowerFlow) -> Array:
        """By node of `flow`: how far the real voltage may lie from the corrected model's."""
        return np.full(flow.tables.nodes, _DEVIATIONS * np.sqrt(self._state["variance"]))

    def learned(self) -> Learned:
        """For the record. No impedance is fitted."""
        return Learned(np.nan, np.sqrt(self._state["variance"]), tuple(self._state["suspect"]))

    def _in_position(self, filed: PowerFlow) -> PhaseFlow:
        assert isinstance(filed, PhaseFlow)
        positions = self._state["positions"]
        if self._placed is None or self._placed[:2] != (filed, positions):
            self._placed = filed, positions, filed.in_positions(positions)
        return self._placed[2]


def voltage_errors(
    system: System, name: str, flow: PhaseFlow, measured: Measurement
) -> tuple[Array, list[int]]:
    """By node, measured over modelled voltage less 1, and the buses whose meters are left out."""
    series = np.array([[measured.series[one] for one in flow.tables.series]])
    given = system.measured_injections(measured.devices)[None, system.span[name]]
    modelled = abs(flow.measured(series, given)[0])
    read = np.full(flow.tables.nodes, np.nan)
    buses, nodes = flow.bus_nodes.T
    by_phase = np.array([measured.networks[name].phase_vm_pu[bus] for bus in buses.tolist()])
    read[nodes] = by_phase[np.arange(len(nodes)), flow.tables.phase[nodes] - 1]
    errors = read / modelled - 1
    is_odd = np.zeros(len(errors), dtype=bool)
    for phase in (1, 2, 3):
        own = np.flatnonzero((flow.tables.phase == phase) & np.isfinite(errors))
        if len(own) > 3:
            ordered = np.sort(errors[own])
            others = ordered[1] - _BELIEVED_PU, ordered[-2] + _BELIEVED_PU
            is_odd[own] = (errors[own] < others[0]) | (errors[own] > others[1])
    metered = np.flatnonzero(np.isfinite(errors) & ~is_odd)
    if not len(metered):
        return np.zeros(len(errors)), []
    nearest = dijkstra(flow.tables.distances(), False, metered, True, min_only=True)[2]
    spread = np.where(nearest >= 0, errors[nearest.clip(0)], 0.0)
    return spread, np.unique(buses[is_odd[nodes]]).tolist()
