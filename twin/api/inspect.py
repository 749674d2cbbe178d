"""`twin inspect`: how a series or a grid is read."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.readers.grids import inspect_grid, is_grid
from twin.readers.series import inspect_series
from twin.readers.series.files import is_json_series


def inspect(
    file: Any,
    *,
    day: date | str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    time_column: str | Sequence[str] | None = None,
    stamp: str | None = None,
    where: Mapping[str, str | float | Sequence[str | float]] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    quantity: str | None = None,
    gaps: str | None = None,
) -> dict[str, Any]:
    """Describe a series or a grid in JSON-safe values.

    `file` is whatever a scenario's `file` or `grid` can be. The rest is for a series: `day` adds
    one day's values, `column` shows only one, and the others are the keys that say how to read it.
    """
    given = {key: value for key, value in locals().items() if key != "file" and value is not None}
    if isinstance(file, str | Path) and Path(file).suffix.lower() == ".toml":
        raise InputError(f"{file}: is a scenario. `twin check` shows how it is read.")
    if not is_grid(file) or (isinstance(file, str | Path) and is_json_series(Path(file))):
        return inspect_series(Path(file) if isinstance(file, str) else file, **given)
    if given:
        name = file if isinstance(file, str | Path) else "the net"
        raise InputError(f"{name}: is a grid. Leave out what is for series: {', '.join(given)}.")
    return inspect_grid(file)
