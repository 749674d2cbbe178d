"""From a path, a name or a dict to a scenario's keys, not yet checked."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from twin.errors import InputError, choices
from twin.limits import MAX_NESTING, MAX_SCENARIO_BYTES, MAX_SCENARIO_KEYS
from twin.readers.wide_text import wide_encoding
from twin.scenario.builtin import FILE_NAME, builtin_scenarios

ScenarioSource = str | PathLike[str] | Mapping[str, Any]

_TOO_DEEP = f"is nested more than {MAX_NESTING} levels deep. A scenario needs about four."
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")
_KEY_OR_TABLE = re.compile(r"[=\[]|\.(?!\d++ *+[,\n}])")  # but no decimal point
_UNDECODED = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Document:
    """A scenario's keys before they are checked, and where they came from."""

    keys: dict[str, Any]
    """Our own copy, free to change."""
    name: str
    origin: str
    """What messages call it."""
    folder: Path
    """What its paths are relative to."""


def read_document(source: ScenarioSource) -> Document:
    """The keys of a scenario that is given as a dict, a path or a built-in name."""
    if isinstance(source, Mapping) and not isinstance(source, pandapowerNet):
        return Document(plain_copy(source, "scenario"), "scenario", "scenario", Path())
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"a {type(source).__name__} is not a scenario. Give a TOML file, a built-in name "
            "or a dict."
        )
    try:
        path, origin = _located(Path(source).expanduser())
        with path.open("rb") as file:
            data = file.read(MAX_SCENARIO_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{source}: cannot be read ({reason}).") from None
    if len(data) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"{origin}: is {path.stat().st_size / 2**20:,.1f} MB, and a scenario may be "
            f"{MAX_SCENARIO_BYTES // 2**20} MB. Data belongs in files that the scenario names."
        )
    if path.suffix.lower() in (".csv", ".json", ".m", ".mat", ".tsv", ".xlsx"):
        raise InputError(
            f"{origin}: is a grid or a series, and not a scenario. Name it in a TOML file, such as "
            "the one that `twin init DIR` writes."
        )
    name = path.absolute().parent.name if path.name == FILE_NAME else path.stem
    keys = plain_copy(parse_toml(_decoded(data), origin), origin)
    return Document(keys, name or "scenario", origin, path.parent)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """The keys of a TOML text, which is refused if it is too large or too deep."""
    # tomllib takes a kilobyte for each table and more for a long dotted key, so look first.
    bare = _STRING_OR_COMMENT.sub("", text)
    if any(run.count(".") > MAX_NESTING for run in re.split(r"[,=\n]", bare)):
        raise InputError(f"{origin}: {_TOO_DEEP}")
    if (keys := len(_KEY_OR_TABLE.findall(bare))) > MAX_SCENARIO_KEYS:
        raise InputError(
            f"{origin}: has {keys:,} keys and tables, and the limit is {MAX_SCENARIO_KEYS:,}. "
            "Data belongs in files that the scenario names."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{origin}: is not valid TOML: {_explained(error, text)}") from None


def plain_copy(value: Any, origin: str, depth: int = 0) -> Any:
    """A copy made of dicts with text keys, lists and Python's own numbers."""
    if depth > MAX_NESTING:
        raise InputError(f"{origin}: {_TOO_DEEP}")
    if isinstance(value, Mapping) and not isinstance(value, pandapowerNet):
        return {
            plain_copy(str(key), origin): plain_copy(item, origin, depth + 1)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain_copy(item, origin, depth + 1) for item in value]
    if isinstance(value, str) and _UNDECODED.search(value):
        raise InputError(f"{origin}: the text {_legible(value)!r} is not UTF-8. Save it as UTF-8.")
    if isinstance(value, int) and abs(value) >= 2**64:
        raise InputError(
            f"{origin}: holds a whole number of 20 digits or more. Write a smaller one."
        )
    return value.item() if isinstance(value, np.generic) else value


def _located(path: Path) -> tuple[Path, str]:
    for candidate in (path, path / FILE_NAME):
        if candidate.is_file():
            return candidate, str(candidate)
    cases = builtin_scenarios()
    if str(path) in cases:
        return cases[str(path)], str(path)
    if path.is_dir():
        raise InputError(f"{path}: has no {FILE_NAME}. `twin init {path}` writes one.")
    beside = [str(other) for other in sorted(path.parent.glob("*.toml"))]
    raise InputError(
        f"{path}: is neither a file nor a built-in scenario. {choices(path, [*cases, *beside])}"
    )


def _decoded(data: bytes) -> str:
    """Bytes in an unmarked code page are kept as they are: in a comment they do no harm."""
    wide = wide_encoding(data)
    text = data.decode(wide, "replace") if wide else data.decode("utf-8-sig", "surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _legible(text: str) -> str:
    return _UNDECODED.sub("?", text[:100])


def _explained(error: ValueError, text: str) -> str:
    message = _legible(str(error))
    if not (place := re.search(r"at line (\d+)", str(error))):
        return f"{message}."
    line = text.split("\n")[int(place[1]) - 1].strip()
    if "\\" in line:
        fix = "Write a path with / or in 'single quotes'."
    elif re.search("[“”‘’„]", line):
        fix = "Use straight quotes."
    elif re.search("[\u00a0\u200b\u202f\u3000\ufeff]", line):
        fix = "Retype its spaces: one is a special character."
    elif "overwrite" in message or "twice" in message:
        fix = "Give each key and table once."
    else:
        fix = 'Write key = value, with text in "quotes", numbers as 0.5 and dates as 2024-01-31.'
    return f"{message}, in {_legible(line)!r}. {fix}"
