"""`twin hosting`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from twin.analysis.remarks import counted, listed
from twin.errors import InputError, choices
from twin.model.grid import Terminal
from twin.model.view import View
from twin.network import System, verify
from twin.network.hindsight import hindsight, uncontrolled
from twin.planning.candidates import bus_named
from twin.planning.capacity import Capacity, Headroom
from twin.planning.controlled_capacity import Trial, controlled_capacities
from twin.planning.runs import Runs
from twin.plugins import Plugins, PluginSource, SchemeSpec
from twin.process.progress import progress_bar
from twin.reporting.answer_figures import bus_map, curves
from twin.reporting.answers import OUR_PAGE, check_replaceable, write_page, write_table
from twin.scenario import Scenario, ScenarioSource
from twin.scenario.overrides import as_changes
from twin.studies.execution import Workers

_TYPES = {"pv": "pv", "wind": "wind", "load": "injection"}


def hosting(
    scenario: ScenarioSource,
    *,
    series: str,
    buses: str | Iterable[str] | None = None,
    scheme: SchemeSpec | None = None,
    curtailment: float = 0.0,
    type: str | None = None,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[dict[str, Any]]:
    """For each bus, the largest new plant that follows `series` and breaks no limit that held.

    `type` is "pv", "wind" or "load", and by default what the scenario uses the series for. With a
    `scheme`, the closed loop is run, and may curtail the share `curtailment` of the new energy.
    """
    with Workers(scheduler, workers) as cluster:
        runs = Runs(
            scenario,
            as_changes(set),
            scheme or "none",
            seed,
            Plugins(plugin),
            Path(),
            force,
            cluster,
        )
        loaded = runs.scenario()
        runs.folder = (
            Path("results", f"{loaded.name}-hosting") if out is None else Path(out).expanduser()
        )
        table, report = (runs.folder / f"hosting.{suffix}" for suffix in ("csv", "html"))
        check_replaceable({table: b",capacity_mw,binding,", report: OUR_PAGE}, force)
        kind = _checked_type(loaded, series, type, buses, curtailment)
        verify(View.of(loaded))
        named = buses.split(",") if isinstance(buses, str) else buses
        rows = _uncontrolled(
            loaded,
            series,
            kind,
            None if named is None else [bus_named(loaded, one) for one in named],
        )
        trials: dict[str, list[Trial]] = {}
        if loaded.control.scheme != "none":
            plant = {"type": _TYPES[kind], "series": series} | (
                {"curtailable": True} if curtailment else {}
            )
            trials = _under_the_scheme(runs, loaded, rows, plant, curtailment)
    answer = list(_answer(loaded, rows, kind, series))
    shown = pd.DataFrame(rows)
    write_table(table, shown)
    write_page(
        report,
        loaded.name,
        "hosting capacity",
        answer,
        {"By bus, the weakest first": brief(rows)},
        _figures(loaded, rows, trials),
    )
    return [row | {"answer": answer, "report": str(report)} for row in rows]


def brief(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The buses as a reader is shown them: the weakest first, and no column that says nothing."""
    table = pd.DataFrame(rows).astype({"capacity_mw": float})
    table = table.sort_values("capacity_mw", kind="stable")
    table["what_binds"] = [_in_words(row) for row in table.to_dict("records")]
    is_named = (table["name"] != "") & (table["name"] != table["bus"].str.rpartition(":")[2])
    keys = ["bus", *["name"] * bool(is_named.any()), "capacity_mw"]
    keys += ["uncontrolled_mw"] * ("uncontrolled_mw" in table) + ["what_binds"]
    return table[keys + ["steps_already_broken"] * bool(table["steps_already_broken"].any())]


def _in_words(row: Mapping[Any, Any]) -> str:
    element = row["element"] if isinstance(row["element"], str) else ""
    return str(row["binding"]).replace(element, element.replace(":", " "))


def _checked_type(
    scenario: Scenario, series: str, given: str | None, buses: Any, curtailment: float
) -> str:
    if series not in scenario.series:
        raise InputError(f"--series {series}: there is none. {choices(series, scenario.series)}")
    forecast = scenario.series[series].forecast
    kind = given or {"any": "wind"}.get(forecast.kind, forecast.kind)
    if kind not in _TYPES:
        raise InputError(f"--type {kind}: choose from {', '.join(_TYPES)}.")
    if (
        forecast.day_ahead.max() > (5 if kind == "load" else 1.05)
        or forecast.day_ahead.min() < -0.05
    ):
        raise InputError(
            f"--series {series}: runs from {forecast.day_ahead.min():.3g} to "
            f"{forecast.day_ahead.max():.3g}, and must be per unit. "
            'Give it `normalise = "peak"`.'
        )
    controlled = scenario.control.scheme != "none"
    if not 0 <= curtailment < 1 or (curtailment and (kind == "load" or not controlled)):
        raise InputError(
            "--curtailment: is a share from 0 to below 1, for pv or wind under a --scheme."
        )
    if controlled and buses is None:
        raise InputError("--scheme: takes about ten runs for each bus. Choose some with --buses.")
    return kind


def _uncontrolled(
    scenario: Scenario, series: str, kind: str, buses: Sequence[Terminal] | None
) -> list[dict[str, Any]]:
    system = System(hindsight(scenario))
    values, injections = uncontrolled(system)
    shape = -values[series][0] if kind == "load" else values[series][0].clip(0, 1)
    if buses is None:
        buses = [
            Terminal(name, "bus", bus)
            for name, flow in system.networks.items()
            for bus in flow.tables.node_of
        ]
    rows = []
    with progress_bar("Hosting capacity", len(buses)) as advance, threadpool_limits(1):
        headrooms = {
            name: Headroom(system, name, values, injections)
            for name in {at.network for at in buses}
        }
        for at in buses:
            headroom = headrooms[at.network]
            found = headroom.capacity(at.index, shape)
            found = found._replace(element=found.element and f"{at.network}:{found.element}")
            name = scenario.networks[at.network].net.bus["name"][at.index]
            row = {
                "bus": str(at),
                "name": "" if pd.isna(name) else str(name),
                **_described(scenario, found),
            }
            rows.append(row | {"steps_already_broken": headroom.broken_steps(at.index)})
            advance()
    return rows


def _described(scenario: Scenario, found: Capacity) -> dict[str, Any]:
    time = None if found.step is None else scenario.plant_clock.local(found.step)
    where = f" at {found.element}" * bool(found.element) + (
        f" on {time:%Y-%m-%d %H:%M}" if time else ""
    )
    return {
        "capacity_mw": found.capacity_mw if math.isfinite(found.capacity_mw) else None,
        "binding": found.kind + where,
        "limit": found.kind,
        "element": found.element,
        "time": time and time.isoformat(),
    }


def _under_the_scheme(
    runs: Runs,
    scenario: Scenario,
    rows: list[dict[str, Any]],
    plant: Mapping[str, Any],
    share: float,
) -> dict[str, list[Trial]]:
    """Replace each row's capacity. Where nothing binds with no control, nothing is run."""
    least_mw = min(System(View.of(scenario)).base_mw.values()) / 10
    guesses = {
        row["bus"]: max(row["capacity_mw"], least_mw)
        for row in rows
        if row["capacity_mw"] is not None
    }
    found = controlled_capacities(runs, plant, guesses, share)
    for row in rows:
        row["uncontrolled_mw"] = row["capacity_mw"]
        if row["bus"] in found:
            row.update(_described(scenario, found[row["bus"]][0]))
    return {bus: trials for bus, (_, trials) in found.items()}


def _answer(
    scenario: Scenario, rows: Sequence[Mapping[str, Any]], kind: str, series: str
) -> Iterator[str]:
    scheme = scenario.control.scheme
    under = "With no control" if scheme == "none" else f"Under scheme {scheme}"
    plant = f"new {'load' if kind == 'load' else 'generation'} that follows {series}"
    bound = sorted(
        (row for row in rows if row["capacity_mw"] is not None), key=lambda row: row["capacity_mw"]
    )
    if not bound:
        yield f"{under}, no limit binds on {plant}."
    else:
        least = bound[0]
        most = f", and up to {bound[-1]['capacity_mw']:,.3f} MW at {bound[-1]['bus']}" * (
            len(bound) > 1
        )
        yield (
            f"{under}, the grid takes {least['capacity_mw']:,.3f} MW of {plant} at "
            f"{'its weakest bus, ' * (len(bound) > 1)}{least['bus']}{most}."
        )
        yield (
            f"At {least['bus']}, what binds is {_in_words(least)}. Each capacity is for that one "
            "plant alone."
        )
    for row in bound:
        if row.get("uncontrolled_mw") is not None:
            yield (
                f"At {row['bus']}, control is worth "
                f"{row['capacity_mw'] - row['uncontrolled_mw']:+,.3f} MW."
            )
    if broken := sum(row["steps_already_broken"] > 0 for row in rows):
        yield (
            f"With no control, a voltage limit is already broken at "
            f"{counted(broken, 'bus', 'buses')} in some steps. "
            "The capacities ignore a limit while it is broken, so a new plant may make that worse."
        )
    asked = dict.fromkeys(bus_named(scenario, row["bus"]).network for row in rows)
    if unrated := [n for n in asked if scenario.networks[n].net.line["max_i_ka"].isna().any()]:
        yield (
            f"Lines in {listed(unrated)} have no rating, so their overloads are not counted. Near "
            "a substation, the real capacity is likely to be far lower."
        )
    if any(scenario.networks[name].phases == 3 for name in asked):
        yield "The new plant is spread equally over all the phases that its bus has."
    if scenario.clock.days < 360:
        yield f"The period has {counted(scenario.clock.days, 'day')}. A whole year may allow less."
    if scenario.events and scheme == "none":
        yield "The scenario's events are left out."


def _figures(
    scenario: Scenario, rows: Sequence[Mapping[str, Any]], trials: Mapping[str, list[Trial]]
) -> dict[str, Any]:
    places = {row["bus"]: bus_named(scenario, row["bus"]) for row in rows}
    values = {
        (places[row["bus"]].network, places[row["bus"]].index): row["capacity_mw"]
        for row in rows
        if row["capacity_mw"] is not None
    }
    caption = "Squares are substations. The strongest tenth of the buses share the top colour."
    tried = pd.DataFrame(
        {
            "panel": "Curtailment",
            "quantity": "Curtailed (%)",
            "label": bus,
            "x": one.size_mw,
            "value": 100 * one.curtailed_share,
        }
        for bus, own in trials.items()
        for one in own
    )
    return {
        "map": bus_map(scenario.networks, values, [], ("Where it fits", caption, "Capacity (MW)")),
        "sizes": curves(
            "The sizes tried", "Each dot is one closed-loop run.", tried, "Size (MW)", point=True
        ),
    }
