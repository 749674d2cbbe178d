"""The keys of a scenario file."""

import re
from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    BeforeValidator,
    Field,
    field_serializer,
    field_validator,
    model_validator,
)

from twin.errors import nearest
from twin.model.clock import clock_time
from twin.model.forecast import ErrorModel
from twin.model.settings import ControlSettings, FreeKeys, Table
from twin.readers.series import SeriesSource
from twin.scenario.events import Event, PlantSettings

# With the longest run added, these stay within the years that pandas can hold.
_FIRST_YEAR, _LAST_YEAR = 1900, 2150


@cache
def _zones() -> dict[str, str]:
    # "localtime" is whatever the machine is set to, so a run would differ from one to the next.
    return {zone.casefold(): zone for zone in sorted(available_timezones() - {"localtime"})}


class TimeSettings(Table):
    """The table [time]."""

    start: date = Field(description="The first day.")
    days: int = Field(1, ge=1, description="How many local calendar days.")
    step_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] = Field(
        description="The length of a control step, through which a set-point holds."
    )
    plant_step_minutes: int | None = Field(
        None, ge=1, description="The plant's step, which divides `step_minutes`. By default equal."
    )
    timezone: str = Field("UTC", description="The local clock, such as Europe/Berlin.")

    @model_validator(mode="after")
    def _whole_plant_steps(self) -> Self:
        whole = self.step_minutes
        if whole % (self.plant_step_minutes or whole):
            divisors = ", ".join(str(k) for k in range(1, whole + 1) if whole % k == 0)
            raise ValueError(
                f"plant_step_minutes ({self.plant_step_minutes}) must divide step_minutes "
                f"({whole}). Use one of {divisors}"
            )
        return self

    @field_validator("start")
    @classmethod
    def _within_the_calendar(cls, start: date) -> date:
        if not _FIRST_YEAR <= start.year <= _LAST_YEAR:
            raise ValueError(f"is {start}. Write a date from {_FIRST_YEAR} to {_LAST_YEAR}")
        return start

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        """In its one true spelling, since only some file systems ignore case."""
        if zone := _zones().get(name.strip().casefold()):
            return zone
        cities = (zone for key, zone in _zones().items() if key.endswith(f"/{name.casefold()}"))
        near = next(cities, None) or nearest(name, _zones().values(), 0.8) or "Europe/Berlin"
        raise ValueError(f"{name!r} is not a time zone. Use a name such as {near}")

    @field_validator("step_minutes", mode="before")
    @classmethod
    def _quoted_like_any_number(cls, minutes: Any) -> Any:
        return int(minutes) if isinstance(minutes, str) and minutes.isdecimal() else minutes


class SimulatorSettings(Table):
    """A table [simulators.NAME]."""

    model: str = Field(description="The simulator's model, of which one entity is made.")
    parameters: FreeKeys = Field(default_factory=dict, description="What it is started with.")
    model_parameters: FreeKeys = Field(
        default_factory=dict, description="What the entity is made with."
    )
    start: datetime | None = Field(
        None, description="When its time 0 is, on the scenario's clock. By default the run's start."
    )
    time_resolution_s: float = Field(
        1.0, ge=0.001, description="The seconds in one unit of its time."
    )


class ActualFrom(Table):
    """The key `actual_from` of a series."""

    simulator: str = Field(description="The NAME of a [simulators.NAME].")
    attribute: str = Field(description="An output of its model.")
    scale: float = Field(1.0, description="Multiplies it. The series' own `scale` does not.")


class SeriesSettings(SeriesSource):
    """A table [series.NAME]."""

    actual_from: ActualFrom | None = Field(
        None, description="A [mosaik simulator](mosaik.md) that says what happens."
    )
    error: ErrorModel | None = Field(None, description="How the day-ahead forecast errs.")
    persistence: float = Field(
        0.8, ge=0, le=1, description="The share of the last error expected to last an hour."
    )
    published: str | None = Field(
        None,
        description='The clock time at which tomorrow\'s values become known, such as "13:00". '
        "Until then only `oracle` may use them. By default they always are known.",
    )

    @field_validator("published", mode="before")
    @classmethod
    def _as_hours_and_minutes(cls, time: Any) -> str | None:
        return None if time is None else clock_time(time)


def _name_or_number(value: Any) -> Any:
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) < 1e100):
        return value
    raise ValueError('write a number, or the name of a series in "quotes"')


SeriesOrNumber = Annotated[str | float, BeforeValidator(_name_or_number)]
"""List each key of this type in `NETWORK_SERIES`, so that a number becomes a constant series."""


class NetworkSettings(Table):
    """A table [networks.NAME]."""

    grid: Any = Field(
        description="A grid file or OpenDSS master file, ieee33, pandapower:NAME or simbench:CODE."
    )
    price: SeriesOrNumber = Field(description="The import price per MWh, or the series of them.")
    export_price: SeriesOrNumber | None = Field(
        None, description="The same for exports. By default `price`."
    )
    load: SeriesOrNumber | None = Field(
        None, description="The number or series that multiplies every load and motor."
    )
    loads: dict[str, str] = Field(
        default_factory=dict,
        description='A series for single loads, by id, name or "TABLE:ID", as in "motor:2" or '
        '"storage:0".',
    )
    generators: dict[str, str] = Field(
        default_factory=dict,
        description='A series for the grid\'s own generators, by "sgen:ID", "gen:ID" or name.',
    )
    start: date | None = Field(
        None, description="The day of the grid's own profiles that plays the first day."
    )
    v_min_pu: float = Field(0.95, gt=0, le=2, description="The lowest voltage allowed.")
    v_max_pu: float = Field(1.05, gt=0, le=2, description="The highest voltage allowed.")
    demand_charge: float = Field(
        0.0, ge=0, description="Paid for each MW of a calendar month's highest import."
    )
    import_limit_mw: SeriesOrNumber | None = Field(
        None, description="The most that it may import, or the series of that."
    )
    export_limit_mw: SeriesOrNumber | None = Field(None, description="The same for exports.")
    carbon: SeriesOrNumber | None = Field(
        None, description="The tonnes emitted for each MWh imported, or the series of them."
    )
    metered_buses: tuple[str | int, ...] | None = Field(
        None,
        description="The buses whose voltage the controller reads, by id or name. By default all. "
        "Substations and device terminals are always metered.",
    )
    phases: Literal[1, 3] | None = Field(
        None,
        description="3 to solve it phase by phase. That is the default for an OpenDSS feeder, and "
        "for a grid whose asymmetric elements differ between phases.",
    )
    unbalance_max_percent: float | None = Field(
        None, gt=0, le=100, description="The limit on negative- over positive-sequence voltage."
    )
    enforce_q_limits: bool = Field(
        False, description="Whether a generator lets go of its voltage at its reactive limits."
    )
    voltage_limits: Literal["grid"] | dict[str, tuple[float, float]] | None = Field(
        None,
        description="Each bus's own limits from the grid, or bands by nominal kV, as in "
        '`{ "0.4" = [0.9, 1.1] }`. Other buses keep `v_min_pu` and `v_max_pu`.',
    )

    @field_validator("voltage_limits", mode="before")
    @classmethod
    def _sound_bands(cls, bands: Any) -> Any:
        if bands is None or bands == "grid":
            return bands
        example = '{ "0.4" = [0.9, 1.1] }'
        if not isinstance(bands, dict) or not bands:
            raise ValueError(f'write "grid", or bands by nominal kV such as {example}')
        for nominal_kv, band in bands.items():
            if isinstance(band, dict) or not re.fullmatch(r"[0-9]*\.?[0-9]+", nominal_kv):
                raise ValueError(f"write each nominal kV as a number in quotes, as in {example}")
            is_pair = (
                isinstance(band, list) and [type(v) in (int, float) for v in band] == [True] * 2
            )
            if not is_pair or not 0 < band[0] < band[1] <= 2:
                raise ValueError(
                    f"the band for {nominal_kv} kV is {band}. Write the lowest and then the "
                    f"highest voltage in pu, as in {example}"
                )
        if len({float(nominal_kv) for nominal_kv in bands}) < len(bands):
            raise ValueError("has two bands for one nominal voltage. Keep one")
        return bands

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu ({self.v_min_pu}) must be below v_max_pu ({self.v_max_pu})")
        return self

    @field_serializer("grid", when_used="json")
    def _grid_label(self, grid: Any) -> str:
        if isinstance(grid, Path):
            return grid.as_posix()
        return grid if isinstance(grid, str) else "<pandapower net>"


class TopSettings(Table):
    """The keys above the first table."""

    seed: int = Field(0, ge=0, lt=2**63, description="Keys every random draw.")
    currency: str | None = Field(
        None,
        min_length=1,
        max_length=12,
        description='The name of money in tables and figures, such as "EUR".',
    )


class Settings(TopSettings):
    """A whole scenario file."""

    time: TimeSettings
    series: dict[str, SeriesSettings]
    networks: dict[str, NetworkSettings] = Field(min_length=1)
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    simulators: dict[str, SimulatorSettings] = Field(default_factory=dict)
    control: ControlSettings = ControlSettings.model_validate({})
    plant: PlantSettings = PlantSettings.model_validate({})
    events: tuple[Event, ...] = ()
