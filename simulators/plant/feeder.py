"""One network of the plant: from series and device powers to what its meters read."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from twin.model.grid import Network, Terminal
from twin.network.conversion import Array, Circuit, Complex, Conversion
from twin.network.elements import CONSUMERS

from .newton import Case, Problem

_KEPT_LAYOUTS = 32


class Injection(NamedTuple):
    """What a device's terminal gives its bus."""

    bus: int
    mva: complex
    shunt_mvar: float = 0.0
    """Reactive power at 1 pu, which goes with the square of the voltage."""


class Layout(NamedTuple):
    """What changes a network's matrices."""

    opened: tuple[str, ...] = ()
    """As "line:ID" or "trafo:ID"."""
    taps: tuple[tuple[int | str, float], ...] = ()
    """Transformers and their positions. Each is an id in `net.trafo`, or as "trafo3w:ID"."""


class Feeder:
    """States a network's power flow for one step, and reads the results from its solution."""

    def __init__(
        self, network: Network, impedance_factor: float | Array = 1.0, name: str = "NAME"
    ) -> None:
        self._name = name
        self._has_warned = False
        self._network = network
        self._conversion = Conversion(network, impedance_factor)
        self.row_of = {int(bus): row for row, bus in enumerate(network.net.bus.index)}
        self._injection = self._conversion.elements.matrix()
        self._consumption = -self._conversion.elements.matrix(CONSUMERS).real
        links = network.net.dcline[network.net.dcline.in_service]
        link_losses = links.loss_mw + links.p_mw.abs() * links.loss_percent / 100
        self._dc_loss_mw = float(link_losses.sum())
        self._case = lru_cache(_KEPT_LAYOUTS)(self._build)

    def supplies(self, at: Terminal, opened: tuple[str, ...]) -> bool:
        """Whether a terminal has a supply while the branches `opened` are open."""
        circuit = self._case(Layout(opened)).circuit
        if at.table == "bus":
            return bool(circuit.node_of_bus[self.row_of[at.index]] < circuit.nodes)
        live = {self._conversion.branch_names[k] for k in circuit.ratings.element if k >= 0}
        return not live.isdisjoint(self._network.moved_with(at.element))

    def problem(
        self, layout: Layout, series: Mapping[str, float], injections: Iterable[Injection]
    ) -> Problem:
        """The power flow with the series at these values, and with the devices' injections."""
        case = self._case(layout)
        by_bus = (self._injection @ self._factors(series)).reshape(3, -1)
        for bus, mva, shunt_mvar in injections:
            by_bus[0, self.row_of[bus]] += mva
            by_bus[2, self.row_of[bus]] += 1j * shunt_mvar
        by_node = case.circuit.by_node(by_bus)
        by_node[0] += case.circuit.fixed_mva
        return Problem(case, by_node)

    def results(
        self, problem: Problem, voltages: Complex | None, series: Mapping[str, float]
    ) -> dict[str, Any]:
        """The run file's row for this network, JSON-safe."""
        case = problem.case
        circuit = case.circuit
        v = np.full(case.size, complex(np.nan, np.nan)) if voltages is None else voltages
        at_buses = np.append(v, np.nan)[circuit.node_of_bus]
        imported = problem.supplied_mva(v)[case.ref].sum()
        currents = np.column_stack([case.y_from @ v, case.y_to @ v])
        powers = v[circuit.ends] * np.conj(currents)
        loading = np.full(len(self._conversion.rated), np.nan)
        if voltages is not None:
            loading = self._loading_percent(circuit, currents, powers)
            if len(case.pv) and not self._has_warned:
                mvar = problem.regulating_mvar(v)[None]
                self._has_warned = self._conversion.warn_of_q_limits(self._name, circuit, mvar)
        demand = (self._consumption @ self._factors(series)).reshape(3, -1).sum(axis=0)
        return {
            "converged": voltages is not None,
            "vm_pu": np.abs(at_buses).tolist(),
            "va_degree": np.angle(at_buses, deg=True).tolist(),
            "loading_percent": loading.tolist(),
            "import_mw": float(imported.real),
            "import_mvar": float(imported.imag),
            "loss_mw": float(powers.real.sum()) + self._dc_loss_mw,
            "unserved_mw": float(np.maximum(demand[circuit.node_of_bus == case.size], 0).sum()),
        }

    def _factors(self, series: Mapping[str, float]) -> Array:
        return np.array([1.0, *(series[name] for name in self._conversion.elements.series)])

    def _build(self, layout: Layout) -> Case:
        taps = [(at if isinstance(at, str) else f"trafo:{at}", tap) for at, tap in layout.taps]
        circuit = self._conversion.circuit(layout.opened, taps)
        return Case(circuit, self._conversion.options, self._network.enforce_q_limits)

    def _loading_percent(self, circuit: Circuit, currents: Complex, powers: Complex) -> Array:
        """For each line and transformer: its most loaded end against its rating, or NaN."""
        ratings = circuit.ratings
        carried = np.abs(np.where(ratings.limits_mva[:, None], powers, currents))
        highest = np.zeros(len(self._conversion.rated) + 1)  # the last takes all other branches
        np.maximum.at(highest, ratings.element, (carried / ratings.mva).max(axis=1))
        return np.where(self._conversion.rated, 100 * highest[:-1], np.nan)
