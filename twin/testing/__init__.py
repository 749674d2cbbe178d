"""Checks for the author of a device or a controller. Each raises `AssertionError`, as tests do."""

from .closed_loop import check_controller
from .physics import check_device

__all__ = ["check_controller", "check_device"]
