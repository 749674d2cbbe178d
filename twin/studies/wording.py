"""The settings of a sweep in a reader's words: "SOP at N1:30 and N2:18, rated 2 MVA"."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from twin.analysis.columns import Heading, split_unit
from twin.analysis.remarks import listed
from twin.scenario.overrides import dotted
from twin.studies.variation import as_text, describe

Labels = Mapping[str, Any]

_TABLES_OF_NAMES = ("devices", "networks", "series")
_PLACES = ("bus", "buses", "trafo")


def told_apart(points: Sequence[Labels]) -> list[dict[str, Any]]:
    """Each point's settings, with a whole table cut down to the keys in which the points differ."""
    found: list[dict[str, Any]] = [{} for _ in points]
    for key in points[0]:
        values = [point.get(key) for point in points]
        tables = [dict(dotted(value)) for value in values if isinstance(value, dict)]
        inner = dict.fromkeys(name for table in tables for name in table)
        differing = [
            name for name in inner if len({json.dumps(table.get(name)) for table in tables}) > 1
        ]
        for own, value in zip(found, values, strict=True):
            if isinstance(value, dict) and value:
                flat = dict(dotted(value))
                names = [name for name in differing if name in flat] or list(flat)
                own |= {f"{key}.{name}": flat[name] for name in names}
            else:
                own[key] = value
    return found


def in_words(points: Sequence[Labels]) -> list[str]:
    """A phrase for each point. Where words would not tell two apart, all keep their keys."""
    phrases = [_phrase(point) for point in told_apart(points)]
    return phrases if len(set(phrases)) == len(points) else [describe(point) for point in points]


def key_in_words(key: str) -> Heading:
    """A key as an axis or a column is headed, as in "SOP rating" in "MVA"."""
    owner, name, unit = _parts(key)
    name = {"rated": "rating", "bus": "site", "buses": "site"}.get(name, name)
    words = f"{owner} {name}".strip() if owner else name.capitalize()
    return Heading(words, unit)


def is_quantity(key: str, values: Sequence[Any]) -> bool:
    """Whether values lie between a key's values, as they do not for a site or a seed."""
    name = _parts(key)[1]
    is_label = name in (*_PLACES, "seed") or name.startswith("terminal ")
    return not is_label and all(type(value) in (int, float) for value in values)


def value_in_words(key: str, value: Any) -> str:
    """A setting's value with its unit."""
    if value is None:
        return "left out"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return listed(value)
    if isinstance(value, int | float):
        return f"{value:.12g} {_parts(key)[2]}".strip()
    return as_text(value)


def _phrase(point: Labels) -> str:
    clauses = []
    before = ""
    for key, value in point.items():
        owner, name, _ = _parts(key)
        if name in _PLACES:
            name = "at"
        elif name.startswith("terminal "):
            name += " at"
        words = [owner * (owner != before), name, value_in_words(key, value)]
        clauses.append(" ".join(filter(None, words)))
        before = owner
    return ", ".join(clauses)


def _parts(key: str) -> tuple[str, str, str]:
    """Whose setting it is, what it is called, and its unit."""
    table, *rest = key.split(".")
    owner = rest.pop(0) if table in _TABLES_OF_NAMES and rest else ""
    if not owner and (not rest or table not in ("control", "time")):
        rest.insert(0, table)
    if len(rest) == 2 and rest[0] == "buses" and rest[1].isdecimal():
        return owner, f"terminal {int(rest[1]) + 1}", ""
    return owner, *split_unit("_".join(rest))
