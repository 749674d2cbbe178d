"""The control strategies, and the models and problems they are made of.

A name is imported when it is first used, so that a scheme with no optimiser loads none.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .algorithms.admm import exchange
    from .algorithms.opf import OptimalPowerFlow
    from .aliases import Search, Sender, Situation, Workbench
    from .problems.dispatch import Dispatch
    from .stages.dispatcher import Dispatcher
    from .stages.two_stage import TwoStage
    from .state import ModelCache, SystemState

__all__ = [
    "Dispatch",
    "Dispatcher",
    "ModelCache",
    "OptimalPowerFlow",
    "Search",
    "Sender",
    "Situation",
    "SystemState",
    "TwoStage",
    "Workbench",
    "exchange",
]

_HOMES = {
    "Dispatch": ".problems.dispatch",
    "Dispatcher": ".stages.dispatcher",
    "ModelCache": ".state",
    "OptimalPowerFlow": ".algorithms.opf",
    "SystemState": ".state",
    "TwoStage": ".stages.two_stage",
    "exchange": ".algorithms.admm",
} | dict.fromkeys(["Search", "Sender", "Situation", "Workbench"], ".aliases")

if not TYPE_CHECKING:  # or a type checker would accept any misspelled name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)
