"""The plant's power flow and devices, as simulators for a mosaik world of one's own."""

from .devices import Devices
from .grid import Grid

__all__ = ["Devices", "Grid"]
