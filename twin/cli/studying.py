"""`twin compare` and `twin sweep`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import twin
from twin.cli.options import Json, Plugin, Scenario, Seed, Set, Simulator, assignments, simulators
from twin.cli.output import FAILED, fail, respond
from twin.cli.study_tables import study_lines

if TYPE_CHECKING:
    from twin.studies import Study

Runs = Annotated[
    int | None,
    Option(metavar="N", help="Use N draws of the error models, not the recorded data."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder for the runs. By default results/NAME.")
]
Force = Annotated[bool, Option("--force", help="Repeat every run, replacing its file.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on your own Dask cluster: tcp://HOST:8786.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Runs at a time here. By default one for each core.")
]


def _schemes(default: str) -> Any:
    return Option(
        metavar="A,B,C", help=f"Names in `twin list`, or FILE.py:CLASS. By default {default}."
    )


def compare(
    scenario: Scenario,
    schemes: Annotated[list[str] | None, _schemes("none,1,2,3,4")] = None,
    runs: Runs = None,
    out: Out = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    simulator: Simulator = None,
    force: Force = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run several schemes on the same weather, and say which did best."""
    _respond(
        lambda: twin.compare(
            scenario,
            schemes=",".join(schemes) if schemes else None,
            runs=runs,
            out=out,
            seed=seed,
            set=assignments(set),
            plugin=plugin or (),
            simulator=simulators(simulator),
            force=force,
            scheduler=scheduler,
            workers=workers,
        ),
        as_json,
    )


def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B,C",
            help="A key and its values. Several make a grid. In K1,K2=[A1,A2],[B1,B2] two keys "
            "move together.",
        ),
    ] = None,
    schemes: Annotated[list[str] | None, _schemes("the scenario's")] = None,
    runs: Runs = None,
    out: Out = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    simulator: Simulator = None,
    force: Force = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run a scenario over a grid of settings, into one table."""
    _respond(
        lambda: twin.sweep(
            scenario,
            vary=vary or (),
            schemes=",".join(schemes) if schemes else None,
            runs=runs,
            out=out,
            seed=seed,
            set=assignments(set),
            plugin=plugin or (),
            simulator=simulators(simulator),
            force=force,
            scheduler=scheduler,
            workers=workers,
        ),
        as_json,
    )


def _respond(conduct: Callable[[], "Study"], as_json: bool) -> None:
    """The runs that finished are printed even if others failed."""
    study: Study

    def work() -> list[dict[str, Any]]:
        nonlocal study
        study = conduct()
        return study.summaries

    respond(work, lambda _: study_lines(study), as_json)
    if study.failures:
        fail(FAILED, *study.failures)
