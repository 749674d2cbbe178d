"""`twin list`: the devices, schemes and scenarios on offer."""

import re
from collections.abc import Callable, Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined, to_jsonable_python

from twin.errors import InputError
from twin.plugins import Plugins, PluginSource
from twin.scenario.builtin import builtin_scenarios


def list(*, plugin: PluginSource | Iterable[PluginSource] = ()) -> dict[str, dict[str, Any]]:
    """The `devices`, `schemes` and built-in `scenarios`, by name. A broken one has an `error`."""
    plugins = Plugins(plugin)
    return {
        "devices": {name: _entry(plugins.device, name) for name in plugins.names("device")},
        "schemes": {name: _entry(plugins.controller, name) for name in plugins.names("scheme")},
        "scenarios": {
            name: {"description": _first_sentence(file)}
            for name, file in builtin_scenarios().items()
        },
    }


def _parameter(field: FieldInfo) -> dict[str, Any]:
    default = None if field.default is PydanticUndefined else field.default
    return {
        "required": field.is_required(),
        "default": to_jsonable_python(default, fallback=str),
        "description": field.description or "",
    }


def _entry(load: Callable[[str], type], name: str) -> dict[str, Any]:
    try:
        cls = load(name)
    except InputError as error:
        return {"error": str(error)}
    entry: dict[str, Any] = {"description": (cls.__doc__ or "").strip().partition("\n")[0]}
    if issubclass(cls, BaseModel):
        entry["parameters"] = {f.alias or key: _parameter(f) for key, f in cls.model_fields.items()}
    return entry


def _first_sentence(file: Path) -> str:
    lines = takewhile(lambda line: line.startswith("#"), file.read_text("utf-8").splitlines())
    return re.split(r"(?<=\.) (?=[A-Z])", " ".join(line.lstrip("# ") for line in lines))[0]
