"""The report's tables of one run."""

import json
from typing import Any

import pandas as pd

from twin.analysis import Run
from twin.analysis.columns import Cell, Table, headings
from twin.analysis.printed import limit_text, place_of
from twin.analysis.reading import local_times, members, opened
from twin.analysis.remarks import counted
from twin.process.shell import command_line
from twin.reporting.study_tables import cut
from twin.scenario.overrides import dotted

_MOST_LISTED = 50
_TIME = "%Y-%m-%d %H:%M"


def violations(run: Run) -> Table | None:
    """The buses and branches that broke a limit, if any did."""
    table = run.table("violations")
    rows = []
    for one in table.head(_MOST_LISTED).to_dict("records"):
        rows.append(
            [
                Cell(place_of(one)),
                Cell(one["kind"]),
                Cell(limit_text(one["kind"], one["worst"]), f"limit {one['limit']:g}", number=True),
                Cell(f"{one['steps']:,}", number=True),
                *(Cell(one[f"{key}_time"].strftime(_TIME)) for key in ("worst", "first", "last")),
            ]
        )
    header = headings("Where", "Kind", "Worst", "Steps", "Worst at", "First", "Last")
    note = "The worst come first." + cut(len(rows), len(table), "violations")
    return Table("Broken limits", header, rows, note) if rows else None


def suspect_meters(run: Run) -> Table | None:
    """The voltage meters that the controller stopped believing, if there were any."""
    rows = []
    with opened(run) as file:
        times = local_times(file)[:: file.substeps]
        for name, group in members(file, "control/networks").items():
            suspect = group["suspect"][: file.control_steps_done] == 1
            for place in suspect.any(axis=0).nonzero()[0]:
                when = times[suspect[:, place]]
                rows.append(
                    [
                        Cell(f"{name} bus {group['bus'][place]}"),
                        Cell(f"{len(when):,}", number=True),
                        *(Cell(time.strftime(_TIME)) for time in when[[0, -1]]),
                    ]
                )
    header = headings("Meter", "Control steps", "First", "Last")
    note = "Each disagreed with the other meters, and was left out while it did."
    note += cut(min(len(rows), _MOST_LISTED), len(rows), "learned")
    return Table("Meters not believed", header, rows[:_MOST_LISTED], note) if rows else None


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
    note = cut(len(rows), len(table), "control").strip()
    header = headings("Time", "Status", "The controller's reason")
    return Table(title, header, rows, note) if rows else None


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
    note = cut(len(rows), len(table), "events").strip()
    return (
        Table("Events", headings("Event", "Target", "Start", "End"), rows, note) if rows else None
    )


def period(run: Run) -> str:
    """A run's dates and steps, in words."""
    with opened(run) as file:
        first, last = local_times(file, file.h5["time"][()][[0, -1]])
        minutes = file.plant_step_minutes
        control = (
            f", controlled every {minutes * file.substeps} minutes" if file.substeps > 1 else ""
        )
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
        "Command": command_line("twin", "run", str(run.path), *options, "--out", "again.h5"),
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
