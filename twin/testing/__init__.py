"""Checks for the author of a device or a controller. Each raises `AssertionError`, as tests do."""

from twin.testing.closed_loop import check_controller
from twin.testing.physics import check_device

__all__ = ["check_controller", "check_device"]
