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


def _path_or_table(value: object) -> Path | pd.DataFrame | pd.Series:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if isinstance(value, Path) or (isinstance(value, str) and value):
        return Path(value)
    raise ValueError("give the path of a CSV or xlsx file, or a pandas DataFrame or Series")


def file_label(file: Path | pd.DataFrame | pd.Series) -> str:
    """What messages and saved scenarios call a series' file."""
    return file.as_posix() if isinstance(file, Path) else f"<pandas {type(file).__name__}>"


class FileKeys(BaseModel):
    """The keys that turn a file into rows of times and numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    file: Annotated[
        Any,
        PlainValidator(_path_or_table),
        PlainSerializer(file_label, when_used="json"),
        WithJsonSchema({"type": "string", "format": "path"}),
    ] = Field(description="A CSV, TSV or xlsx file; from Python, also a DataFrame or Series.")
    sheet: str | None = Field(
        None, description="The sheet of a workbook. Needed where several hold data."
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
    stamp: Literal["start", "end"] | None = Field(
        None,
        description="Which end of its interval a time marks. "
        "By default the start, unless the file shows that it is the end.",
    )
    where: dict[str, str | int | float] = Field(
        default_factory=dict,
        description='Keeps the rows with these values, as in { area = "DK2" }.',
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


class SeriesSource(FileKeys):
    """A series' file, its columns, and how their values and days map to the scenario's."""

    column: str | None = Field(None, description="The column of a series known exactly.")
    day_ahead: str | None = Field(None, description="The column of the day-ahead forecast.")
    intraday: str | None = Field(
        None, description="The column of the forecast for the coming step."
    )
    actual: str | None = Field(None, description="The column of what happened.")
    scale: float = Field(1.0, description="Multiplies every value, after `normalise`.")
    normalise: Literal["peak"] | None = Field(
        None, description="Divides by the greatest value in any of the series' columns."
    )
    start: date | None = Field(
        None, description="The day of the file that plays the scenario's first day."
    )

    @model_validator(mode="after")
    def _one_way_to_name_columns(self) -> Self:
        levels = (self.day_ahead, self.intraday, self.actual)
        if self.column is not None and any(level is not None for level in levels):
            raise ValueError(
                "give `column` for a series known exactly, or `day_ahead` with `intraday` "
                "or `actual` for an uncertain one, but not both"
            )
        if self.column is None and self.day_ahead is None:
            if any(level is not None for level in levels):
                raise ValueError(
                    "`intraday` and `actual` need `day_ahead`; "
                    "for a series known exactly, use `column`"
                )
            if not isinstance(self.file, pd.Series):
                raise ValueError(
                    "name the values with `column`, or with `day_ahead` for a forecast"
                )
        return self
