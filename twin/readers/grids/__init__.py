"""Reading users' grids. Whatever the source, the result is a plain pandapower net."""

from twin.readers.grids.converters import refuse_converters
from twin.readers.grids.inspection import inspect_grid
from twin.readers.grids.lookup import find_element
from twin.readers.grids.model import FLOW_OPTIONS, Grid
from twin.readers.grids.pandapower_json import grid_from_json, grid_to_json
from twin.readers.grids.profiles import profiles_on
from twin.readers.grids.sources import is_grid, read_grid

__all__ = [
    "FLOW_OPTIONS",
    "Grid",
    "find_element",
    "grid_from_json",
    "grid_to_json",
    "inspect_grid",
    "is_grid",
    "profiles_on",
    "read_grid",
    "refuse_converters",
]
