"""The contract of a controller: what it may know, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from twin.model.setpoint import Setpoint, State
from twin.model.view import View

Status = Literal["ok", "limits_unmet", "retried", "safe"]
"""How a step was decided: as meant; as meant, but no set-point keeps every limit; by another way
after the first failed; or by falling back on a safe set-point. The last two are fallback steps."""
CONTROL_STATUSES: tuple[str, ...] = get_args(Status)


@dataclass(frozen=True)
class DeviceReading:
    """What a device last reported. Powers have one value for each terminal."""

    p_mw: tuple[float, ...]
    q_mvar: tuple[float, ...]
    state: State
    status: Literal["ok", "stuck", "off"] = "ok"
    """A stuck device repeats its last output. One that is off, or cut off, gives nothing."""


@dataclass(frozen=True)
class NetworkReading:
    """What a network's meters last reported."""

    vm_pu: Mapping[int, float]
    """By bus id, as the mean over any phases. NaN where a bus is cut off or has no meter."""
    loading_percent: Mapping[str, float]
    """By branch, as "line:ID" or "trafo:ID". NaN where a branch has no rating."""
    import_mw: float
    import_mvar: float
    opened: tuple[str, ...] = ()
    """The branches that are open though the grid file has them closed."""
    phase_vm_pu: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """By bus id, phases 1 to 3, if the network is solved phase by phase."""
    positions: Mapping[str, float] = field(default_factory=dict)
    """The taps and the capacitor steps that its own controls have chosen, by "trafo:ID" and
    "shunt:ID"."""

    def voltage_at(self, bus: int, phase: int = 0) -> float:
        """The voltage of one phase of a bus, or with 0 that of the bus."""
        return self.phase_vm_pu[bus][phase - 1] if phase else self.vm_pu[bus]


@dataclass(frozen=True)
class Measurement:
    """What the meters read in one plant step."""

    plant_step: int
    """Plant steps since the run began."""
    devices: Mapping[str, DeviceReading]
    networks: Mapping[str, NetworkReading]
    """Lacks a network whose power flow diverged."""
    series: Mapping[str, float]
    """Each series' value, with any meter noise. For a generator it is what was available."""


@dataclass(frozen=True)
class Observation:
    """What is known just before a control step. The readings are those of one plant step."""

    step: int
    day: int
    time: datetime
    intraday: Mapping[str, float]
    """Each series' forecast for this step."""
    devices: Mapping[str, DeviceReading]
    """Every device. Before the first measurement arrives, no power and the initial state."""
    networks: Mapping[str, NetworkReading]
    """Empty until the first measurement arrives. Lacks a network whose power flow diverged."""
    age: int = 1
    """The readings' age in control steps: more than 1 when measurements are lost or late."""
    link_up: bool = True
    """Whether the networks' controllers could talk to each other, as last measured."""
    foresight: Mapping[str, NDArray[np.float64]] | None = None
    """Each series' real values from this step on, if the controller needs foresight. They reach to
    midnight, or as far as `control.horizon_hours` or the month of a demand charge does."""
    recent: tuple[Measurement, ...] = ()
    """The measurements that have arrived since the last decision, oldest first. The last one has
    `devices` and `networks`. It is empty if none has arrived."""
    peak_import_mw: Mapping[str, float] = field(default_factory=dict)
    """By network: the highest mean import of a control step in this calendar month,
    as last read."""


@dataclass(frozen=True)
class OperatingRange:
    """The least and greatest `soc` of a storage device, or `p_mw` of a link's terminals.

    In a plan the arrays are (step, bin, terminal), and in a decision (terminal,).
    """

    low: NDArray[np.float64]
    high: NDArray[np.float64]


@dataclass(frozen=True)
class Plan:
    """What a day-ahead stage hands to the intraday stage, for each step of one day."""

    schedules: Mapping[str, list[Setpoint]] = field(default_factory=dict)
    """The devices that it fixes."""
    _: KW_ONLY
    ranges: Mapping[str, OperatingRange] = field(default_factory=dict)
    """The devices that it bounds."""
    error_span_mw: NDArray[np.float64] | None = None
    """(step, 2): the errors of total net injection that the bins divide equally."""
    rounding_gap: float | None = None
    """How far whole steps leave the objective above its relaxed bound, relative to that bound."""
    seconds: float = 0.0


@dataclass(frozen=True)
class Learned:
    """How a controller has corrected its model of one network."""

    impedance_factor: float
    """The lines' impedances over the file's, as a mean weighted by their losses."""
    residual_pu: float
    """The RMS difference that is left between the meters and the model."""
    suspect_buses: tuple[int, ...] = ()
    """The buses whose meters it no longer believes."""


@dataclass(frozen=True)
class Decision:
    """Set-points by device, and what the run file should say of them.

    A device that is left out gets `Setpoint()`.
    """

    setpoints: Mapping[str, Setpoint]
    status: Status = "ok"
    note: str = ""
    _: KW_ONLY
    predicted_import_mw: Mapping[str, float] = field(default_factory=dict)
    iterations: int = 0
    primal_residual_mw: float = float("nan")
    dual_residual_mw: float = float("nan")
    plan: Plan | None = None
    """Given with the first step of the day that it covers."""
    ranges: Mapping[str, OperatingRange] = field(default_factory=dict)
    """The ranges applied in this step."""
    range_excess: Mapping[str, float] = field(default_factory=dict)
    """How far each ranged device was asked to leave its range, in the range's unit."""
    error_mw: float = float("nan")
    """The forecast error of total net injection that chose the bin."""
    error_outside: bool = False
    """Whether that error lay outside the bins, so that the edge bin was used."""
    predicted_vm_pu: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """By network and bus id: the voltages that it expects."""
    learned: Mapping[str, "Learned"] = field(default_factory=dict)
    """By network: what it has learned from the meters so far."""


class Controller(ABC):
    """Subclass this and write `decide`. The docstring's first line describes it in `twin list`."""

    needs_foresight: ClassVar[bool] = False
    """If true, it is shown the future, and labelled as a yardstick that cannot be deployed."""
    plans_ranges: ClassVar[bool] = False
    """If true, the run file keeps room for ranges with `control.bins` bins."""

    def __init__(self, view: View) -> None:
        self.view = view

    @abstractmethod
    def decide(self, observation: Observation) -> Decision:
        """The set-points for the coming step."""

    def save_state(self) -> Any:
        """All that it remembers, as JSON-safe values. Called after every step."""
        return None

    def restore_state(self, state: Any) -> None:  # noqa: B027
        """Go on from what `save_state` returned, when a run is resumed."""
