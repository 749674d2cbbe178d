"""Reading users' grids. Whatever the source, the result is a plain pandapower net."""

from twin.grids.inspection import inspect_grid
from twin.grids.lookup import find_element
from twin.grids.model import FLOW_OPTIONS, Follower, Grid
from twin.grids.pandapower_json import grid_from_json, grid_to_json
from twin.grids.profiles import profiles_on
from twin.grids.sources import is_grid, read_grid

__all__ = [
    "FLOW_OPTIONS",
    "Follower",
    "Grid",
    "find_element",
    "grid_from_json",
    "grid_to_json",
    "inspect_grid",
    "is_grid",
    "profiles_on",
    "read_grid",
]
