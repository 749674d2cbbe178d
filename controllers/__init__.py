"""The control strategies, and the models and problems they are made of.

A name is imported when it is first used, so that a scheme with no optimiser loads none.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .problems.admm import exchange
    from .problems.dispatch import Dispatch
    from .problems.search import Search
    from .sending import Sender
    from .situation import Situation, Workbench
    from .two_stage import TwoStage

__all__ = ["Dispatch", "Search", "Sender", "Situation", "TwoStage", "Workbench", "exchange"]

_HOMES = {
    "Dispatch": ".problems.dispatch",
    "Search": ".problems.search",
    "Sender": ".sending",
    "Situation": ".situation",
    "TwoStage": ".two_stage",
    "Workbench": ".situation",
    "exchange": ".problems.admm",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelled name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)
