"""The keys that say where a series is, and how to read it where the file does not say."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from typing_extensions import TypeAliasType

from twin.readers.series.written import week_by_minute

Wanted = str | int | float
"""A value that `where` looks for."""
LEVELS = ("day_ahead", "intraday", "actual")


def _path_or_table(value: object) -> Path | pd.DataFrame | pd.Series | None:
    if value is None or isinstance(value, pd.DataFrame | pd.Series):
        return value
    if isinstance(value, Path) or (isinstance(value, str) and value):
        return Path(value)
    raise ValueError("give the path of a file, or a pandas DataFrame or Series")


def file_label(file: Path | pd.DataFrame | pd.Series) -> str:
    """What messages and saved scenarios call a series' file."""
    return file.as_posix() if isinstance(file, Path) else f"<pandas {type(file).__name__}>"


_File = Annotated[
    Any,
    PlainValidator(_path_or_table),
    PlainSerializer(file_label, when_used="json-unless-none"),
    WithJsonSchema({"type": "string", "format": "path"}),
]


class FileKeys(BaseModel):
    """The keys that turn a file into rows of times and numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    file: _File = Field(
        description="A [series file](series.md); from Python, also a DataFrame or Series. "
        "Not needed with `values`, or where each level has its own."
    )
    sheet: str | None = Field(
        None,
        description="The sheet of a workbook, the file in a zip, or the dotted path of a table in "
        "JSON. Needed where several hold data.",
    )
    timezone: str | None = Field(
        None,
        description="The clock of the file's times and of `start`, such as Europe/Berlin. "
        "By default the one that the file names, or else the scenario's. "
        "Times in UTC or with an offset keep it.",
    )
    time_column: str | tuple[str, ...] | None = Field(
        None,
        description="The column of times, or a list: a date column and an hour or period column, "
        "or year, month, day and hour columns. Found by default.",
    )
    stamp: Literal["start", "middle", "end"] | None = Field(
        None,
        description="Which part of its interval a time marks. "
        "By default the start, unless the file shows otherwise.",
    )
    where: dict[str, Wanted | tuple[Wanted, ...]] = Field(
        default_factory=dict,
        description='Keeps the rows with these values, as in { area = "DK2" }. '
        "A list keeps the rows with any of its values.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year, where 03/04/2024 could be either."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where 1,234 could be either."
    )
    encoding: str | None = Field(
        None, description="A text file's encoding, such as cp1250 or gbk. Found by default."
    )

    quantity: Literal["power", "energy", "running_total"] | None = Field(
        None,
        description="What the values are: a power or price that is used as it is, an energy per "
        "interval, or a meter's running total. By default what the file shows.",
    )
    gaps: Literal["zero", "hold"] | None = Field(
        None,
        description="Fills every gap with zero, or with the last value. "
        "By default short gaps are interpolated, and long ones are errors.",
    )

    @field_validator("where")
    @classmethod
    def _no_empty_list(cls, wanted: dict[str, Any]) -> dict[str, Any]:
        if () in wanted.values():
            raise ValueError("an empty list keeps no row; list at least one value")
        return wanted

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                raise ValueError(
                    f"{name!r} is not a time zone; use a name such as Europe/Berlin or UTC, "
                    "or Etc/GMT-1 for a clock that stays at UTC+1"
                ) from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except (LookupError, ValueError):
                raise ValueError(
                    f"{name!r} is not an encoding; use a name such as utf-8, cp1252 or gbk"
                ) from None
        return name


class LevelSource(FileKeys):
    """One level of a series with a file or keys of its own. It takes the rest from the series."""

    file: _File = Field(None, description="Its file. By default the series'.")
    column: str | None = Field(None, description="Its column.")
    scale: float = Field(
        1.0, strict=True, description="Multiplies it, before the series' `normalise` and `scale`."
    )
    normalise: Literal["peak"] | None = Field(
        None, description="Divides it by its own greatest value."
    )
    start: date | None = Field(
        None, description="The day of its file that plays the scenario's first day."
    )


# The alias keeps each level one key with a default, as the record of the released keys has it.
_Level = TypeAliasType("_Level", str | LevelSource)


class SeriesSource(FileKeys):
    """A series' files, its columns, and how their values and days map to the scenario's."""

    values: float | dict[str, Any] | None = Field(
        None,
        description="In place of a file: a number, or "
        "[values by clock time and weekday](series.md#a-series-without-a-file).",
    )
    column: str | None = Field(None, description="The column of a series known exactly.")
    day_ahead: _Level | None = Field(
        None,
        description="The column of the day-ahead forecast, or a "
        "[table with its own file](series.md#forecast-and-outcome-in-two-files).",
    )
    intraday: _Level | None = Field(
        None, description="The same for the forecast of the coming step."
    )
    actual: _Level | None = Field(None, description="The same for what happened.")
    scale: float = Field(1.0, description="Multiplies every value, after `normalise`.")
    normalise: Literal["peak"] | None = Field(
        None, description="Divides by the greatest value in any of the series' columns."
    )
    start: date | None = Field(
        None, description="The day of the file that plays the scenario's first day."
    )

    def levels(self) -> dict[str, LevelSource]:
        """All the keys of each level. A series known exactly has only `day_ahead`."""
        if self.values is not None:
            return {}
        given = {key: getattr(self, key) for key in LEVELS if getattr(self, key) is not None}
        levels = {}
        for key, level in (given or {"day_ahead": self.column}).items():
            own = LevelSource.model_validate(
                level if isinstance(level, LevelSource) else {"column": level}
            )
            inherited = {
                name: getattr(self, name)
                for name in (*FileKeys.model_fields, "start")
                if name not in own.model_fields_set
            }
            levels[key] = own.model_copy(update=inherited)
        return levels

    @model_validator(mode="before")
    @classmethod
    def _file_is_not_always_needed(cls, keys: Any) -> Any:
        if isinstance(keys, dict):
            tables = any(isinstance(keys.get(level), dict | LevelSource) for level in LEVELS)
            if tables or "values" in keys:
                return {"file": None, **keys}
        return keys

    @field_validator(*LEVELS, mode="before")
    @classmethod
    def _column_or_table(cls, level: Any) -> Any:
        if isinstance(level, dict):
            return LevelSource.model_validate(level)
        if level is None or isinstance(level, str | LevelSource):
            return level
        raise ValueError('write a column\'s name in "quotes", or a table with `file` and `column`')

    @field_validator("values", mode="before")
    @classmethod
    def _a_whole_week(cls, values: Any) -> Any:
        if values is not None:
            week_by_minute(values)
        return values

    @model_validator(mode="after")
    def _one_way_to_give_values(self) -> Self:
        if self.values is not None:
            for key in (*FileKeys.model_fields, "column", *LEVELS, "normalise", "start"):
                if key in self.model_fields_set and getattr(self, key) is not None:
                    raise ValueError(f"has `values`, so it reads no file; remove `{key}`")
            return self
        uncertain = any(getattr(self, key) is not None for key in LEVELS)
        if self.column is not None and uncertain:
            raise ValueError(
                "give `column` for a series known exactly, or `day_ahead` with `intraday` "
                "or `actual` for an uncertain one, but not both"
            )
        if uncertain and self.day_ahead is None:
            raise ValueError(
                "`intraday` and `actual` need `day_ahead`; for a series known exactly, use `column`"
            )
        for key, level in self.levels().items():
            if level.file is None:
                raise ValueError(f"`{key}` has no file; add `file` to its table or to the series")
            if level.column is None and not isinstance(level.file, pd.Series):
                raise ValueError(
                    f"the table `{key}` names no values; add `column` to it"
                    if uncertain
                    else "name the values with `column`, or with `day_ahead` for a forecast"
                )
        return self
