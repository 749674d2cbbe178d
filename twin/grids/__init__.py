"""Reading users' grids. Whatever the source, the result is a plain pandapower net."""

from .inspection import inspect_grid
from .lookup import find_bus, find_element
from .model import Follower, Grid
from .pandapower_json import grid_from_json, grid_to_json
from .profiles import profiles_on
from .sources import is_grid, read_grid

__all__ = [
    "Follower",
    "Grid",
    "find_bus",
    "find_element",
    "grid_from_json",
    "grid_to_json",
    "inspect_grid",
    "is_grid",
    "profiles_on",
    "read_grid",
]
