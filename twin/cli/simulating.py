"""`twin run` and `twin resume`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import twin
from twin.cli.options import Force, Json, Plugin, Scenario, Scheme, Seed, Set, assignments
from twin.cli.output import respond, table

_FIGURES = {
    "cost": "cost",
    "voltage_deviation": "voltage deviation",
    "loss_mwh": "loss MWh",
    "v_min_pu": "lowest pu",
    "v_max_pu": "highest pu",
    "voltage_violations": "violations",
    "overloads": "overloads",
}


def run(
    scenario: Scenario,
    scheme: Scheme = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The run file. By default one in results/.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate a scenario under one scheme."""

    def work() -> Mapping[str, Any]:
        keys = assignments(set)
        return twin.run(
            scenario, scheme=scheme, seed=seed, set=keys, plugin=plugin or (), out=out, force=force
        ).summary

    respond(work, summary_lines, as_json)


def resume(
    file: Annotated[Path, Argument(metavar="FILE", help="The run file.")],
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    respond(lambda: twin.resume(file, plugin=plugin or ()).summary, summary_lines, as_json)


def summary_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    yield (
        f"Scheme {summary['scheme']}: {summary['status']}, {summary['steps']} steps in "
        f"{summary['seconds']['total']:.1f} s, {summary['fallback_steps']} of them fallbacks."
    )
    yield ""
    rows = [*summary["networks"].items()]
    rows += [("total", summary)] if len(rows) > 1 else []
    figures = ([name, *(of[key] for key in _FIGURES)] for name, of in rows)
    yield from table(["network", *_FIGURES.values()], figures)
    yield ""
    yield f"Run file: {summary['file']}"
