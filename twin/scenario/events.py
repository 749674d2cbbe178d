"""The keys for faults. The controller is never shown them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from twin.model.clock import Clock


class _Span(BaseModel):
    """An event holds in each step that starts at or after `start` and before `end`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    start: datetime = Field(description="On the scenario's clock, unless it has an offset.")
    end: datetime = Field(description="When it is over.")

    def steps_on(self, clock: Clock) -> range:
        """The steps in which it holds, once its times are zone-aware."""
        return range(*clock.times.searchsorted([self.start.timestamp(), self.end.timestamp()]))


class DeviceEvent(_Span):
    """A device that trips gives nothing. One that sticks repeats its last set-point."""

    type: Literal["trip", "stick"]
    device: str = Field(description="The device's name.")


class BranchEvent(_Span):
    """A line or transformer opens."""

    type: Literal["open"]
    branch: str = Field(description='As "NETWORK:line:ID" or "NETWORK:trafo:ID".')


class LinkEvent(_Span):
    """The networks' controllers cannot talk, so each carries on alone with no transfer."""

    type: Literal["link_down"]


class CommandEvent(_Span):
    """Set-points do not reach a device, or reach it late."""

    type: Literal["commands_lost", "commands_late"]
    device: str | None = Field(None, description="The device's name. By default all of them.")
    delay_steps: int = Field(1, ge=1, le=24, description="How late they are.")


class MeasurementEvent(_Span):
    """Measurements do not reach the controller, or reach it late."""

    type: Literal["measurements_lost", "measurements_late"]
    delay_steps: int = Field(1, ge=1, le=24, description="How late they are.")


Event = Annotated[
    DeviceEvent | BranchEvent | LinkEvent | CommandEvent | MeasurementEvent,
    Field(discriminator="type"),
]


class PlantSettings(BaseModel):
    """How the plant differs from the controller's picture of it, for a whole run."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    voltage_noise_pu: float = Field(0.0, ge=0, description="The deviation of measured voltages.")
    power_noise: float = Field(
        0.0, ge=0, description="The relative deviation of measured powers, loadings and series."
    )
    impedance_factor: float = Field(1.0, gt=0, description="Multiplies each line's impedance.")
    impedance_spread: float = Field(
        0.0, ge=0, lt=1, description="Each line gets a factor of its own, uniform within ± this."
    )
    load_spread: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Each load strays from its series by an AR(1) error of this deviation.",
    )
    hold_steps: int = Field(
        1, ge=0, description="How long a device that hears nothing holds, before it goes idle."
    )
