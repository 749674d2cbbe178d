"""Collecting a scenario's mistakes, so that they are reported together and in plain words."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from itertools import filterfalse
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from twin.errors import InputError, choices, nearest

Model = TypeVar("Model", bound=BaseModel)

_MOST = 100
_SECTIONS = ("time", "series", "networks", "devices", "control", "plant", "events")
_NAME = re.compile(r"\w(?:[\w -]{0,62}[\w-])?")
_WANTED = {
    "date": "a date such as 2024-01-31",
    "datetime": "a date and time such as 2024-01-31T08:00:00",
    "dict": "a table",
    "model": "a table",
    "list": "a list in [brackets]",
    "tuple": "a list in [brackets]",
    "string": 'text in "quotes"',
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
}


class _TooManyError(InputError):
    """Ends the search, which `Mistakes.at` would otherwise carry on."""


class Mistakes:
    """Collects a scenario's mistakes, so that all are reported together."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._found: dict[str, int] = {}

    def add(self, key: str, problem: str) -> None:
        """Note what is wrong with a key."""
        problem = problem.removeprefix(f"{key}: ")
        section = key.partition(".")[0]
        place = _SECTIONS.index(section) if section in _SECTIONS else -1
        self._found[": ".join(filter(None, (self._origin, key, problem)))] = place
        if len(self._found) >= _MOST:
            raise _TooManyError(*self._found, f"{self._origin}: stopped after {_MOST} mistakes.")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Note an InputError as a mistake in `key`, and carry on after the block."""
        try:
            yield
        except _TooManyError:
            raise
        except InputError as error:
            for problem in error.problems:
                self.add(key, problem)

    def raise_any(self) -> None:
        """Raise `InputError` with all that was noted, in the order of the scenario's sections."""
        if self._found:
            raise InputError(*sorted(self._found, key=self._found.__getitem__))

    def table(self, key: str, value: Any) -> dict[str, Any]:
        """`value` if it is a table, and otherwise an empty one."""
        if type(value) is dict:
            return value
        self.add(key, f"is {shown(value)}. Write a table, as [{key}].")
        return {}

    def named_tables(self, key: str, value: Any) -> dict[str, dict[str, Any] | None]:
        """The tables in `value`, with None for each that is something else."""
        tables: dict[str, dict[str, Any] | None] = {}
        for name, table in self.table(key, value).items():
            if not _NAME.fullmatch(name) or name == "time":
                self.add(
                    key,
                    f"{shown(name)} cannot be a name. Use up to 64 letters, digits, _, - and inner "
                    "spaces, not starting with -, and not the word time.",
                )
            tables[name] = table if self.table(f"{key}.{name}", table) is table else None
        return tables

    def respelled(self, key: str, table: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
        """`table` with each unknown key noted, then put right or dropped for the later checks."""
        kept = {name: value for name, value in table.items() if name in known}
        for name in (name for name in table if name not in known):
            self.add(_joined(key, name[:100]), f"unknown key. {choices(name, known)}")
            if (meant := nearest(name, known, cutoff=0.75)) and meant not in kept:
                kept[meant] = table[name]
        return kept

    def validated(self, model: type[Model], key: str, table: Mapping[str, Any]) -> Model | None:
        """`table` as a `model`, or None with each reason noted."""
        if model.model_config.get("extra") == "forbid":
            table = self.respelled(key, table, keys_of(model))
        result, problems = None, dict(_miscast(model, key, table))
        try:
            result = model.model_validate(table)
        except ValidationError as error:
            for details in filterfalse(_follows_from_another, error.errors()):
                problems.setdefault(*_explained(model, key, details))  # a union fails once a member
        for place, problem in problems.items():
            self.add(place, problem)
        return None if problems else result


def keys_of(model: type[BaseModel]) -> list[str]:
    """A model's keys as a scenario spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def shown(value: Any) -> str:
    """A value, short and much as TOML spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    text = repr(value) if isinstance(value, str) else str(value).partition("\n")[0]
    return text if len(text) <= 80 else f"{text[:77]}..."


def models_in(annotation: Any) -> list[type[BaseModel]]:
    """The models that an annotation allows, however deep in unions and containers."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in models_in(argument)]


def _joined(*parts: str | int) -> str:
    return ".".join(str(part) for part in parts if part != "")


def _miscast(
    model: type[BaseModel], key: str, table: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """pydantic takes true for 1, and a number for that many seconds after 1970."""
    for name, field in model.model_fields.items():
        given, place = table.get(name), _joined(key, name)
        allowed = (field.annotation, *get_args(field.annotation))
        if isinstance(given, dict):
            for inner in models_in(field.annotation):
                yield from _miscast(inner, place, given)
        elif isinstance(given, int | float) and type(given) not in allowed:
            wrong = (int, float, date, datetime) if isinstance(given, bool) else (date, datetime)
            for kind in (kind for kind in wrong if kind in allowed):
                yield place, f"is {shown(given)}. Write {_WANTED[kind.__name__]}."


def _follows_from_another(details: ErrorDetails) -> bool:
    """pydantic also calls a list too short when it has thrown out the list's unsound items."""
    return details["type"] == "too_short" and len(details["input"]) >= details["ctx"]["min_length"]


def _explained(model: type[BaseModel], key: str, details: ErrorDetails) -> tuple[str, str]:
    path, owner = _followed(model, details["loc"])
    kind, context, key = details["type"], details.get("ctx", {}), _joined(key, *path)
    if kind == "extra_forbidden":
        return key, f"unknown key. {choices(path[-1], keys_of(owner))}"
    if kind == "missing":
        field = owner.model_fields.get(str(path[-1]))
        return key, f"is missing. Add it. {(field and field.description) or ''}".strip()
    if kind.startswith("union_tag"):
        tag = context["discriminator"].strip("'")
        field = owner.model_fields.get(str(path[-1]))
        tags = [t for m in models_in(field and field.annotation) for t in _tags(m)]
        found = f"is {shown(context['tag'])}" if "tag" in context else "is missing"
        return _joined(key, tag), f"{found}. {choices(context.get('tag', ''), tags)}"
    if kind in ("value_error", "assertion_error"):
        return key, f"{str(context['error']).rstrip('.')}."
    if kind == "too_short":
        return key, f"has {context['actual_length']}. Give at least {context['min_length']}."
    wanted = _WANTED.get(kind.partition("_")[0])
    fix = f"Write {wanted}" if wanted else details["msg"].replace("Input should", "It must", 1)
    return key, f"is {shown(details['input'])}. {fix}."


def _tags(model: type[BaseModel]) -> list[str]:
    fields = model.model_fields.values()
    return [a for f in fields for a in get_args(f.annotation) if isinstance(a, str)]


def _followed(
    model: type[BaseModel], location: Sequence[str | int]
) -> tuple[list[str | int], type[BaseModel]]:
    """A location without the union branches that pydantic puts in, and its last key's model."""
    path: list[str | int] = []
    owner, inside = model, [model]
    for part in location:
        if len(inside) > 1 and (tagged := [m for m in inside if part in _tags(m)]):
            inside = tagged
        elif path and not inside and re.fullmatch(r"str|int|float|bool|.*\[.*\]", str(part)):
            continue
        else:
            path.append(part)
            if len(inside) == 1 and isinstance(part, str):
                owner = inside[0]
                field = owner.model_fields.get(part)
                inside = models_in(field.annotation) if field else inside
    return path, owner
