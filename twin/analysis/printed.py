"""One run's totals and worst violations, as the terminal shows them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from twin.analysis.columns import Cell, Heading, Table, figure_cell, heading, worth_showing
from twin.analysis.remarks import counted, shown
from twin.analysis.run import Run

_KEYS = (
    *("cost", "voltage_deviation", "loss_mwh", "v_min_pu", "v_max_pu", "unbalance_max_percent"),
    *("voltage_violations", "overloads"),
)
_UNITS_OF_LIMITS = {"undervoltage": "pu", "overvoltage": "pu", "overload": "%", "unbalance": "%"}


def run_totals(summary: Mapping[str, Any]) -> Table:
    """A row for each network, and one for their total if there are several."""
    named = list(summary["networks"].items())
    if len(named) > 1:
        named.append(("Total", summary))

    def values(key: str) -> list[Any]:
        return [shown(figures, key) for _, figures in named]

    keys = worth_showing(_KEYS, values, ["unbalance_max_percent"])
    header = [Heading("Network"), *(heading(key, summary["currency"]) for key in keys)]
    rows = [
        [Cell(name), *(figure_cell(key, shown(figures, key)) for key in keys)]
        for name, figures in named
    ]
    return Table("Totals", header, rows)


def limit_text(kind: str, value: float) -> str:
    """A value that a limit of this kind applies to, with its unit."""
    unit = _UNITS_OF_LIMITS.get(kind, "MW")
    decimals = {"pu": 4, "MW": 3}.get(unit, 2 if kind == "unbalance" else 1)
    return f"{value:,.{decimals}f} {unit}"


def place_of(violation: Mapping[Any, Any]) -> str:
    """Where a row of the table `violations` is, as in "N1 bus 18"."""
    element = violation["element"].replace(":", " ")
    name = violation["name"]
    is_telling = name and f"bus {name}" != element
    return f"{violation['network']} {element}" + (f" ({name})" if is_telling else "")


def worst_violations(runs: Sequence[Run]) -> Iterator[str]:
    """For each kind of limit that any of these runs broke: where, when and how deep at worst."""
    found: dict[str, list[dict[Any, Any]]] = {}
    for run in runs:
        summary = run.summary
        if has_violations(summary):
            for row in run.table("violations").to_dict("records"):
                found.setdefault(row["kind"], []).append(row | {"draw": summary["draw"]})
    for kind, rows in found.items():
        worst = max(rows, key=lambda row: abs(row["worst"] - row["limit"]))
        others = len({(row["network"], row["element"]) for row in rows}) - 1
        depth = limit_text(kind, abs(worst["worst"] - worst["limit"])).replace("%", "points")
        draw = f" of draw {worst['draw']}" if worst["draw"] else ""
        yield (
            f"The worst {kind.replace('limit', 'peak')} is {limit_text(kind, worst['worst'])} at "
            f"{place_of(worst)} on {worst['worst_time']:%Y-%m-%d at %H:%M}{draw}, {depth} past "
            f"the limit of {worst['limit']:g}."
        ) + f" It also occurs at {counted(others, 'other place')}." * bool(others)


def has_violations(summary: Mapping[str, Any]) -> bool:
    """Whether the table `violations` is worth making, which reads every voltage again."""
    return bool(summary["voltage_violations"] or summary["overloads"])
