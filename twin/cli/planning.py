"""`twin plan`, `calibrate`, `hosting` and `site`."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import twin
from twin.cli.options import Force, Json, Plugin, Scenario, Scheme, Seed, Set, assignments
from twin.cli.output import printed, respond
from twin.cli.studying import Scheduler, Workers
from twin.errors import InputError

Folder = Annotated[Path | None, Option(metavar="DIR", help="By default a folder in results/.")]
_MOST_PRINTED = 20


def plan(
    scenario: Scenario,
    out: Annotated[Path, Option(metavar="FILE", help="A .xlsx, .csv or .html file.")],
    scheme: Scheme = None,
    day: Annotated[
        str | None, Option(metavar="DATE", help="By default the scenario's first.")
    ] = None,
    soc: Annotated[
        list[str] | None,
        Option(metavar="DEVICE=SHARE", help="A state of charge at the day's start."),
    ] = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Plan one day from its forecasts alone."""

    def work() -> Any:
        try:
            shares = {name: float(text) for name, text in _pairs("--soc", soc).items()}
        except ValueError:
            raise InputError("--soc: write DEVICE=SHARE, as in Battery=0.4.") from None
        common = {"seed": seed, "set": assignments(set), "plugin": plugin or (), "force": force}
        return twin.plan(scenario, out=out, scheme=scheme, day=day, soc=shares, **common)  # type: ignore[arg-type]

    respond(
        work, lambda found: [*found["answer"], *(f"Wrote {one}" for one in found["files"])], as_json
    )


def calibrate(
    scenario: Scenario,
    measurements: Annotated[Path, Option(metavar="FILE", help="Recorded voltages and powers.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the corrected scenario and a report.")],
    map: Annotated[
        list[str] | None,
        Option(metavar="HEADER=NAME", help="Rename a column, as in 'U 18=N:18:vm_pu'."),
    ] = None,
    set: Set = None,
    plugin: Plugin = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit a scenario's grids to recorded measurements."""
    respond(
        lambda: twin.calibrate(
            scenario,
            measurements=measurements,
            out=out,
            map=_pairs("--map", map),
            set=assignments(set),
            plugin=plugin or (),
            force=force,
        ),
        lambda found: [
            *found["answer"],
            "",
            f"Scenario: {found['scenario']}",
            f"Report: {found['report']}",
        ],
        as_json,
    )


def hosting(
    scenario: Scenario,
    series: Annotated[str, Option(metavar="NAME", help="The series that the new plant follows.")],
    buses: Annotated[list[str] | None, Option(metavar="A,B", help="By default all.")] = None,
    scheme: Scheme = None,
    curtailment: Annotated[
        float, Option(metavar="SHARE", help="How much of the new energy a scheme may curtail.")
    ] = 0.0,
    type: Annotated[
        str | None, Option(metavar="pv|wind|load", help="By default what the series is used for.")
    ] = None,
    out: Folder = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    force: Force = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find the largest new plant that each bus can take."""

    def lines(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
        from twin.api.hosting import brief
        from twin.reporting.answers import as_table

        yield from (*rows[0]["answer"], "")
        yield from (*printed(as_table("", brief(rows).head(_MOST_PRINTED))), "")
        if len(rows) > _MOST_PRINTED:
            yield f"These are the lowest {_MOST_PRINTED} of {len(rows):,}. The report has all."
        yield f"Report: {rows[0]['report']}"

    respond(
        lambda: twin.hosting(
            scenario,
            series=series,
            buses=",".join(buses) if buses else None,
            scheme=scheme,
            curtailment=curtailment,
            type=type,
            out=out,
            seed=seed,
            set=assignments(set),
            plugin=plugin or (),
            force=force,
            scheduler=scheduler,
            workers=workers,
        ),
        lines,
        as_json,
    )


def site(
    scenario: Scenario,
    device: Annotated[str, Option(metavar="sop|ess", help="What is to be placed.")],
    annual_cost: Annotated[
        float, Option(metavar="N", help="Money a year for each MVA of one terminal, or each MWh.")
    ],
    candidates: Annotated[
        list[str] | None,
        Option(
            metavar="A+B,C+D",
            help="Pairs of buses, or buses. By default the open ties, or screened buses.",
        ),
    ] = None,
    hours: Annotated[float, Option(metavar="H", help="A battery's MWh over its MW.")] = 2.0,
    scheme: Scheme = None,
    out: Folder = None,
    seed: Seed = None,
    set: Set = None,
    plugin: Plugin = None,
    force: Force = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Rank the sites for a new converter or battery, each at its best size."""

    def lines(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
        from twin.api.site import NO_TIE, brief
        from twin.reporting.answers import as_table

        if not rows:
            yield NO_TIE
            return
        yield from (*rows[0]["answer"], "", *printed(as_table("", brief(rows, device))), "")
        if rows[0]["scenario"]:
            yield f"Scenario: {rows[0]['scenario']}"
        yield f"Report: {rows[0]['report']}"

    respond(
        lambda: twin.site(
            scenario,
            device=device,
            annual_cost=annual_cost,
            candidates=candidates,
            hours=hours,
            scheme=scheme,
            out=out,
            seed=seed,
            set=assignments(set),
            plugin=plugin or (),
            force=force,
            scheduler=scheduler,
            workers=workers,
        ),
        lines,
        as_json,
    )


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        key, _, value = text.rpartition("=")
        if not key or key in pairs:
            raise InputError(f"{option} {text}: write it as NAME=VALUE, once for each name.")
        pairs[key] = value
    return pairs
