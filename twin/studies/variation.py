"""What a sweep varies: from `--vary KEY=A,B,C` to the points of a grid."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from os import PathLike
from typing import Any

import numpy as np

from twin.errors import InputError
from twin.limits import MAX_STUDY_RUNS
from twin.scenario.overrides import parse_value

Vary = Mapping[Any, Iterable[Any]] | str | Iterable[str]
"""Values by key or by tuple of keys, or the text of each `--vary`."""

# A quote opens a string only where a value or a key's part starts, so O'Neill is a bare word.
_TOKEN = re.compile(r"""(?<![\w'"])(?:"(?:[^"\\]|\\.)*"|'[^']*')|.""", re.DOTALL)


@dataclass(frozen=True)
class Point:
    """One setting of the varied keys."""

    values: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)
    """The same, JSON-safe."""


def grid(vary: Vary) -> list[Point]:
    """Every combination of the axes' values, the last axis moving fastest."""
    axes = []
    problems = []
    seen = []
    for keys, values in _axes(vary):
        try:
            axes.append(_axis(keys, values))
        except InputError as error:
            problems += [f"--vary {','.join(keys)}: {problem}" for problem in error.problems]
        seen += keys
    twice = dict.fromkeys(key for key in seen if seen.count(key) > 1)
    problems += [f"--vary {key}: is given twice. List all its values in one." for key in twice]
    if not seen:
        problems.append("there is nothing to vary. Add --vary KEY=A,B,C, or use `twin compare`.")
    count = math.prod(map(len, axes))
    if count > MAX_STUDY_RUNS:
        problems.append(f"--vary: makes {count:,} points, and the limit is {MAX_STUDY_RUNS:,}.")
    if problems:
        raise InputError(*problems)
    return [
        Point(
            {key: value for part in parts for key, value in part.values.items()},
            {key: value for part in parts for key, value in part.labels.items()},
        )
        for parts in itertools.product(*axes)
    ]


def as_text(value: Any) -> str:
    """A setting's value as text: a string as it is, and anything else as JSON."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def describe(labels: Mapping[str, Any]) -> str:
    """A point of a sweep, as "key=value, key=value"."""
    return ", ".join(f"{key}={as_text(value)}" for key, value in labels.items())


def _axes(vary: Vary) -> Iterator[tuple[list[str], Any]]:
    if isinstance(vary, Mapping):
        for keys, values in vary.items():
            yield (
                list(map(str, keys)) if isinstance(keys, tuple) else _split(str(keys), ","),
                values,
            )
        return
    for text in [vary] if isinstance(vary, str) else vary:
        names, *rest = _split(str(text), "=", most=1)
        parts = _split(rest[0], ",") if rest else [""]
        yield _split(names, ","), list(map(parse_value, parts)) if all(parts) else []


def _split(text: str, mark: str, most: int | None = None) -> list[str]:
    """At each `mark` that is outside strings, arrays and tables."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == mark and depth <= 0 and len(parts) - 1 != most:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _axis(keys: list[str], values: Any) -> list[Point]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"give a list of values, such as [{values!r}].")
    values = list(values)
    if not values:
        raise InputError(
            "a value is missing. Write KEY=A,B,C, as in control.cost_weight=0.5,0.75,0.9."
        )
    points: dict[str, Point] = {}
    for place, value in enumerate(values):
        row = _row(keys, value)
        labels = {key: _label(item, place) for key, item in row.items()}
        text = json.dumps(labels)
        if text in points:
            raise InputError(f"has {describe(labels)} twice. Give each value once.")
        points[text] = Point(row, labels)
    return list(points.values())


def _row(keys: list[str], value: Any) -> dict[str, Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if len(keys) == 1:
        return {keys[0]: value}
    if not isinstance(value, list | tuple) or len(value) != len(keys):
        raise InputError(
            f"these {len(keys)} keys move together, so each value is an array of {len(keys)}, "
            f"and {value!r} is not. Write them as in a,b=[1,10],[2,20]."
        )
    return dict(zip(keys, value, strict=True))


def _label(value: Any, place: int) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) is dict:
        return {str(key): _label(item, place) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_label(item, place) for item in value]
    if isinstance(value, date | time | PathLike):
        return str(value)
    return value.__name__ if isinstance(value, type) else f"<{type(value).__name__} {place + 1}>"
