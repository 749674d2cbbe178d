"""`--set KEY=VALUE`: changing a scenario's keys without editing its file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from os.path import exists
from pathlib import Path
from typing import Any

from twin.errors import InputError, choices
from twin.limits import MAX_NESTING
from twin.scenario.document import Document, parse_toml, plain_copy
from twin.scenario.mistakes import Mistakes

_FIRST_KEYS = {"series": "file", "networks": "grid", "devices": "type"}
_PART = r'"[^"]*"|[^."]+'


def parse_value(text: str) -> Any:
    """A TOML value or, where the text is none, the text itself."""
    try:
        parsed = parse_toml(f"value = {text}", "--set")
    except InputError:
        return text.strip()
    # `#` would start a comment, and silently cut a bare word such as 1#2 short.
    cut = "#" in text and not isinstance(parsed["value"], str | list | dict)
    return text.strip() if cut or len(parsed) > 1 else parsed["value"]


def parse_assignments(texts: Iterable[str]) -> dict[str, Any]:
    """The keys and values of `--set KEY=VALUE` options."""
    assignments: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set {text}: write KEY=VALUE, as in control.scenarios=200.")
        assignments.pop(key.strip(), None)  # the last one given is applied last
        assignments[key.strip()] = parse_value(value)
    return assignments


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in nested tables, with the key that would set it."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def as_changes(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of the argument `set`."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f'set: is {given!r:.60}. Give a dict, such as {{"time.days": 2}}.')
    return dict(given or {})


def override_all(document: Document, changes: Mapping[str, Any], mistakes: Mistakes) -> None:
    """A table that this makes but leaves without its first key is a misspelling of another."""
    before = {
        section: [*tables]
        for section in _FIRST_KEYS
        if isinstance(tables := document.keys.get(section), dict)
    }
    for key, value in changes.items():
        with mistakes.at(f"--set {key}"):
            override(document, key, value)
    for section, names in before.items():
        tables, first = document.keys.get(section), _FIRST_KEYS[section]
        for name, table in [*tables.items()] if isinstance(tables, dict) else ():
            stray = name not in names and isinstance(table, dict) and first not in table
            if stray and section == "series":  # it need not have one file
                stray = "values" not in table and not isinstance(table.get("day_ahead"), dict)
            if stray and any(str(key).startswith(f"{section}.{name}.") for key in changes):
                del document.keys[section][name]
                mistakes.add(
                    f"--set {section}.{name}",
                    f"the scenario has none of that name. {choices(name, names)} To add one, set "
                    f"its `{first}` too.",
                )


def override(document: Document, key: str, value: Any) -> None:
    """Set a dotted key, making tables on the way. None removes it."""
    if not isinstance(key, str) or not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", key):
        raise InputError("is not a key. Join its parts with dots, as in control.scenarios.")
    *parents, last = (part.strip().strip('"') for part in re.findall(_PART, plain_copy(key, "key")))
    if len(parents) >= MAX_NESTING:
        raise InputError(f"has more than {MAX_NESTING} parts.")
    holder: Any = document.keys
    for part in parents:
        slot = _slot(holder, part, [] if holder is document.keys and part == "events" else {})
        holder = holder[slot]
    slot = _slot(holder, last, None)
    if value is None:
        del holder[slot]
    elif last in ("file", "grid") and _only_here(value, document.folder):
        holder[slot] = str(Path(value).absolute())
    else:
        holder[slot] = plain_copy(value, "value")


def _slot(holder: Any, part: str, empty: Any) -> str | int:
    if isinstance(holder, dict):
        holder.setdefault(part, empty)
        return part
    if not isinstance(holder, list):
        raise InputError(f"what comes before {part!r} is a single value. Set that as a whole.")
    if not re.fullmatch(r"[0-9]{1,9}", part) or int(part) > len(holder):
        raise InputError(
            f"{part!r} is no place in a list of {len(holder)}. Count from 0; {len(holder)} appends."
        )
    if int(part) == len(holder):
        holder.append(empty)
    return int(part)


def _only_here(value: Any, folder: Path) -> bool:
    """Whether this is a path from where the user stands, and not from the scenario's folder."""
    is_path = isinstance(value, str | Path) and bool(Path(value).suffix)
    return is_path and exists(value) and not exists(folder / value)  # noqa: PTH110 (never raises)
