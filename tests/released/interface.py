"""The interface that later releases keep, as lines.

To record an addition: python tests/released/interface.py >> tests/released/interface.txt
"""

import dataclasses
import inspect
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name

from typer.main import get_command

import twin
from twin.cli import app
from twin.scenario.mistakes import models_in
from twin.scenario.settings import Settings

RECORD = Path(__file__).with_name("interface.txt")
# twin_controllers and the standalone simulators are held to the docs' examples, which tests run.
NAMES = [*dir(twin), "testing.check_device", "testing.check_controller"]
NEVER_BUILT_BY_USERS = ("Run", "Study", "View", "Observation", "Horizon")
INTERNAL = ("Horizon.values", "View.of")


def arguments(name, function):
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        where = f"{place}: " if one.kind is one.POSITIONAL_OR_KEYWORD else ""
        default = "" if one.default is one.empty else f" = {one.default!r}"
        if one.name != "self":
            yield f"{name}({where}{one.name}{default})"


def members(name, cls):
    if dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
        yield from (f"{name}.{field}" for field in cls.__annotations__ if field != "_")
        if cls.__name__ not in NEVER_BUILT_BY_USERS:
            yield from arguments(name, cls)
    for key, member in vars(cls).items():
        if not key.startswith(("_", "model_")) and f"{cls.__name__}.{key}" not in INTERNAL:
            full = f"{name}.{key}"
            yield from arguments(full, member) if inspect.isfunction(member) else [full]


def keys(path, model):
    for key, field in model.model_fields.items():
        default = field.get_default(call_default_factory=True)
        inner = models_in(field.annotation)
        yield f"key {path}{key}" + ("" if field.is_required() or inner else f" = {default!r}")
        for one in inner:
            yield from keys(f"{path}{key}.", one)


def lines():
    for name in NAMES:
        value = resolve_name(f"twin.{name}")
        yield f"twin.{name}"
        if inspect.isfunction(value):
            yield from arguments(f"twin.{name}", value)
        elif inspect.isclass(value):
            yield from members(f"twin.{name}", value)
    for name, command in get_command(app).commands.items():
        yield from (f"twin {name} {option}" for one in command.params for option in one.opts)
    yield from keys("", Settings)
    for entry in distribution("sop-twin").entry_points:
        yield f"{entry.group} {entry.name}"
        if entry.group == "twin.devices":
            yield from keys(f"devices.{entry.name}.", entry.load())


if __name__ == "__main__":
    for line in sorted({*lines()} - {*RECORD.read_text("utf-8").splitlines()}):
        print(line)
