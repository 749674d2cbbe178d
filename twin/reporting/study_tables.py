"""A study's tables. Each is defined once, for the terminal, the report, LaTeX and Markdown.

On a `page`, a cell has room for a second line, and a table for more columns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from twin.analysis.columns import (
    COLUMNS,
    MISSING,
    Cell,
    Heading,
    Table,
    figure_cell,
    heading,
    headings,
    number,
    worth_showing,
)
from twin.analysis.remarks import counted, listed, scheme_label, scheme_phrase, shown
from twin.analysis.totals import COST_PARTS
from twin.studies.run_set import Row, RunSet
from twin.studies.statistics import BASELINE, JUDGED, NOISE, called, differences
from twin.studies.wording import key_in_words, value_in_words

_MOST_COMPARED = 500
_MOST_DEVICES = 200
_TOTALS = (
    *("cost", "cost_adjusted", "voltage_deviation", "loss_mwh", "v_min_pu", "v_max_pu"),
    *("unbalance_max_percent", "voltage_violations", "overloads", "fallback_steps"),
    *("curtailed_mwh", "unserved_mwh", JUDGED, "share"),
)
_ONLY_IF_ANY = ("share", "curtailed_mwh", "unserved_mwh", "overloads", "fallback_steps")
_ALARMS = ("voltage_violations", "overloads", "fallback_steps", "unserved_mwh")
_AGAINST_NONE = ("cost", "cost_adjusted", "voltage_deviation")
_ADJUSTED = "Adjusted cost credits the change in stored energy."
_INTERVAL = "95 % interval"


def totals(run_set: RunSet, page: bool = False) -> Table:
    """Each row's totals, with their change from no control."""
    keys = _keys(run_set, page)
    money = "cost_adjusted" if "cost_adjusted" in keys else "cost"
    header = _lead(run_set, page)
    header += [heading(k, run_set.currency)._replace(under="Change" * (k == money)) for k in keys]
    rows = [
        [*_name(run_set, row, page, about=True), *(_figure(row, key) for key in keys)]
        for row in run_set.rows
    ]
    return Table("Totals", header, rows, " ".join(_notes(run_set, keys, page)))


def by_network(run_set: RunSet, page: bool = False) -> Table:
    """The same totals for each network."""
    of_the_whole = ("share", "fallback_steps", JUDGED)
    keys = [key for key in _keys(run_set, page) if key not in of_the_whole]
    rows = [
        [*_name(run_set, row, page), Cell(name), *(_figure(row, key, name) for key in keys)]
        for name in run_set.networks
        for row in run_set.rows
        if name in row.first["networks"]
    ]
    header = [*_lead(run_set, page), Heading("Network")]
    return Table("By network", header + [heading(key, run_set.currency) for key in keys], rows)


def bill(run_set: RunSet, page: bool = False) -> Table:
    """The parts of the cost, the peak, emissions, and how hard storage worked."""
    cycles = {row: _earnings(row)["cycles"].mean() for row in run_set.rows}

    def value(row: Row, key: str) -> Any:
        return cycles[row] if key == "cycles" else row.figure(key)

    parts = [f"cost_{part}" for part in COST_PARTS]
    keys = worth_showing(
        [*parts, "cost", "peak_import_mw", "emissions_t", "cycles"],
        lambda key: [value(row, key) for row in run_set.rows],
        [*parts, "emissions_t", "cycles"],
    )
    header = [*_lead(run_set, page), *(heading(key, run_set.currency) for key in keys)]
    rows = [
        [*_name(run_set, row, page), *(figure_cell(key, value(row, key)) for key in keys)]
        for row in run_set.rows
    ]
    notes = {
        "The whole cost is for energy: bought, less sold.": not set(parts) & set(keys),
        "Device costs are fuel, wear and payment for curtailment.": "cost_devices" in keys,
        "The peak is of all networks together, as the mean of a control step.": True,
        "A cycle discharges a store's whole capacity, and several stores give their mean.": (
            "cycles" in keys
        ),
    }
    return Table("The bill", header, rows, " ".join(filter(notes.__getitem__, notes)))


def earnings(run_set: RunSet, page: bool = False) -> Table | None:
    """What each device earned, with a column for each drawn row. A lone row has all its figures."""
    if len(run_set.rows) == 1:
        return earnings_of(run_set.rows[0], run_set.currency)
    columns = {row.label: _earnings(row)["earnings"] for row in run_set.drawn}
    table = pd.concat(columns, axis=1).fillna(0.0) if columns else pd.DataFrame()
    header = [Heading(label, run_set.currency or "") for label in columns]
    rows = [
        [Cell(str(device)), *(figure_cell("earnings", value) for value in values)]
        for device, *values in table.itertuples()
    ]
    return _of_devices("Each device's earnings", header, rows)


def earnings_of(row: Row, currency: str | None) -> Table | None:
    """Each device's energy, what that was worth, and its own costs."""
    table = _earnings(row)
    keys = ["given_mwh", "drawn_mwh", "energy_value", "own_cost", "earnings", "cycles"]
    if not table["own_cost"].any():
        keys = ["given_mwh", "drawn_mwh", "earnings", "cycles"]
    keys = worth_showing(keys, lambda key: table[key].tolist(), ["cycles"])
    rows = [
        [Cell(str(device)), *map(figure_cell, keys, values)]
        for device, *values in table[keys].itertuples()
    ]
    header = [heading(key, currency) for key in keys]
    return _of_devices("Each device's energy and earnings", header, rows)


def _of_devices(title: str, header: list[Heading], rows: list[list[Cell]]) -> Table | None:
    note = (
        "Earnings are a device's energy at its network's price in each step, less its own costs. "
        "Its effect on losses, the peak and limits is not counted, so earnings need not add up to "
        "a scheme's saving. A device that moved no energy is left out."
    ) + cut(min(len(rows), _MOST_DEVICES), len(rows), "earnings")
    return Table(title, [Heading("Device"), *header], rows[:_MOST_DEVICES], note) if rows else None


def means(run_set: RunSet, page: bool = False) -> Table | None:
    """Each row's means with their intervals, where there is more than one day or draw."""
    if max(row.means["samples"] for row in run_set.rows) < 2:
        return None
    unit = run_set.points[0].unit
    keys = _compared(page)
    rows = []
    for row in run_set.rows:
        found = row.means
        cells = [
            _interval(key, *(found[key + end] for end in ("", "_low", "_high"))) for key in keys
        ]
        worst = Cell(number(found["worst"], ",.4f"), str(found["worst_sample"] or ""), number=True)
        rows.append([*_name(run_set, row, page), *cells, worst, _how_often(found)])
    header = [*_lead(run_set, page), *_with_intervals(keys, run_set.currency)]
    header += [Heading("Worst objective", under=f"Worst {unit}")]
    header += [Heading(f"{unit.capitalize()}s past a limit")]
    return Table(f"Means a {unit}", header, rows, f"Each has its {_INTERVAL}. {_ADJUSTED}")


def paired(run_set: RunSet, page: bool = False) -> Table | None:
    """Each scheme less each other, on the same days or draws."""
    if max(row.means["samples"] for row in run_set.rows) < 2:
        return None
    keys = _compared(page)
    rows = []
    for point in run_set.points:
        names = {entry.scheme: scheme_label(entry.run.summary) for entry in point.entries}
        pairs: dict[tuple[str, str], dict[str, Mapping[str, Any]]] = {}
        for one in differences(point.samples, point.alike):
            pairs.setdefault((one["scheme"], one["against"]), {})[one["figure"]] = one
        for (scheme, against), found in pairs.items():
            name = f"{names[scheme]}, {point.words}" if point.words else names[scheme]
            ends = ("difference", "low", "high")
            cells = [_interval(key, *(found[key][end] for end in ends)) for key in keys]
            apart = Cell("yes" if found[JUDGED]["told_apart"] else "no")
            rows.append([Cell(name), Cell(names[against]), *cells, apart])
    if not rows:
        return None
    header = [*headings("Scheme", "Against"), *_with_intervals(keys, run_set.currency)]
    note = f"Each has its {_INTERVAL}, and below zero is better."
    note += cut(min(len(rows), _MOST_COMPARED), len(rows), "differences")
    title = f"Differences a {run_set.points[0].unit}, paired"
    return Table(title, [*header, Heading("Told apart")], rows[:_MOST_COMPARED], note)


def winners(run_set: RunSet, mark: str) -> str:
    """The sentence that explains the `mark` on the winner, if there is one."""
    meaning = "best" if run_set.comparable else "cheapest"
    best = [row for row in run_set.rows if row.best]
    rivals = [row.figure(JUDGED) for row in run_set.rows if not row.first["yardstick"]]
    if best and run_set.comparable:
        least = min(row.figure(JUDGED) for row in best)
        if any(one is not None and one < least - NOISE * abs(least) for one in rivals):
            meaning += (
                ": a lower objective does not count if it breaks more limits, or if another "
                "scheme is better in both cost and voltage deviation"
            )
    return f"{mark} marks the {meaning}." if best else ""


def cut(rows: int, count: int, table: str) -> str:
    """A sentence to append where a table shows only some of its rows."""
    more = f" These are {rows} of {count:,}; `twin export --table {table}` writes all."
    return more if count > rows else ""


def _keys(run_set: RunSet, page: bool) -> list[str]:
    keys = [key for key in _TOTALS if page or key != "v_max_pu"]
    if not run_set.comparable:
        keys.remove(JUDGED)
    optional = [*_ONLY_IF_ANY, "unbalance_max_percent"]
    return worth_showing(keys, lambda key: [row.figure(key) for row in run_set.rows], optional)


def _notes(run_set: RunSet, keys: Sequence[str], page: bool) -> Iterator[str]:
    rows = run_set.rows
    if not page:
        phrases = {scheme_label(row.first): scheme_phrase(row.scheme) for row in rows}
        if named := [f"{label}: {phrase}" for label, phrase in phrases.items() if phrase]:
            yield "; ".join(named) + "."
    if any(row.baseline for row in rows):
        yield f"{'Small figures are the change' if page else 'The change is'} from no control."
    if "cost_adjusted" in keys:
        yield _ADJUSTED
    if JUDGED in keys:
        yield "The objective weighs cost against voltage deviation, and lower is better."
    node = "phase of a bus" if "unbalance_max_percent" in keys else "bus"
    yield f"A violation is one {node} past a limit for one step."
    if "overloads" not in keys and all(row.first["cost"] is not None for row in rows):
        unrated = all(row.first["unrated"] for row in rows)
        yield "The branches are unrated." if unrated else "Nothing was overloaded."
    if "fallback_steps" not in keys and any(row.scheme != BASELINE for row in rows):
        yield "No controller needed its fallback."
    if any(len(row.runs) > 1 for row in rows):
        yield "Over the draws, counts are sums and amounts are means."
    if "share" in keys:
        reasons = dict.fromkeys(filter(None, (row.means["share_withheld"] for row in rows)))
        yield from (f"A share is withheld where {reason}." for reason in reasons)


def _settings(run_set: RunSet) -> list[str]:
    return list(dict.fromkeys(key for row in run_set.rows for key in row.settings))


def _lead(run_set: RunSet, page: bool) -> list[Heading]:
    if page:
        return headings("Setting" if run_set.swept else "Scheme")
    return [Heading("Scheme"), *map(key_in_words, _settings(run_set))]


def _name(run_set: RunSet, row: Row, page: bool, about: bool = False) -> list[Cell]:
    """The cells that say which row this is. `about` adds what only the totals say of it."""
    if not page:
        name = scheme_label(row.first) + " (incomplete)" * (not row.complete)
        values = (_setting(key, row.settings) for key in _settings(run_set))
        return [Cell(name, best=row.best and about), *values]
    phrase = scheme_phrase(row.scheme)
    if row.settings and scheme_label(row.first) not in row.label:
        phrase = scheme_label(row.first)
    notes = {
        phrase: phrase and about,
        "cannot be deployed": row.first["yardstick"] and about,
        counted(len(row.runs), "draw"): len(row.runs) > 1 and about,
        "totals incomplete": not row.complete,
        f"beaten by {listed([*map(called, row.beaten_by)])}": (
            row.beaten_by and about and not (row.scheme == BASELINE and run_set.swept)
        ),
    }
    colour = run_set.pens[row].colour if row in run_set.pens else ""
    under = "; ".join(filter(notes.__getitem__, notes))
    return [Cell(row.label, under, colour=colour, best=row.best)]


def _setting(key: str, settings: Mapping[str, Any]) -> Cell:
    """Its unit is in the column's head."""
    if key not in settings:
        return Cell(MISSING)
    value = settings[key]
    return Cell(value_in_words("", value), number=type(value) in (int, float))


def _figure(row: Row, key: str, network: str | None = None) -> Cell:
    value = row.figure(key, network)
    if key in ("voltage_violations", "overloads") and not value:
        value = shown(row.first["networks"][network] if network else row.first, key)
    change = row.change(key, network) if key in _AGAINST_NONE else None
    return replace(
        figure_cell(key, value),
        under="" if change is None else number(change, "+z.1%"),
        alarm=key in _ALARMS and bool(value) and not isinstance(value, str),
    )


def _earnings(row: Row) -> pd.DataFrame:
    """By device, as the mean over the row's runs."""
    tables = pd.concat([run.table("earnings") for run in row.runs]).drop(columns="type")
    table = tables.set_index("device").astype(float).groupby(level=0, sort=False).mean()
    is_idle = (table[["given_mwh", "drawn_mwh", "own_cost"]] == 0).all(axis=1)
    return table[~is_idle | table["cycles"].notna()]


def _compared(page: bool) -> list[str]:
    return ["cost_adjusted", *["voltage_deviation"] * page, JUDGED]


def _with_intervals(keys: Sequence[str], currency: str | None) -> list[Heading]:
    return [heading(key, currency)._replace(under=_INTERVAL) for key in keys]


def _interval(key: str, mean: float, low: float, high: float) -> Cell:
    digits = "z" + COLUMNS[key].digits.removeprefix("z")
    under = f"{number(low, digits)} to {number(high, digits)}" * (low <= high)
    return Cell(number(mean, digits), under, number=True)


def _how_often(found: Mapping[str, Any]) -> Cell:
    if not found["samples"]:
        return Cell(MISSING, number=True)
    count = round(found["violation_chance"] * found["samples"])
    return Cell(f"{count} of {found['samples']}", number=True, alarm=count > 0)
