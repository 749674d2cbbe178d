"""`twin inspect`: how a series or a grid is read."""

from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.grids import inspect_grid, is_grid
from twin.series import inspect_series


def inspect(file: Any, **keys: Any) -> dict[str, Any]:
    """Describe a series or a grid in JSON-safe values.

    `file` is whatever a scenario's `file` or `grid` can be. For a series, `keys` are those that say
    how to read it, with `column` to show only one and `day` to show one day's values.
    """
    given = {key: value for key, value in keys.items() if value is not None}
    if not is_grid(file):
        return inspect_series(Path(file) if isinstance(file, str) else file, **given)
    if given:
        name = file if isinstance(file, str | Path) else "the net"
        raise InputError(f"{name}: is a grid. Leave out what is for series: {', '.join(given)}.")
    return inspect_grid(file)
