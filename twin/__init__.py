"""A co-simulation digital twin for distribution networks joined by soft open points.

Each command has a function here of the same name and arguments. A name is imported when it is
first used, so that `import twin` and `twin --help` are quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from twin import aliases

if TYPE_CHECKING:
    from twin.analysis import Run
    from twin.analysis.run import open_run, show
    from twin.api.calibrate import calibrate
    from twin.api.catalogue import list as list
    from twin.api.check import check
    from twin.api.compare import compare, sweep
    from twin.api.hosting import hosting
    from twin.api.init import init
    from twin.api.inspect import inspect
    from twin.api.plan import plan
    from twin.api.reproduce import reproduce
    from twin.api.run import resume, run
    from twin.api.simulate import Loop, simulate
    from twin.api.site import site
    from twin.errors import InputError, InputWarning, RunError
    from twin.model.clock import Moment
    from twin.model.controller import Controller, Decision, Observation, OperatingRange, Plan
    from twin.model.device import Device, DiscreteDevice, StorageDevice
    from twin.model.horizon import Block, Horizon
    from twin.model.law import Law
    from twin.model.setpoint import Delivery, Setpoint, State
    from twin.model.view import View
    from twin.reporting import export, report
    from twin.studies import Study, open_study

__all__ = [  # noqa: RUF022 (grouped by purpose)
    # The commands
    "run",
    "resume",
    "compare",
    "sweep",
    "simulate",
    "plan",
    "calibrate",
    "hosting",
    "site",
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
    "Loop",
    # How they fail and warn
    "InputError",
    "RunError",
    "InputWarning",
    # Writing a device
    "Device",
    "StorageDevice",
    "DiscreteDevice",
    "Setpoint",
    "Law",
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
    "analysis.run": ("open_run", "show"),
    "api.catalogue": ("list",),
    "api.calibrate": ("calibrate",),
    "api.hosting": ("hosting",),
    "api.plan": ("plan",),
    "api.simulate": ("Loop", "simulate"),
    "api.site": ("site",),
    "api.check": ("check",),
    "api.compare": ("compare", "sweep"),
    "api.init": ("init",),
    "api.inspect": ("inspect",),
    "api.reproduce": ("reproduce",),
    "api.run": ("resume", "run"),
    "errors": ("InputError", "InputWarning", "RunError"),
    "model.clock": ("Moment",),
    "model.controller": ("Controller", "Decision", "Observation", "OperatingRange", "Plan"),
    "model.device": ("Device", "DiscreteDevice", "StorageDevice"),
    "model.horizon": ("Block", "Horizon"),
    "model.law": ("Law",),
    "model.setpoint": ("Delivery", "Setpoint", "State"),
    "model.view": ("View",),
    "reporting": ("export", "report"),
    "studies": ("Study", "open_study"),
}

aliases.install()

if not TYPE_CHECKING:  # or a type checker would accept any misspelled name

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"twin.{module}"), name)
        raise AttributeError(f"module 'twin' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "list"]
