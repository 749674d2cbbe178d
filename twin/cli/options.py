"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from twin.errors import InputError

Scenario = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML file, its folder, a built-in name or a run file."),
]
Scheme = Annotated[
    str | None,
    Option(metavar="NAME", help="A name in `twin list`, or FILE.py:CLASS for one of your own."),
]
Seed = Annotated[int | None, Option(metavar="N", help="Keys every random draw.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, as in control.scenarios=200."),
]
Plugin = Annotated[
    list[Path] | None,
    Option(metavar="FILE.py", help="Run this file, for its devices and controllers."),
]
Simulator = Annotated[
    list[str] | None,
    Option(metavar="NAME=MODULE:CLASS", help="The code behind a scenario's mosaik simulator."),
]
Remote = Annotated[
    bool, Option("--remote-controller", help="Run the controller as a process of its own.")
]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and nothing else.")]


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """The `set` argument for these `--set` options. Call it inside `respond`: it can refuse."""
    from twin.scenario.overrides import parse_assignments

    return parse_assignments(texts or ())


def simulators(texts: list[str] | None) -> dict[str, str]:
    """The same for `simulator` and `--simulator`."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, code = text.partition("=")
        if ":" not in code or name in found:
            raise InputError(
                f"--simulator {text}: write NAME=MODULE:CLASS, as csv=mosaik_csv:CSV, once a name."
            )
        found[name] = code
    return found
