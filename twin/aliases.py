"""The names under which earlier releases offered things, which go on working.

docs/upgrading.md has the same table for users.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "twin.clock": ("twin.model.clock",),
    "twin.controller": ("twin.model.controller",),
    "twin.device": ("twin.model.device", "twin.model.setpoint", "twin.model.clock"),
    "twin.horizon": ("twin.model.horizon",),
    "twin.uncertainty": ("twin.model.forecast",),
    "twin.view": ("twin.model.view",),
}
"""Each earlier module, and the modules that hold its names."""


class _Finder:
    """Answers an import of an earlier module with one that passes each name on."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MODULES[module.__name__]:
            names = vars(import_module(home))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("_")})


def install() -> None:
    """Let the earlier modules be imported. None is loaded until a program asks for it."""
    sys.meta_path.append(_Finder())
