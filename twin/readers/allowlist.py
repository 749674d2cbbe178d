"""What a pandapower file may name.

pandapower's own loader imports the modules that a file names and follows paths in it. Ours takes
only the tables' numbers and text, and refuses a file that would be unsafe in the other's hands.
"""

import json
import re
from typing import Any

from twin.errors import InputError
from twin.limits import MAX_NESTING

_TABLE_CLASSES = "DataFrame|GeoDataFrame|Series"
_ALLOWED = [
    (re.compile(module), re.compile(name))
    for module, name in {
        r"pandapower\.auxiliary": "pandapowerNet",
        r"pandapower\.(control|timeseries|protection)(\.[A-Za-z]\w*)*": r"[A-Z]\w*",
        r"pandas(\.core\.(frame|series|indexes\.\w+))?": rf"{_TABLE_CLASSES}|\w*Index",
        r"geopandas(\.geodataframe)?": "GeoDataFrame",
        r"numpy": r"array|bool_?|str_|(u?int|float|complex)(\d+|c|_)?|u?longlong",
        r"builtins|__builtin__": "tuple|set|frozenset|complex",
        r"shapely(\.geometry\.\w+)?": "Point|LineString|Polygon",
        r"networkx": "MultiGraph",
    }.items()
]


def parse_checked(text: str, origin: str) -> Any:
    """Parse JSON, and the JSON that pandapower nests in it as text, refusing foreign names."""
    try:
        return _checked(json.loads(text), origin, depth=0)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{origin}: not valid JSON ({error.msg}: line {error.lineno}, column {error.colno}). "
            "Correct it there, or save the grid again with pandapower.to_json."
        ) from None
    except RecursionError:
        raise _too_deep(origin) from None


def _checked(value: Any, origin: str, depth: int) -> Any:
    if depth > MAX_NESTING:
        raise _too_deep(origin)
    if isinstance(value, list):
        return [
            _checked(item, origin, depth + 1) if isinstance(item, list | dict) else item
            for item in value
        ]
    if not isinstance(value, dict):
        return value
    if "_module" in value or "_class" in value:
        _check_name(str(value.get("_module")), str(value.get("_class")), origin)
        value = {**value, "_object": _content(value, origin)}
    return {key: _checked(item, origin, depth + 1) for key, item in value.items()}


def _check_name(module: str, name: str, origin: str) -> None:
    if not any(m.fullmatch(module) and n.fullmatch(name) for m, n in _ALLOWED):
        raise InputError(
            f"{origin}: refused, since it names {f'{module}.{name}'[:100]!r}, which is no part of "
            "a pandapower grid and could run code. Remove that object and save the grid again."
        )


def _content(marker: dict[str, Any], origin: str) -> Any:
    content = marker.get("_object")
    if not isinstance(content, str):
        return content
    if content.lstrip().startswith(("{", "[")):
        return json.loads(content)
    if re.fullmatch(f"{_TABLE_CLASSES}|pandapowerNet", marker["_class"]):
        raise InputError(
            f"{origin}: refused, since a table points to {content[:100]!r}, a path outside the "
            "file, instead of holding its data. Save the grid again with pandapower.to_json."
        )
    return content


def _too_deep(origin: str) -> InputError:
    return InputError(f"{origin}: nested more than {MAX_NESTING} levels deep, which no grid is.")
