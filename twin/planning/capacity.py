"""Hosting capacity with no control, from batched power flows.

A new plant gives c · s(t) at one bus. The capacity is the largest c that breaks no limit, in any
step, that held there without it. Few steps can decide that. They are found by scaling one exact
response of the grid to every step, and the capacity is then solved on their exact flows. The two
alternate until the scaled response points to no step that has not been solved.
"""

from typing import Any, NamedTuple

import numpy as np

from twin.model.forecast import Array
from twin.model.tariff import LIMIT_TOLERANCE
from twin.network import Flow, PowerFlow, System
from twin.network.tables import Index

_NEW_STEPS = 12
_MOST_ROUNDS = 6
_ACCURACY = 1e-4
_BEYOND_ANY_GRID_PU = 1e5
_CHUNK_VALUES = 400_000
_FELT = 1e-3
"""A limit is watched if it moves by this share of the most that any limit moves."""


class Capacity(NamedTuple):
    """What one bus can take."""

    capacity_mw: float
    """Infinite if nothing binds."""
    kind: str
    """Such as "overvoltage"."""
    element: str
    step: int | None


class Headroom:
    """One network over a whole period, with each limit as |value| between a low and a high."""

    def __init__(
        self, system: System, name: str, series: dict[str, Array], injections: Array
    ) -> None:
        self._model = model = system.networks[name]
        self._drivers = system.drivers(name, series)
        self._injections = injections[0, :, system.span[name]]
        self._base_mw = system.base_mw[name]
        self._tariff = system.view.tariff(name, series)
        steps = len(self._drivers)
        size = max(_CHUNK_VALUES // model.tables.nodes, 1)
        chunks = [slice(first, first + size) for first in range(0, steps, size)]
        self._values = np.concatenate(
            [_values(model.solve(self._drivers[c], self._injections[c])) for c in chunks]
        )
        low_pu, high_pu = system.voltage_band(name)
        rated = len(model.loading_names)
        self._low = np.concatenate([low_pu, np.full(rated, -np.inf)])
        self._high = np.concatenate([high_pu, np.ones(rated)])
        bus_at = {node: bus for bus, node in model.bus_nodes.tolist()}
        self._elements = [f"bus:{bus_at.get(node, '')}" for node in range(model.tables.nodes)]
        self._elements += model.loading_names
        self._every = np.arange(steps)

    def broken_steps(self, bus: int) -> int:
        """In how many steps the bus's own voltage breaks a limit already."""
        nodes = self._model.bus_nodes[self._model.bus_nodes[:, 0] == bus, 1]
        vm_pu = abs(self._values[:, nodes])
        excess = np.maximum(self._low[nodes] - vm_pu, vm_pu - self._high[nodes])
        return int((excess > LIMIT_TOLERANCE).any(axis=1).sum())

    def capacity(self, bus: int, shape: Array) -> Capacity:
        """The capacity of a plant that gives its size times `shape`, which is
        negative for a load."""
        model = self._model.with_plant_at(bus)
        live = self._every[(shape != 0) & np.isfinite(self._values[:, -1])]
        if not len(live):
            return Capacity(np.inf, "nothing", "", None)
        steps = live[[abs(shape[live]).argmax()]]
        found = Capacity(self._base_mw, "", "", None)
        for _ in range(_MOST_ROUNDS):
            found = self._solved(model, steps, shape, found.capacity_mw)
            if found.step is None:
                return found
            size_mw = max(found.capacity_mw, 1e-6 * self._base_mw)
            at = np.array([found.step])
            response = (self._flow(model, at, size_mw * shape[at]) - self._values[at])[0] / shape[
                at
            ]
            likeliest = self._likeliest(live, shape[live], np.nan_to_num(response))
            if np.isin(likeliest[: _NEW_STEPS // 2], steps).all():
                break
            steps = np.union1d(steps, likeliest)
        return found

    def _likeliest(self, steps: Index, shape: Array, response: np.ndarray) -> Index:
        """The steps that would break a limit first, if the grid answered alike in all."""
        felt = np.flatnonzero(abs(response[:-1]) >= _FELT * abs(response[:-1]).max())
        base = self._values[np.ix_(steps, felt)]
        size = abs(base)
        change = abs(base + shape[:, None] * response[felt]) - size
        room = np.where(change > 0, self._high[felt] - size, size - self._low[felt])
        used = np.where(room > -LIMIT_TOLERANCE, abs(change) / np.maximum(room, 1e-9), 0.0)
        import_mw = self._values[:, -1].real
        moved_mw = import_mw.copy()
        moved_mw[steps] += shape * response[-1].real
        before, after = (self._tariff.excess_mw(mw)[steps] for mw in (import_mw, moved_mw))
        if np.isfinite(before).all():
            used = np.column_stack(
                [used, np.where(before < 0, (after - before) / np.maximum(-before, 1e-9), 0.0)]
            )
        return steps[np.argsort(-used.max(axis=1), kind="stable")[:_NEW_STEPS]]

    def _solved(self, model: PowerFlow, steps: Index, shape: Array, guess_mw: float) -> Capacity:
        """The capacity over some steps, by regula falsi inside a bracket."""
        before = self._excess(self._values[steps], steps)
        held = before <= LIMIT_TOLERANCE
        allowed = np.where(before > 0, LIMIT_TOLERANCE, 0.0)

        def excess(size_mw: float) -> Array:
            values = self._flow(model, steps, size_mw * shape[steps])
            return np.where(
                held, np.nan_to_num(self._excess(values, steps), nan=np.inf) - allowed, -np.inf
            )

        low_mw, at_low = 0.0, np.where(held, before - allowed, -np.inf)
        high_mw = max(guess_mw, 1e-4 * self._base_mw)
        while (at_high := excess(high_mw)).max() <= 1e-9:
            if high_mw > _BEYOND_ANY_GRID_PU * self._base_mw:
                return Capacity(np.inf, "nothing", "", None)
            low_mw, at_low = high_mw, at_high
            high_mw *= 3
        while high_mw - low_mw > _ACCURACY * max(high_mw, 1e-3 * self._base_mw):
            broken = np.isfinite(at_high) & (at_high > 1e-9)
            share = (
                (at_low[broken] / (at_low[broken] - at_high[broken])).min() if broken.any() else 0.5
            )
            size_mw = low_mw + float(np.clip(share, 0.03, 0.97)) * (high_mw - low_mw)
            if (there := excess(size_mw)).max() > 1e-9:
                high_mw, at_high = size_mw, there
            else:
                low_mw, at_low = size_mw, there
        row, limit = np.unravel_index(at_high.argmax(), at_high.shape)
        kind, element = (
            self._named(int(limit)) if np.isfinite(at_high.max()) else ("no power flow", "")
        )
        return Capacity(low_mw, kind, element, int(steps[row]))

    def _flow(self, model: PowerFlow, steps: Index, p_mw: Array) -> np.ndarray:
        injections = np.column_stack([self._injections[steps], p_mw])
        return _values(
            model.solve(self._drivers[steps], injections, self._values[steps, : model.tables.nodes])
        )

    def _excess(self, values: np.ndarray, steps: Index) -> Array:
        """(step, limit): under each low limit, over each high one, and last at the substation."""
        size = abs(values[:, :-1])
        import_mw = np.zeros(len(self._every))
        import_mw[steps] = values[:, -1].real
        return np.column_stack(
            [self._low - size, size - self._high, self._tariff.excess_mw(import_mw)[steps]]
        )

    def _named(self, limit: int) -> tuple[str, str]:
        is_high, place = divmod(limit, len(self._elements))
        if is_high == 2:
            return "import or export limit", "substation"
        if place >= self._model.tables.nodes:
            return self._model.loading_kinds[place - self._model.tables.nodes], self._elements[
                place
            ]
        return ("overvoltage" if is_high else "undervoltage"), self._elements[place]


def _values(flow: Flow) -> Any:
    """(step, value): complex voltages, complex loadings, and the import."""
    return np.column_stack([flow.voltage, flow.loading, flow.import_mw])
