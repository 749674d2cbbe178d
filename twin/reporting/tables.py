"""The report's tables, as plain cells."""

import json
import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from twin.analysis import Run
from twin.analysis.reading import local_times, opened
from twin.analysis.remarks import counted, listed, shown
from twin.reporting.run_set import Row, RunSet
from twin.scenario.overrides import dotted
from twin.studies.statistics import COMPARED, called
from twin.studies.variation import describe

_MOST_LISTED = 50
_MOST_COMPARED = 500
_TIME = "%Y-%m-%d %H:%M"
_COLUMNS = {
    "cost": ("Cost", ",.1f"),
    "cost_adjusted": ("Adjusted cost", ",.1f"),
    "voltage_deviation": ("Voltage deviation (pu²\u00a0h)", ",.2f"),
    "objective_adjusted": ("Objective", ",.4f"),
    "share": ("Share of oracle's gain", ".1%"),
    "voltage_violations": ("Voltage violations", ","),
    "overloads": ("Overloads", ","),
    "fallback_steps": ("Fallback steps", ","),
    "v_min_pu": ("Lowest (pu)", ".4f"),
    "v_max_pu": ("Highest (pu)", ".4f"),
    "loss_mwh": ("Losses (MWh)", ",.2f"),
    "curtailed_mwh": ("Curtailed (MWh)", ",.2f"),
    "unserved_mwh": ("Unserved (MWh)", ",.2f"),
    "stored_energy_change_mwh": ("Change in storage (MWh)", "z,.2f"),
}
_ADJUSTED = "Adjusted cost credits the change in stored energy, at its worth in electricity."
_ALARMS = ("voltage_violations", "overloads", "fallback_steps", "unserved_mwh")
_ONLY_IF_ANY = ("share", "curtailed_mwh", "unserved_mwh", "stored_energy_change_mwh")
_AGAINST_NONE = ("cost", "cost_adjusted", "voltage_deviation")


@dataclass(frozen=True)
class Cell:
    """One cell of a table. `under` is a second line in small print."""

    text: str
    under: str = ""
    number: bool = False
    alarm: bool = False
    colour: str = ""
    key: str = ""
    """The summary's name for the figure."""


@dataclass(frozen=True)
class Table:
    """A table of the report, with its title and the note under it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


def summary(run_set: RunSet) -> Table:
    """Each row's totals, with their change from no control."""
    keys = _keys(run_set)
    rows = [[_name(row), *(_figure(run_set, row, key) for key in keys)] for row in run_set.rows]
    notes = [
        f"{_ADJUSTED} The objective weighs adjusted cost against voltage deviation, and lower is "
        "better. A violation is one bus past a limit for one step, and an overload one branch."
    ]
    if any(map(run_set.baseline, run_set.rows)):
        notes.append("Small figures are the change from no control.")
    if any(len(row.runs) > 1 for row in run_set.rows):
        notes.append("Over a scheme's draws, counts are sums and amounts are means.")
    if any(row.first["yardstick"] for row in run_set.rows):
        reasons = dict.fromkeys(filter(None, (row.first["share_withheld"] for row in run_set.rows)))
        notes += [f"A share is withheld where {reason}." for reason in reasons]
    return Table("Summary", ["Scheme", *(_COLUMNS[k][0] for k in keys)], rows, " ".join(notes))


def by_network(run_set: RunSet) -> Table | None:
    """The same totals for each network, if there are several."""
    keys = [key for key in _keys(run_set) if key not in ("share", "fallback_steps")]
    rows = [
        [_name(row), Cell(name), *(_figure(run_set, row, key, name) for key in keys)]
        for name in run_set.networks
        for row in run_set.rows
        if name in row.first["networks"]
    ]
    header = ["Scheme", "Network", *(_COLUMNS[key][0] for key in keys)]
    return Table("By network", header, rows) if len(run_set.networks) > 1 else None


def _keys(run_set: RunSet) -> list[str]:
    def shows(key: str) -> bool:
        return any(abs(row.figure(key) or 0) >= 0.005 for row in run_set.rows)

    keys = [key for key in _COLUMNS if key not in _ONLY_IF_ANY or shows(key)]
    if "stored_energy_change_mwh" not in keys:
        keys.remove("cost_adjusted")
    return keys


def _name(row: Row) -> Cell:
    notes = {
        "cannot be deployed": row.first["yardstick"],
        "no control": row.first["scheme"] == "none",
        counted(len(row.runs), "draw"): len(row.runs) > 1,
        "totals incomplete": not row.complete,
        f"beaten by {listed([*map(called, row.first['beaten_by'])])}": row.first["beaten_by"],
    }
    return Cell(row.label, ", ".join(filter(notes.get, notes)), colour=row.pen.colour)


def _figure(run_set: RunSet, row: Row, key: str, network: str | None = None) -> Cell:
    value = row.figure(key, network)
    base = run_set.baseline(row)
    under = ""
    if key in ("voltage_violations", "overloads") and not value:
        value = shown(row.first["networks"][network] if network else row.first, key)
    if isinstance(value, str):
        return Cell(value, number=True, key=key)
    if key in _AGAINST_NONE and base and (before := base.figure(key, network)):
        under = _text((value - before) / abs(before), "+z.1%")
    alarm = key in _ALARMS and bool(value)
    return Cell(_text(value, _COLUMNS[key][1]), under, number=True, alarm=alarm, key=key)


def _text(value: Any, digits: str) -> str:
    missing = value is None or math.isnan(value)
    return "–" if missing else format(value, digits).replace("%", " %").replace("-", "−")


def statistics(run_set: RunSet) -> Iterator[Table]:
    """The study's intervals, where it has more than one day or draw."""
    study = run_set.study
    if len(run_set.rows) < 2 or study.means["samples"].max() < 2:
        return
    unit = study.means["paired_by"][0]
    titles = ["Objective", "Adjusted cost", "Voltage deviation (pu²\u00a0h)"]
    digits = dict(zip(COMPARED, ("z,.4f", "z,.1f", "z,.2f"), strict=True))

    def interval(key: str, mean: float, low: float, high: float) -> Cell:
        under = f"{_text(low, digits[key])} to {_text(high, digits[key])}" * (low <= high)
        return Cell(_text(mean, digits[key]), under, number=True)

    rows = []
    for row in run_set.rows:
        found = row.first["statistics"]
        means = [interval(k, found[k], found[f"{k}_low"], found[f"{k}_high"]) for k in COMPARED]
        worst = Cell(_text(found["worst"], ",.4f"), str(found["worst_sample"] or ""), number=True)
        rows.append([_name(row), *means, worst, _number(found["violation_chance"], ".0%")])
    header = ["Scheme", *titles, f"Worst {unit}'s objective", "Chance of breaking a limit"]
    yield Table(f"Means a {unit}, with 95 % intervals", header, rows, _ADJUSTED)

    pairs = study.differences.to_dict("records")
    rows = []
    for first in range(0, min(len(pairs), _MOST_COMPARED * len(COMPARED)), len(COMPARED)):
        same = pairs[first : first + len(COMPARED)]
        judged = pairs[first]
        point = describe({key: judged[key] for key in study.varied})
        rows.append(
            [
                Cell(f"{called(judged['scheme'])} less {called(judged['against'])}", point),
                *(interval(p["figure"], p["difference"], p["low"], p["high"]) for p in same),
                Cell("yes" if judged["told_apart"] else "no"),
            ]
        )
    if rows:
        note = _ADJUSTED + _cut(len(rows), len(pairs) // len(COMPARED), "differences")
        header = ["Pair", *titles, "Objectives told apart"]
        yield Table(f"Paired differences a {unit}, with 95 % intervals", header, rows, note)


def _number(value: Any, digits: str) -> Cell:
    return Cell(_text(value, digits), number=True)


def _cut(rows: int, count: int, table: str) -> str:
    more = f" These are {rows} of {count:,}; `twin export --table {table}` writes all."
    return more if count > rows else ""


def violations(run: Run) -> Table | None:
    """The buses and branches that broke a limit, if any did."""
    table = run.table("violations")
    rows = []
    for one in table.head(_MOST_LISTED).to_dict("records"):
        digits, unit = (".1f", "%") if one["kind"] == "overload" else (".4f", "pu")
        place = one["element"].replace(":", " ")
        rows.append(
            [
                Cell(f"{one['network']}, {place}", one["name"] * (f"bus {one['name']}" != place)),
                Cell(one["kind"]),
                Cell(f"{one['worst']:{digits}} {unit}", f"limit {one['limit']:g}", number=True),
                _number(one["steps"], ","),
                *(Cell(one[f"{key}_time"].strftime(_TIME)) for key in ("worst", "first", "last")),
            ]
        )
    header = ["Where", "Kind", "Worst", "Steps", "Worst at", "First", "Last"]
    note = "The worst come first." + _cut(len(rows), len(table), "violations")
    return Table("Broken limits", header, rows, note) if rows else None


def troubled_steps(run: Run) -> Table | None:
    """The steps that fell back or could not keep every limit, if any did."""
    words = {"retried": "fallback: retried", "safe": "fallback: safe set-point"}
    table = run.table("control").query("status != 'ok'")
    table = pd.concat([table[table["status"].isin(words)], table[~table["status"].isin(words)]])
    rows = [
        [Cell(time.strftime(_TIME)), Cell(words.get(status, "limits unmet")), Cell(note)]
        for time, status, note in table[["time", "status", "note"]].head(_MOST_LISTED).to_numpy()
    ]
    title = "Fallbacks and unmet limits"
    note = _cut(len(rows), len(table), "control").strip()
    return Table(title, ["Time", "Status", "The controller's reason"], rows, note) if rows else None


def events(run: Run) -> Table | None:
    """The scenario's events, if it has any."""
    table = run.table("events")
    rows = [
        [
            Cell(one["type"].replace("_", " "), f"by {counted(late, 'step')}" * bool(late)),
            Cell(one["target"] or "all"),
            *(Cell(one[key].strftime(_TIME)) for key in ("start", "end")),
        ]
        for one in table.head(_MOST_LISTED).to_dict("records")
        for late in [one["delay_steps"]]
    ]
    note = _cut(len(rows), len(table), "events").strip()
    return Table("Events", ["Event", "Target", "Start", "End"], rows, note) if rows else None


def period(run: Run) -> str:
    """A run's dates and steps, in words."""
    with opened(run) as file:
        first, last = local_times(file, file.h5["time"][()][[0, -1]])
        minutes = file.plant_step_minutes
        control = f", controlled every {minutes * file.substeps}" if file.substeps > 1 else ""
        steps = len(file.h5["time"])
    days = " to ".join(dict.fromkeys(f"{time.day} {time:%B %Y}" for time in (first, last)))
    return f"{days} · {counted(steps, 'step')} of {counted(minutes, 'minute')}{control}"


def provenance(run: Run) -> dict[str, Any]:
    """What is needed to repeat a run."""
    with opened(run) as file:
        attrs = dict(file.h5.attrs)
        plugins = json.loads(file.h5["inputs/plugins"][()])
        settings = json.loads(file.h5["inputs/scenario"][()])["settings"]
    versions = (f"{k[8:]} {v}" for k, v in attrs.items() if k.startswith("version_"))
    options = [part for plugin in plugins for part in ("--plugin", plugin["name"])]
    facts = {
        "Command": shlex.join(["twin", "run", str(run.path), *options, "--out", "again.h5"]),
        "Seed": attrs["seed"],
        "Weather": f"draw {attrs['draw']}" if attrs["draw"] else "as the scenario gives it",
        "Status": f"{run.summary['status']}, after {run.summary['seconds']['total']:,.1f} s",
        "Versions": ", ".join(versions),
        "Inputs' SHA-256": attrs["fingerprint"],
        **{f"Plugin {plugin['name']}": f"SHA-256 {plugin['sha256']}" for plugin in plugins},
    }
    given = ((key, value) for key, value in dotted(settings) if value is not None)
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given)
    return {"facts": facts, "settings": "\n".join(lines)}
