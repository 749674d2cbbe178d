"""What a figure is called and how it is rounded, in the terminal, the report and a paper alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

MONEY = "money"
"""The unit that the scenario's `currency` stands in for."""
MISSING = "-"


class Column(NamedTuple):
    """A figure's name and unit, and the format of its numbers."""

    name: str
    unit: str
    digits: str


COLUMNS = {
    "cost": Column("Cost", MONEY, "z,.1f"),
    "cost_adjusted": Column("Adjusted cost", MONEY, "z,.1f"),
    "voltage_deviation": Column("Voltage deviation", "pu² h", ",.2f"),
    "loss_mwh": Column("Losses", "MWh", ",.3f"),
    "v_min_pu": Column("Lowest voltage", "pu", ".4f"),
    "v_max_pu": Column("Highest voltage", "pu", ".4f"),
    "unbalance_max_percent": Column("Highest unbalance", "%", ".2f"),
    "voltage_violations": Column("Voltage violations", "", ","),
    "overloads": Column("Overloads", "", ","),
    "fallback_steps": Column("Fallback steps", "", ","),
    "curtailed_mwh": Column("Curtailed", "MWh", ",.2f"),
    "unserved_mwh": Column("Unserved", "MWh", ",.2f"),
    "objective_adjusted": Column("Objective", "", "z,.4f"),
    "share": Column("Share of oracle's gain", "", "z.1%"),
    "cost_energy": Column("Energy", MONEY, "z,.1f"),
    "cost_demand": Column("Demand charge", MONEY, "z,.1f"),
    "cost_devices": Column("Device costs", MONEY, "z,.1f"),
    "cost_carbon": Column("Carbon", MONEY, "z,.1f"),
    "peak_import_mw": Column("Peak import", "MW", "z,.3f"),
    "emissions_t": Column("Emissions", "t", "z,.2f"),
    "given_mwh": Column("Given", "MWh", ",.3f"),
    "drawn_mwh": Column("Drawn", "MWh", ",.3f"),
    "energy_value": Column("Worth of its energy", MONEY, "z,.1f"),
    "own_cost": Column("Own costs", MONEY, "z,.1f"),
    "earnings": Column("Earnings", MONEY, "z,.1f"),
    "cycles": Column("Battery cycles", "", ",.2f"),
}
_UNITS = {"mw": "MW", "mvar": "Mvar", "mwh": "MWh", "mva": "MVA", "kw": "kW", "kv": "kV"}
_UNITS |= {"pu": "pu", "percent": "%", "minutes": "min", "hours": "h", "mw_per_h": "MW/h"}


@dataclass(frozen=True)
class Cell:
    """One cell of a table. `under` is a second line in small print, which only a page shows."""

    text: str
    under: str = ""
    number: bool = False
    alarm: bool = False
    colour: str = ""
    key: str = ""
    """The summary's name for the figure."""
    best: bool = False
    """Whether it names the winner."""


class Heading(NamedTuple):
    """The head of a column. `under` names its cells' second lines, where they get a column."""

    name: str
    unit: str = ""
    under: str = ""

    @property
    def lines(self) -> list[str]:
        """Its name on at most two lines, which keeps a column narrow, and then its unit."""
        words = self.name.replace(" %", "\0%").split(" ")
        cuts = [[" ".join(words[:k]), " ".join(words[k:])] for k in range(len(words))]
        halves = min(cuts, key=lambda pair: max(map(len, pair)))
        unit = f"({self.unit})" if self.unit else ""
        return [line.replace("\0", " ") for line in (*halves, unit) if line]


@dataclass(frozen=True)
class Table:
    """A table for a reader, with its title and the note under it."""

    title: str
    header: Sequence[Heading]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [any(row[k].number for row in self.rows) for k in range(len(self.header))]

    def flattened(self) -> "Table":
        """For print, with a column for each kind of second line that has a name."""
        columns: list[tuple[Heading, list[Cell]]] = []
        for place, head in enumerate(self.header):
            cells = [row[place] for row in self.rows]
            columns.append((head, cells))
            if head.under and any(cell.under for cell in cells):
                second = [Cell(cell.under or MISSING, number=True) for cell in cells]
                columns.append((Heading(head.under), second))
        rows = list(zip(*(cells for _, cells in columns), strict=True))
        return Table(self.title, [head for head, _ in columns], rows, self.note)


def heading(key: str, currency: str | None = None) -> Heading:
    """The head of a figure's column."""
    name, unit, _ = COLUMNS[key]
    return Heading(name, (currency or "") if unit == MONEY else unit)


def headings(*names: str) -> list[Heading]:
    """The heads of columns that have no unit."""
    return [Heading(name) for name in names]


def number(value: Any, digits: str) -> str:
    """A rounded number, or a dash for one that does not exist."""
    if value is None or math.isnan(value):
        return MISSING
    return format(value, digits).replace("%", " %")


def figure_cell(key: str, value: Any) -> Cell:
    """A figure in its column's rounding. A word, such as "unrated", stays as it is."""
    text = value if isinstance(value, str) else number(value, COLUMNS[key].digits)
    return Cell(text, number=True, key=key)


def split_unit(key: str) -> tuple[str, str]:
    """A key such as `rated_mva` as words and a unit, which may be empty."""
    for suffix, unit in _UNITS.items():
        if key.endswith(f"_{suffix}"):
            return key.removesuffix(f"_{suffix}").replace("_", " "), unit
    return key.replace("_", " "), ""


def worth_showing(
    keys: Sequence[str], values: Callable[[str], Sequence[Any]], only_if_any: Sequence[str]
) -> list[str]:
    """Without the columns of `only_if_any` that are blank, and those that repeat the cost."""
    texts: Mapping[str, list[str]] = {
        key: [figure_cell(key, value).text for value in values(key)] for key in keys
    }

    def is_blank(key: str) -> bool:
        return not any(digit in text for text in texts[key] for digit in "123456789")

    def repeats(key: str) -> bool:
        return key.startswith("cost_") and texts[key] == texts.get("cost")

    return [key for key in keys if not repeats(key) and not (key in only_if_any and is_blank(key))]
