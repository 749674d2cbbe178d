"""A co-simulation digital twin for distribution networks joined by soft open points.

Each command has a function here of the same name and arguments. A name is imported when it is
first used, so that `import twin` and `twin --help` are quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.analysis import Run
    from twin.catalogue import list as list
    from twin.checking import check
    from twin.comparing import compare, sweep
    from twin.controller import Controller, Decision, Observation, OperatingRange, Plan
    from twin.device import Delivery, Device, DiscreteDevice, Moment, Setpoint, State, StorageDevice
    from twin.errors import InputError, InputWarning, RunError
    from twin.horizon import Block, Horizon
    from twin.inspection import inspect
    from twin.opening import open_run, show
    from twin.reporting import export, report
    from twin.reproducing import reproduce
    from twin.running import resume, run
    from twin.starter import init
    from twin.studies import Study, open_study
    from twin.view import View

__all__ = [  # noqa: RUF022 (grouped by purpose)
    # The commands
    "run",
    "resume",
    "compare",
    "sweep",
    "show",
    "report",
    "export",
    "check",
    "inspect",
    "init",  # `list` is public too, but `import *` must not hide Python's own
    "reproduce",
    # What they leave
    "open_run",
    "Run",
    "open_study",
    "Study",
    # How they fail and warn
    "InputError",
    "RunError",
    "InputWarning",
    # Writing a device
    "Device",
    "StorageDevice",
    "DiscreteDevice",
    "Setpoint",
    "Delivery",
    "Moment",
    "State",
    "Block",
    "Horizon",
    # Writing a controller
    "Controller",
    "Decision",
    "Observation",
    "View",
    "Plan",
    "OperatingRange",
]

_HOMES = {
    "analysis": ("Run",),
    "catalogue": ("list",),
    "checking": ("check",),
    "comparing": ("compare", "sweep"),
    "controller": ("Controller", "Decision", "Observation", "OperatingRange", "Plan"),
    "device": (
        "Delivery",
        "Device",
        "DiscreteDevice",
        "Moment",
        "Setpoint",
        "State",
        "StorageDevice",
    ),
    "errors": ("InputError", "InputWarning", "RunError"),
    "horizon": ("Block", "Horizon"),
    "inspection": ("inspect",),
    "opening": ("open_run", "show"),
    "reporting": ("export", "report"),
    "reproducing": ("reproduce",),
    "running": ("resume", "run"),
    "starter": ("init",),
    "studies": ("Study", "open_study"),
    "view": ("View",),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelled name

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"twin.{module}"), name)
        raise AttributeError(f"module 'twin' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "list"]
