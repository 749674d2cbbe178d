"""`twin run` and `twin resume`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import twin
from twin.cli.analysing import summary_lines
from twin.cli.options import (
    Force,
    Json,
    Plugin,
    Remote,
    Scenario,
    Scheme,
    Seed,
    Set,
    Simulator,
    assignments,
    simulators,
)
from twin.cli.output import respond


def run(
    scenario: Scenario,
    scheme: Scheme = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    simulator: Simulator = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The run file. By default one in results/.")
    ] = None,
    force: Force = False,
    remote_controller: Remote = False,
    as_json: Json = False,
) -> None:
    """Simulate a scenario under one scheme."""

    def work() -> Mapping[str, Any]:
        keys = assignments(set)
        return twin.run(
            scenario,
            scheme=scheme,
            seed=seed,
            set=keys,
            plugin=plugin or (),
            simulator=simulators(simulator),
            out=out,
            force=force,
            remote_controller=remote_controller,
        ).summary

    respond(work, summary_lines, as_json)


def resume(
    file: Annotated[Path, Argument(metavar="FILE", help="The run file.")],
    plugin: Plugin = None,
    remote_controller: Remote = False,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    respond(
        lambda: twin.resume(file, plugin=plugin or (), remote_controller=remote_controller).summary,
        summary_lines,
        as_json,
    )
