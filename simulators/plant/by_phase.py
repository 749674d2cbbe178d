"""A network of the plant that OpenDSS solves, with its own regulators and capacitor controls."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from twin.model.grid import Network, Terminal
from twin.model.voltage_quality import sequence_ratio
from twin.network.conversion import Array, Complex
from twin.network.phases.circuit import Circuit

from .feeder import Loading, Solved

_DEAD_PU = 1e-3
_ANY_VOLTAGE = "phases=1 kw=0 kvar=0 status=fixed vlowpu=0.05 vminpu=0.1 vmaxpu=10"


class PhaseFeeder:
    """A `Feeder` on OpenDSS. Its state is the positions of its regulators and capacitors.

    On each phase where devices stand it has one load of constant power, and one impedance.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._circuit = Circuit(network)
        self._rated_amps = 1e3 * self._circuit.rated_ka()
        self._terminals: Sequence[Terminal] | None = None
        self._loads: dict[tuple[int, int], list[int]] = {}
        """By bus's row and phase: the engine's numbers for the two loads."""
        self._given: dict[int, complex] = {}

    def supplies(self, at: Terminal, opened: tuple[str, ...]) -> bool:
        """Whether a terminal has a supply while the branches `opened` are open."""
        if at.table != "bus":
            moved = [one for one in self._network.moved_with(at.element) if one not in opened]
            buses = (self._network.net.trafo.lv_bus[int(one.partition(":")[2])] for one in moved)
            return any(self.supplies(Terminal(at.network, "bus", bus), opened) for bus in buses)
        self._connect([at])
        self._circuit.arrange(opened, {})
        self._circuit.solve(controls=False)
        return bool(np.isfinite(self._at_terminals(self._voltages(self._volts()[None]))).all())

    def terminal_voltages(self, loading: Loading, state: Any) -> Array:
        """(step, terminal), in pu: the mean over a terminal's phases."""
        volts = [
            self._volts(self._circuit.solve(controls=False)[0])
            for _ in self._each_step(loading, state)
        ]
        return self._at_terminals(self._voltages(np.array(volts)))

    def solve(self, loading: Loading, state: Any) -> Solved:
        """The power flow of each step in turn, after the controls have come to rest."""
        circuit = self._circuit
        positions = state or circuit.first_positions
        rows = []
        for _ in self._each_step(loading, state):
            converged, at_rest = circuit.solve(controls=True)
            if converged:
                positions = circuit.positions()
            else:
                circuit.arrange(loading.layout.opened, positions)
            totals = [*-circuit.dss.TotalPower / 1e3, circuit.dss.Losses[0] / 1e6]
            amps = circuit.dss.PDElements.AllMaxCurrents() if self._is_rated else self._no_amps
            rows.append(
                (converged, at_rest, self._volts(converged), totals, amps, [*positions.values()])
            )
        return self._solved(loading, positions, *map(np.array, zip(*rows, strict=True)))

    def _solved(self, loading: Loading, positions: Any, *steps: Any) -> Solved:
        converged, at_rest, volts, totals, amps, moved = steps
        voltage = self._voltages(volts)
        totals[~converged] = amps[~converged] = np.nan
        with np.errstate(invalid="ignore"):
            unbalance = 100 * abs(sequence_ratio(voltage))
        columns = {
            "converged": converged,
            "settled": at_rest,
            "vm_pu": abs(voltage),
            "va_degree": np.angle(voltage, deg=True),
            "unbalance_percent": unbalance,
            "loading_percent": 100 * amps[:, self._branch_places] / self._rated_amps,
            "import_mw": totals[:, 0],
            "import_mvar": totals[:, 1],
            "loss_mw": totals[:, 2],
            "unserved_mw": self._unserved_mw(loading, voltage) * converged,
        }
        if positions:
            columns["position"] = moved
        return Solved(columns, self._at_terminals(voltage), positions)

    def _each_step(self, loading: Loading, state: Any) -> Iterator[None]:
        """Set the circuit to each step's loads and devices in turn."""
        circuit = self._circuit
        loads = circuit.dss.Loads
        self._connect(loading.terminals)
        positions = {**(state or circuit.first_positions), **dict(loading.layout.taps)}
        circuit.arrange(loading.layout.opened, positions)
        drawn = np.stack([loading.mva @ self._shares, 1j * loading.shunt_mvar @ self._shares], -1)
        numbers = [number for pair in self._loads.values() for number in pair]
        for factors, kva in zip(self._factors(loading), -1e3 * drawn, strict=True):
            circuit.load(factors)
            for number, value in zip(numbers, kva.ravel().tolist(), strict=True):
                if self._given.get(number) != value:
                    loads.idx = number
                    loads.kW = value.real
                    loads.kvar = value.imag
                    self._given[number] = value
            yield

    def _factors(self, loading: Loading) -> Array:
        """(step, 1 + series)."""
        series = (loading.series[name] for name in self._circuit.series)
        return np.column_stack([np.ones(len(loading.mva)), *series])

    def _connect(self, terminals: Sequence[Terminal]) -> None:
        if terminals == self._terminals:
            return
        circuit = self._circuit
        buses = circuit.net.bus
        places = [
            [(buses.index.get_loc(at.index), int(phase)) for phase in phases]
            for at in terminals
            for phases in [[at.phase] if at.phase else buses.opendss_phases[at.index]]
        ]
        for row, phase in (place for own in places for place in own):
            if (row, phase) not in self._loads:
                bus = buses.iloc[row]
                where = f'bus1="{bus.opendss}.{phase}" kv={bus.vn_kv / np.sqrt(3)} {_ANY_VOLTAGE}'
                self._loads[row, phase] = []
                for model in (1, 2):
                    circuit.engine.do(f"new load.twin_{row}_{phase}_{model} {where} model={model}")
                    self._loads[row, phase].append(circuit.dss.Loads.Count)
        shares = [[(place in own) / len(own) for place in self._loads] for own in places]
        self._shares = np.reshape(shares, (len(terminals), len(self._loads)))
        """(terminal, phase with loads)."""
        self._loaded = np.array([3 * row + phase - 1 for row, phase in self._loads], dtype=np.intp)
        self._terminals = terminals
        self._find_results()

    def _find_results(self) -> None:
        """Where each node and branch lies in the engine's arrays."""
        circuit = self._circuit
        circuit.rebuild()
        rows, phases, base_kv = circuit.nodes()
        self._nodes = np.flatnonzero(phases <= 3)
        self._places = (3 * rows + phases - 1)[self._nodes]
        self._per_volt = 1e-3 / base_kv[self._nodes]
        order = {name.lower(): k for k, name in enumerate(circuit.dss.PDElements.AllNames)}
        self._branch_places = np.array([order[name] for name in circuit.branches.values()], np.intp)
        self._is_rated = bool(np.isfinite(self._rated_amps).any())
        self._no_amps = np.zeros(len(order))
        self._node_count = len(rows)

    def _volts(self, converged: bool = True) -> Complex:
        if not converged:
            return np.full(self._node_count, complex(np.nan, np.nan))
        return self._circuit.dss.YNodeVarray.view(complex)

    def _voltages(self, volts: Complex) -> Complex:
        """(step, bus, phase) in pu. NaN where a bus lacks the phase, or has no supply on it."""
        per_unit = volts[:, self._nodes] * self._per_volt
        per_unit[abs(per_unit) < _DEAD_PU] = complex(np.nan, np.nan)
        voltage = np.full((len(volts), 3 * len(self._circuit.net.bus)), complex(np.nan, np.nan))
        voltage[:, self._places] = per_unit
        return voltage.reshape(len(volts), -1, 3)

    def _at_terminals(self, voltage: Complex) -> Array:
        vm_pu = abs(voltage.reshape(len(voltage), -1)[:, self._loaded])
        is_dead = np.isnan(vm_pu) @ self._shares.T > 0
        return np.where(is_dead, np.nan, np.nan_to_num(vm_pu) @ self._shares.T)

    def _unserved_mw(self, loading: Loading, voltage: Complex) -> Array:
        """The demand of the consumers whose buses have no voltage."""
        is_dead = np.isnan(voltage.real).all(axis=2)
        if not is_dead.any():
            return np.zeros(len(voltage))
        demand = self._circuit.demand_mw
        return (np.maximum(self._factors(loading) @ demand.T, 0) * is_dead).sum(axis=1)
