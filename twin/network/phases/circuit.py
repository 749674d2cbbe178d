"""A network in OpenDSS, set to a switching state and a loading. Plant and model each have one."""

import copy
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.model.grid import Network
from twin.network.conversion import Array, Index
from twin.network.elements import CONSUMERS, Elements
from twin.readers.grids.elements import PHASE_P, PHASE_Q
from twin.readers.grids.opendss.allowed import SWITCH_CONTROLS
from twin.readers.grids.opendss.outline import tapped_winding
from twin.readers.grids.opendss.script import saved_script

FIXED_Q_MODELS = (6, 7)
"""The load models whose reactive power follows no shape or multiplier."""
_TOLERANCE_PU = 1e-10
_WHOLE_MATRIX = 2
_POWER_TABLES = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")
_BRANCH_TABLES = ("line", "trafo", "trafo3w")


class Unit(NamedTuple):
    """One load or generator of the circuit."""

    name: str
    p_series: int
    """Which entry of (1, the series' values) multiplies its P. The next is the same for Q."""
    q_series: int


def _demand_mw(network: Network) -> Array:
    by_power = Elements(network, copy.deepcopy(network.net)).matrix(CONSUMERS).toarray().real
    return -by_power.reshape(3, len(network.net.bus), -1).sum(axis=0)


class Circuit:
    """Its *positions* are those of the regulators and capacitors that its own controls move."""

    def __init__(self, network: Network) -> None:
        self.net = net = network.net
        self.engine = engine = saved_script(str(network.opendss_script)).compiled()
        self.dss = engine.circuit
        self.series = tuple(dict.fromkeys(follower.profile for follower in network.followers))
        self.demand_mw = _demand_mw(network)
        """(bus, 1 + series): what its consumers draw at their rated voltage."""
        self.units = list(self._units(network))
        self.branches = {
            f"{table}:{index}": name
            for table in _BRANCH_TABLES
            for index, name in net[table].get("opendss", {}).items()
        }
        """Each one's name in the engine, in the order of a run file."""
        self._moved_with = network.moved_with
        self._prepare(network)
        self._opened: tuple[str, ...] = ()
        self._taps: dict[str, tuple[int, int, float]] = {}
        self._known: dict[str, float] = {}
        self._own = {element: self.name_of(element) for element in network.own_controls()}
        self.first_positions = self.positions()
        self._saved = [(unit, self._saved_power(unit.name)) for unit in self._varied()]

    def arrange(self, opened: Collection[str], positions: Mapping[str, float]) -> None:
        """Open branches, and put transformers and capacitors in their positions."""
        if tuple(opened) != self._opened:
            for branch in {*opened} ^ {*self._opened}:
                table, index = branch.split(":")
                if self.net[table].in_service[int(index)]:
                    element = self.engine.element(self.branches[branch])
                    for terminal in range(1, element.NumTerminals + 1):
                        (element.Open if branch in opened else element.Close)(terminal, 0)
            self._opened = tuple(opened)
            self.rebuild()
        for element, position in positions.items():
            if self._known.get(element) != position:
                for one in self._moved_with(element):
                    self.put(one, position)
                self._known[element] = position

    def positions(self) -> dict[str, float]:
        """A regulator's tap, and how many of a capacitor's steps are switched in."""
        found = {}
        for element, name in self._own.items():
            if element.startswith("trafo"):
                transformers, step = self._at_tap(element)
                found[element] = round((transformers.Tap - 1) / step, 9)
            else:
                self.dss.Capacitors.Name = name.partition(".")[2]
                found[element] = float(sum(self.dss.Capacitors.States))
        self._known |= found
        return found

    def load(self, factors: Array) -> None:
        """Give each unit its saved power times its entries of (1, the series' values)."""
        if self._shared_series:
            self.dss.Solution.LoadMult = self.load_multiplier * factors[self._shared_series]
        for unit, (number, p, q) in self._saved:
            if unit.name.startswith("pvsystem."):
                self.dss.PVSystems.idx = number
                self.dss.PVSystems.Irradiance = p * factors[unit.p_series]
            elif unit.name.startswith("storage."):
                self.engine.do(f'edit "{unit.name}" kw={p * factors[unit.p_series]}')
            else:
                kind = self.dss.Loads if unit.name.startswith("load.") else self.dss.Generators
                kind.idx = number
                kind.kW = p * factors[unit.p_series]
                kind.kvar = q * factors[unit.q_series]  # last, since setting kW rescales it

    def solve(self, controls: bool) -> tuple[bool, bool]:
        """Whether the power flow converged, and whether the controls came to rest."""
        solution = self.dss.Solution
        self.engine.dss.YMatrix.LoadsNeedUpdating = True
        try:
            (solution.SolveSnap if controls else solution.SolveNoControl)()
            at_rest = True
        except self.engine.Error:
            at_rest = False
            self.dss.CtrlQueue.ClearQueue()
        converged = bool(solution.Converged) and (controls or at_rest)
        if not converged:  # its last voltages would be a bad start
            self.rebuild()
            self._known.clear()
        return converged, at_rest

    def rebuild(self) -> None:
        """Bring the engine's matrices and node order up to date, and have it start afresh."""
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        self.engine.dss.YMatrix.SolutionInitialized = False

    def nodes(self) -> tuple[Index, Index, Array]:
        """For each node in the engine's order: its bus's row, its phase, and its base in kV."""
        row_of = {name: row for row, name in enumerate(self.net.bus.opendss)}
        names = [name.lower().rpartition(".") for name in self.dss.YNodeOrder]
        rows = np.array([row_of[bus] for bus, _, _ in names], dtype=np.intp)
        phases = np.array([int(phase) for _, _, phase in names], dtype=np.intp)
        return rows, phases, self.net.bus.vn_kv.to_numpy(float)[rows] / np.sqrt(3)

    def rated_ka(self) -> Array:
        """By branch: the current in a phase of its first terminal at 100 % loading, or NaN."""
        line = self.net.line
        ratings = list(line.max_i_ka * line.df * line.parallel)
        transformers = self.dss.Transformers
        for name in list(self.branches.values())[len(line) :]:
            transformers.Name = name.partition(".")[2]
            transformers.Wdg = 1
            phases = self.dss.ActiveCktElement.NumPhases
            phase_kv = transformers.kV / (np.sqrt(3) if phases > 1 else 1)
            ratings.append(transformers.kVA / 1e3 / phases / phase_kv)
        return np.array(ratings, dtype=float)

    def name_of(self, element: str) -> str:
        """The engine's name for "TABLE:ID"."""
        table, index = element.split(":")
        return self.net[table].opendss[int(index)]

    def _prepare(self, network: Network) -> None:
        """Take away the controls that devices replace, and all that depends on a clock."""
        engine = self.engine
        for element in network.taken_over:
            table, index = element.split(":")
            controls = self.net[table].get("opendss_controls", {}).get(int(index)) or ""
            for name in [*controls.split(), *[self.name_of(element)] * (table == "shunt")]:
                engine.element(name).Enabled = False
        for name in self.dss.AllElementNames:
            if name.lower().partition(".")[0] in SWITCH_CONTROLS:
                engine.element(name).Enabled = False
        for control in self.dss.CapControls:
            control.DeadTime = 0.0
        for index, factor in self.net.line.get("impedance_factor", {}).items():
            kind, _, name = self.net.line.opendss[index].partition(".")
            if factor != 1 and kind == "line":
                self.dss.Lines.Name = name
                self.dss.Lines.Length *= factor
        engine.do(f"set tolerance={_TOLERANCE_PU} maxiterations=200 maxcontroliter=100")
        self.load_multiplier = self.dss.Solution.LoadMult

    def _units(self, network: Network) -> Iterator[Unit]:
        entry = {
            (follower.table, follower.column, int(index)): 1 + self.series.index(follower.profile)
            for follower in network.followers
            for index in follower.index
        }
        enabled = {name.lower() for name in self.dss.AllElementNames}
        fixed_q = {f"load.{load.Name}" for load in self.dss.Loads if load.Model in FIXED_Q_MODELS}
        for table in (*_POWER_TABLES, "shunt"):
            parts = [("", "p_mw", "q_mvar")]
            if table.startswith("asymmetric"):
                parts = list(zip("abc", PHASE_P, PHASE_Q, strict=True))
            rows = self.net[table][self.net[table].in_service]
            for index, name in rows.get("opendss", {}).items():
                for suffix, *columns in parts:
                    if name + suffix in enabled and (table != "shunt" or name.startswith("load.")):
                        p, q = (entry.get((table, column, index), 0) for column in columns)
                        yield Unit(name + suffix, p, 0 if name in fixed_q else q)

    def _varied(self) -> list[Unit]:
        """The units to set one by one. Loads that all follow one series go by `LoadMult`."""
        scaled = {f"load.{load.Name}" for load in self.dss.Loads if load.Status == 0}
        followed = {k for unit in self.units if unit.name in scaled for k in unit[1:3]}
        self._shared_series = followed.pop() if len(followed) == 1 else 0
        return [
            unit
            for unit in self.units
            if any(unit[1:3]) and not (self._shared_series and unit.name in scaled)
        ]

    def _saved_power(self, name: str) -> tuple[int, float, float]:
        kind, _, short = name.partition(".")
        if kind == "storage":
            return 0, float(self.engine.value(name, "kw")), 0.0
        if kind == "pvsystem":
            self.dss.PVSystems.Name = short
            return self.dss.PVSystems.idx, self.dss.PVSystems.Irradiance, 0.0
        units = self.dss.Loads if kind == "load" else self.dss.Generators
        units.Name = short
        return units.idx, units.kW, units.kvar

    def _at_tap(self, element: str) -> tuple[Any, float]:
        """The engine's transformers, turned to this one's tapped winding, and one tap's size."""
        transformers = self.dss.Transformers
        if element not in self._taps:
            row = self.net.trafo.loc[int(element.partition(":")[2])]
            transformers.Name = row.opendss.partition(".")[2]
            winding = 1 if row.tap_side == "hv" else tapped_winding(self.engine, row.opendss)
            transformers.Name = row.opendss.partition(".")[2]
            self._taps[element] = transformers.idx, winding, row.tap_step_percent / 100
        transformers.idx, transformers.Wdg, step = self._taps[element]
        return transformers, step

    def put(self, element: str, position: float) -> None:
        """Move one transformer's tap, or switch one capacitor."""
        if element.startswith("trafo"):
            transformers, step = self._at_tap(element)
            ratio = 1 + step * (position - self.net.trafo.tap_neutral[int(element[6:])])
            transformers.MinTap = min(transformers.MinTap, ratio)
            transformers.MaxTap = max(transformers.MaxTap, ratio)
            transformers.Tap = ratio
            return
        capacitors = self.dss.Capacitors
        capacitors.Name = self.name_of(element).partition(".")[2]
        capacitors.States = [int(step < position) for step in range(capacitors.NumSteps)]
        switch = self.dss.ActiveCktElement
        (switch.Close if position else switch.Open)(1, 0)
