"""`twin plan`."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from twin.analysis.remarks import counted
from twin.errors import InputError
from twin.model.view import View
from twin.network import verify
from twin.planning.day_plan import DayPlan, plan_day
from twin.plugins import Plugins, PluginSource, SchemeSpec
from twin.reporting.answers import write_page, write_table
from twin.reporting.day_plan import by_step, ranges_in_words, schedule_figure
from twin.reporting.spreadsheets import write_workbook
from twin.runfile.outputs import check_free, drafted
from twin.scenario import Scenario, ScenarioSource, load_scenario

_TABLES = ("schedules", "ranges", "risks")


def plan(
    scenario: ScenarioSource,
    *,
    out: str | PathLike[str] | None = None,
    scheme: SchemeSpec | None = None,
    day: date | str | None = None,
    soc: Mapping[str, float] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    force: bool = False,
) -> dict[str, Any]:
    """Plan one day, by default the scenario's first, from its forecasts alone.

    `soc` has the states of charge at its start. `out` is a .xlsx, .csv or .html file.
    """
    paths = _paths(None if out is None else Path(out).expanduser())
    check_free(paths, force)
    plugins = Plugins(plugin)
    loaded = load_scenario(
        scenario, set=set, scheme=scheme, seed=seed, plugins=plugins, forecasts_only=True
    )
    controller = plugins.controller(loaded.control.scheme)
    if controller.needs_foresight:
        raise InputError(f"--scheme {loaded.control.scheme}: needs the future. Choose another.")
    verify(View.of(loaded))
    number = _day_number(loaded, day)
    found = plan_day(loaded, controller, number, soc or {})
    low, mean, high = found.cost_interval
    summary = {
        "day": str(loaded.clock.local(loaded.clock.steps_of(number).start).date()),
        "scheme": loaded.control.scheme,
        "forecast_cost": found.forecast_cost,
        "expected_cost": mean,
        "cost_low": low,
        "cost_high": high,
    }
    answer = list(_answer(loaded, summary, found))
    if paths:
        _write(paths, loaded, found, summary, answer)
    tables = {name: _records(getattr(found, name)) for name in _TABLES}
    return summary | {"answer": answer, "files": [*map(str, paths)]} | tables


def _paths(out: Path | None) -> list[Path]:
    if out is None:
        return []
    if out.suffix.lower() not in (".xlsx", ".csv", ".html"):
        raise InputError(f"{out}: must end in .xlsx, .csv or .html.")
    others = ("ranges", "risks", "summary") if out.suffix.lower() == ".csv" else ()
    return [out, *(out.with_stem(f"{out.stem}-{name}") for name in others)]


def _day_number(scenario: Scenario, day: date | str | None) -> int:
    clock = scenario.clock
    try:
        number = 0 if day is None else (date.fromisoformat(str(day)) - clock.start).days
    except ValueError:
        raise InputError(f"--day {day}: write a date, such as {clock.start}.") from None
    if not 0 <= number < clock.days:
        raise InputError(
            f"--day {day}: the scenario has {counted(clock.days, 'day')} from {clock.start}. "
            "Choose one of them, or set time.start."
        )
    return number


def _answer(scenario: Scenario, summary: Mapping[str, Any], found: DayPlan) -> Iterator[str]:
    money = f" {scenario.settings.get('currency') or ''}".rstrip()
    yield (
        f"Under scheme {summary['scheme']}, {summary['day']} is expected to cost "
        f"{summary['expected_cost']:,.0f}{money}."
    )
    if summary["cost_high"] > summary["cost_low"]:
        yield (
            f"With a chance of 90 %, the cost lies between {summary['cost_low']:,.0f} and "
            f"{summary['cost_high']:,.0f}. If the forecast comes true, it is "
            f"{summary['forecast_cost']:,.0f}."
        )
    else:
        yield "No series has an error model, so costs and risks are those of the forecast alone."
    if any(network.demand_charge for network in scenario.networks.values()):
        yield "The month's demand charge is not in these costs."
    if found.risks.empty:
        yield "No limit is at risk."
        return
    worst = found.risks.iloc[0]
    yield (
        f"If the set-points are held whatever happens, a limit is at risk in "
        f"{counted(found.risks['time'].nunique(), 'step')}. The likeliest is {worst['kind']} at "
        f"{worst['network']} {worst['element'].replace(':', ' ')} at {worst['time']:%H:%M}, on "
        f"{worst['chance']:.0%} of the drawn days. Intraday control would lower these chances."
    )


def _write(
    paths: list[Path],
    scenario: Scenario,
    found: DayPlan,
    summary: Mapping[str, Any],
    answer: list[str],
) -> None:
    tables = {name: getattr(found, name) for name in _TABLES}
    tables["summary"] = pd.DataFrame([{**summary, "answer": " ".join(answer)}])
    kind = paths[0].suffix.lower()
    if kind == ".csv":
        for path, table in zip(paths, tables.values(), strict=True):
            write_table(path, table)
    elif kind == ".xlsx":
        with drafted(paths[0], force=True) as draft:
            write_workbook({name: [table] for name, table in tables.items()}, draft)
    else:
        titled = {
            "At risk": found.risks,
            "Schedules: power is + into the grid, and charge is at the step's end": by_step(
                found.schedules
            ),
            "Operating ranges by error bin": ranges_in_words(found.ranges),
        }
        write_page(
            paths[0],
            scenario.name,
            f"the plan for {summary['day']}",
            answer,
            titled,
            {"schedules": schedule_figure(found.schedules, scenario.clock.step_h)},
        )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON-safe rows."""
    if table.empty:
        return []
    table = table.assign(time=table["time"].map(pd.Timestamp.isoformat))
    return table.astype(object).where(table.notna(), None).to_dict("records")
