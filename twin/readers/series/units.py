"""The unit that a file gives for a column, and whether it fits the series' use."""

import re
from typing import Literal, NamedTuple

from twin.readers.series.table import Table

Use = Literal["price", "load", "pv", "wind", "any"]
"""What a scenario takes a series for."""

_MONEY = (
    r"[€$£¥￥¢元円]|(?<![a-z])(?:eur|euros?|usd|gbp|chf|[dns][koe]k|pln|czk|huf|aud|cad|nzd|cny|"
    r"jpy|cents?|ct|rp|pence|[öø]re)(?![a-z])|(?<![a-z])[cp](?= ?/ ?kwh)"
)
_PRICE_WORD = r"price|preis|prix|precio|prezzo|prijs|tarif|(?<![a-z])lmp"
_MINOR_MONEY = r"¢|(?<![a-z])(?:cents?|ct|c|p|rp|pence|[öø]re)(?![a-z])"
_PATTERNS = {
    "a price": rf"(?:{_MONEY}|{_PRICE_WORD}).*?[km]wh|{_MONEY}",
    "an irradiance": r"(?<![a-z])k?wh? ?/ ?m\^?[2²]|(?<![a-z])(?:ghi|dni|dhi)(?![a-z])|irradiance",
    "a wind speed": r"(?<![a-z])(?:m/s|km/h|mph|knots)(?![a-z])|wind.?speed",
    "a temperature": r"°[cf]|(?<![a-z])deg ?[cf](?![a-z])|[(\[]c[)\]]",
    "a rate": r"(?:/ ?|per.)[kmg]wh",
    "an energy": r"(?<![a-z])[kmg]?(?:wh|varh)(?![a-z/])",
    "a power": r"(?<![a-z/])[kmg](?:w|va|var)(?![a-z/])|(?<=[(\[_])w(?![a-z/])",
    "a voltage or current": r"(?<=[(\[])k?[va](?=[)\]])",
}
_PER_UNIT = re.compile(r"(?<![a-z])(p\.?u\.?|per.unit|normali[sz]ed)(?![a-z])|%")
_UNIT_CELL = re.compile(r"([^\W\d]{1,5}|[€$£])/[km]wh|[kmg]?(wh|varh)|[kmg](w|var?)|w|m/s", re.I)


class Unit(NamedTuple):
    """A kind of quantity, such as "an energy", and the words in the file that show it."""

    kind: str | None = None
    text: str = ""

    @property
    def is_energy(self) -> bool:
        """Whether a value grows with the length of its interval."""
        return self.kind == "an energy" or (self.kind == "an irradiance" and "wh" in self.text)

    @property
    def prefix(self) -> str | None:
        """The k, m or g before the watts, or None if the unit has no watts."""
        found = re.search(r"(?<![a-z])([kmg]?)wh?(?![a-z])", self.text)
        return found[1] if found else None


def unit_of(table: Table, index: int) -> Unit:
    """The unit in a column's headings, or in its cells, or in a column of units."""
    stated = table.cells.conventions.units.get(table.names[index].casefold())
    if stated:
        return _unit_in(f"[{stated}]")
    unit = _unit_in(" ".join(table.headings[index]))
    if unit.kind is None:
        in_cells = re.search(r"\d ?([kMG]?Wh?)$", "".join(table.sample(index)[:1]))
        unit = _unit_in(f"[{in_cells[1] if in_cells else _unit_column(table)}]")
    return unit


def _unit_in(text: str) -> Unit:
    text = text[:300].casefold()
    if not _PER_UNIT.search(text):
        for kind, pattern in _PATTERNS.items():
            found = re.search(pattern, text)
            if found:
                return Unit(kind, found[0])
    return Unit()


def _unit_column(table: Table) -> str:
    """The unit that every row repeats in a cell of its own, if there is just one such."""
    places = [i for i, cell in enumerate(table.rows[0][:50]) if _UNIT_CELL.fullmatch(cell)]
    cells = (cell for place in places for cell in table.sample(place))
    units = {cell.casefold() for cell in cells if _UNIT_CELL.fullmatch(cell)}
    return units.pop() if len(units) == 1 else ""


def misfit(unit: Unit, use: Use, converted: bool) -> str | None:
    """Why a unit does not fit a use, if so. `converted` says that the values are rescaled."""
    if unit.kind is None or use == "any":
        return None
    found = f"is {unit.kind} ({unit.text!r})"
    if use == "price":
        if unit.kind not in ("a price", "a rate"):
            return f"{found}, but is used as a price; check `column`"
        minor = bool(re.search(_MINOR_MONEY, unit.text))
        if "kwh" in unit.text and not converted:
            return f"{found} per kWh, but prices are per MWh; set `scale = {10 if minor else 1000}`"
        return None
    if unit.kind == "a wind speed" and use == "wind":
        return (
            f"{found}, but is used as a share of rated power, which is not in proportion to it; "
            "convert it with the turbine's power curve"
        )
    fitting = ("a power", "an energy", "a voltage or current" if use == "load" else "")
    if unit.kind not in fitting and (unit.kind, use) != ("an irradiance", "pv"):
        return f"{found}, but multiplies a load or a rating; check `column`"
    if not converted:
        return (
            f"{found}, but multiplies a load or a rating as it is; "
            'set `normalise = "peak"` or `scale`, even to 1 if that is meant'
        )
    return None
