"""`twin check`, `inspect`, `init` and `list`: what comes before a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import twin
from twin.cli.inspection import inspection_lines, record_lines
from twin.cli.options import (
    Json,
    Plugin,
    Scenario,
    Scheme,
    Seed,
    Set,
    Simulator,
    assignments,
    simulators,
)
from twin.cli.output import cell, respond, table
from twin.errors import InputError
from twin.process.shell import command_line


def check(
    scenario: Scenario,
    scheme: Scheme = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    simulator: Simulator = None,
    as_json: Json = False,
) -> None:
    """Show how a scenario is understood, or all that is wrong with it."""

    def work() -> dict[str, Any]:
        keys = assignments(set)
        return twin.check(
            scenario,
            scheme=scheme,
            seed=seed,
            set=keys,
            plugin=plugin or (),
            simulator=simulators(simulator),
        )

    respond(work, _check_lines, as_json)


def _key(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def inspect(
    file: Annotated[
        str,
        Argument(metavar="FILE", help="A series or grid file, or a grid's name such as ieee33."),
    ],
    day: Annotated[str | None, _key("DATE", "Also show this day's values.")] = None,
    column: Annotated[str | None, _key("NAME", "Show only this column.")] = None,
    sheet: Annotated[str | None, _key("NAME", "The sheet, or the file in a zip.")] = None,
    timezone: Annotated[str | None, _key("ZONE", "The clock of the file's times.")] = None,
    time_column: Annotated[list[str] | None, _key("NAME", "Each column of the time.")] = None,
    stamp: Annotated[str | None, _key("start|middle|end", "What a time marks.")] = None,
    where: Annotated[list[str] | None, _key("COLUMN=VALUE", "Keep only these rows.")] = None,
    date_order: Annotated[str | None, _key("dmy|mdy|ymd", "How to read 03/04.")] = None,
    decimal: Annotated[str | None, _key(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _key("NAME", "Such as cp1250 or gbk.")] = None,
    quantity: Annotated[str | None, _key("KIND", "power, energy or running_total.")] = None,
    gaps: Annotated[str | None, _key("zero|hold", "What no value means.")] = None,
    as_json: Json = False,
) -> None:
    """Show how a series or a grid is read. The options are those of a scenario's series."""

    def work() -> dict[str, Any]:
        return twin.inspect(
            file,
            day=day,
            column=column,
            sheet=sheet,
            timezone=timezone,
            time_column=time_column[0] if time_column and len(time_column) == 1 else time_column,
            stamp=stamp,
            where=_conditions(where) if where else None,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            quantity=quantity,
            gaps=gaps,
        )

    respond(work, inspection_lines, as_json)


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Made if it is not there.")],
    sample: Annotated[
        bool, Option("--sample", help="The tutorials' grid file and month of series instead.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a commented scenario that runs as it is."""

    def lines(written: dict[str, str]) -> list[str]:
        scenario = written["scenario"]
        return [f"Wrote {scenario} and its data. Next: twin run {command_line(scenario)}"]

    respond(lambda: {"scenario": str(twin.init(folder, sample=sample))}, lines, as_json)


def list_installed(plugin: Plugin = None, as_json: Json = False) -> None:
    """List the devices, schemes and built-in scenarios."""
    respond(lambda: twin.list(plugin=plugin or ()), _list_lines, as_json)


def _conditions(texts: list[str]) -> dict[str, list[Any]]:
    """A column that is named several times keeps the rows with any of those values."""
    wanted: dict[str, list[Any]] = {}
    for column, value in map(_condition, texts):
        wanted.setdefault(column, []).append(value)
    return wanted


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--where {text}: write COLUMN=VALUE, as in area=DK2.")
    return column.strip(), value.strip()


def _check_lines(found: dict[str, Any]) -> Iterator[str]:
    time = found["time"]
    yield (
        f"{found['name']}: {time['steps']} steps of {time['step_minutes']} minutes from "
        f"{time['start']} ({time['timezone']}), scheme {found['scheme']}, seed {found['seed']}."
    )
    if time["plant_steps"] != time["steps"]:
        yield f"The plant takes {time['plant_steps']} steps of {time['plant_step_minutes']} min."
    networks = [{"network": name, **entry} for name, entry in found["networks"].items()]
    details = [
        [{"network": network["network"], **row} for network in networks for row in network.pop(key)]
        for key in ("other_elements", "voltage_bands")
    ]
    series = [{"series": name, **entry} for name, entry in found["series"].items()]
    devices = [{"device": name, **entry} for name, entry in found["devices"].items()]
    for records in (networks, *details, series, devices, found["events"]):
        if records:
            yield ""
            yield from record_lines(records)
    yield ""
    yield "No errors found."


def _list_lines(found: dict[str, Any]) -> Iterator[str]:
    def about(entry: dict[str, Any]) -> str:
        return f"BROKEN: {entry['error']}" if "error" in entry else entry["description"]

    yield "Devices"
    for name, entry in found["devices"].items():
        yield f"  {name}: {about(entry)}"
        rows = (
            [key, "required" if p["required"] else _toml(p["default"]), p["description"]]
            for key, p in entry.get("parameters", {}).items()
        )
        yield from (f"      {line}" for line in table([""] * 3, rows))
    for key, title in (("schemes", "Schemes"), ("scenarios", "Built-in scenarios")):
        yield f"\n{title}"
        rows = ([name, about(entry)] for name, entry in found[key].items())
        yield from (f"  {line}" for line in table([""] * 2, rows))


def _toml(default: Any) -> str:
    return str(default).lower() if isinstance(default, bool) else cell(default)
