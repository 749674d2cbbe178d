"""`twin site`."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from twin.analysis.remarks import counted
from twin.errors import InputError, InputWarning
from twin.model.view import View
from twin.network import verify
from twin.planning.candidates import named_candidates
from twin.planning.runs import NEW, Runs
from twin.planning.siting import CONFIRMED, Site, Siting
from twin.plugins import Plugins, PluginSource, SchemeSpec
from twin.reporting.answer_figures import bus_map, curves
from twin.reporting.answers import OUR_PAGE, check_replaceable, write_page, write_table, write_text
from twin.runfile.outputs import check_free
from twin.scenario import Scenario, ScenarioSource
from twin.scenario.overrides import as_changes
from twin.scenario.writing import check_apart, scenario_files
from twin.studies.execution import Workers

NO_TIE = (
    "The grids have no open tie for a converter to stand on. Name pairs of buses, as in "
    "--candidates A:18+B:33."
)
_UNITS = {"sop": "MVA", "ess": "MWh"}
_NOUNS = {"sop": "converter", "ess": "battery"}
_MARK = "# Written by `twin site`: the scenario with its best site.\n"


def site(
    scenario: ScenarioSource,
    *,
    device: str,
    annual_cost: float,
    candidates: str | Iterable[Any] | None = None,
    hours: float = 2.0,
    scheme: SchemeSpec | None = None,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[dict[str, Any]]:
    """Rank sites for a new "sop" or "ess", each at its best size, best first.

    `annual_cost` is money a year for each MVA of one terminal, or each MWh. A battery lasts
    `hours`.
    """
    if device not in _UNITS:
        raise InputError(f"--device {device}: choose from {', '.join(_UNITS)}.")
    if not (0 <= annual_cost < math.inf and 0 < hours < math.inf):
        raise InputError("--annual-cost must be 0 or more, and --hours more than 0.")
    with Workers(scheduler, workers) as cluster:
        runs = Runs(
            scenario, as_changes(set), scheme, seed, Plugins(plugin), Path(), force, cluster
        )
        loaded = runs.scenario()
        if scheme is None and loaded.control.scheme == "none":
            runs.scheme = "mpc"
            loaded = runs.scenario()
        runs.folder = folder = (
            Path("results", f"{loaded.name}-site") if out is None else Path(out).expanduser()
        )
        table, report, winner = (
            folder / name for name in ("site.csv", "site.html", "scenario.toml")
        )
        check_apart(scenario, [winner])
        check_replaceable(
            {table: b",annual_saving,", report: OUR_PAGE, winner: _MARK.strip().encode()}, force
        )
        _check_scenario(loaded)
        with threadpool_limits(1):
            study = Siting(runs, loaded, device, annual_cost, hours)
            chosen = (
                named_candidates(loaded, candidates, device)
                if candidates
                else study.default_candidates()
            )
            if not chosen:
                warnings.warn(NO_TIE, InputWarning, stacklevel=2)
                return []
            sites = study.ranked(chosen)
    rows = [_row(one) | {"currency": loaded.settings.get("currency")} for one in sites]
    answer = list(_answer(loaded, sites, device))
    written = None
    if sites[0].net > 0:
        changes = {**runs.changes, f"devices.{NEW}": study.keys(sites[0].candidate, sites[0].size)}
        changes |= {"control.scheme": loaded.control.scheme, "seed": loaded.seed}
        files = scenario_files(scenario, changes, {}, folder)
        check_apart(scenario, files)
        if not winner.exists():
            check_free(files, force)
        for path, text in files.items():
            write_text(path, _MARK * (path == winner) + text)
        written = str(winner)
    else:
        winner.unlink(missing_ok=True)  # an earlier study's, which this one no longer recommends
    whole = pd.DataFrame(rows)
    write_table(table, whole.assign(buses=whole["buses"].str.join("+")))
    write_page(
        report,
        loaded.name,
        f"where a {_NOUNS[device]} pays",
        answer,
        {"Sites, best first": brief(rows, device)},
        _figures(loaded, sites, device, annual_cost),
    )
    return [row | {"answer": answer, "report": str(report), "scenario": written} for row in rows]


def brief(rows: Sequence[Mapping[str, Any]], device: str) -> pd.DataFrame:
    """The sites as a reader is shown them, with doing nothing as one of them."""
    nothing = {"buses": ["doing nothing"], "size": 0.0, "annual_saving": 0.0, "annual_net": 0.0}
    table = pd.DataFrame([*rows, nothing]).sort_values("annual_net", ascending=False, kind="stable")
    table["buses"] = table["buses"].str.join(" + ")
    table["tie_opened"] = [
        line.replace(":", " ") + " (no control)" * (not confirmed)
        if isinstance(line, str)
        else None
        for line, confirmed in zip(table["tie_opened"], table["tie_confirmed"], strict=True)
    ]
    money = f" ({rows[0]['currency']})" if rows[0]["currency"] else ""
    names = {
        "buses": "Site",
        "size": f"Size ({_UNITS[device]})",
        "annual_saving": f"Saving a year{money}",
        "annual_net": f"Net a year{money}",
        "confirmed": "Run in closed loop",
        "estimated_saving": f"Estimate on typical days{money}",
        "violations_removed": "Violations removed",
        "tie_saving": f"Closing the tie saves{money}",
        "tie_opened": "By opening",
    }
    return table[list(names)].rename(columns=names).dropna(axis=1, how="all")


def _check_scenario(scenario: Scenario) -> None:
    if scenario.control.scheme == "none":
        raise InputError(
            "--scheme none: would leave the new device idle. Choose another, such as mpc."
        )
    if NEW in scenario.devices:
        raise InputError(f"devices.{NEW}: is the name of the device that is added. Rename it.")
    verify(View.of(scenario))


def _row(site: Site) -> dict[str, Any]:
    tie = site.closed_tie
    low, high = (value - site.annual_cost for value in (site.saving_interval or [math.nan] * 3)[1:])
    return {
        "buses": site.candidate.buses,
        "size": site.size,
        "annual_saving": site.saving,
        "annual_net": site.net,
        "annual_net_low": low if math.isfinite(low) else None,
        "annual_net_high": high if math.isfinite(high) else None,
        "confirmed": site.run is not None,
        "estimated_saving": site.estimated_saving,
        "violations_removed": site.violations_removed,
        "tie": site.candidate.tie,
        "tie_saving": tie and tie.annual_saving,
        "tie_opened": tie and tie.opened,
        "tie_violations_removed": tie and tie.violations_removed,
        "tie_confirmed": tie and tie.confirmed,
    }


def _answer(scenario: Scenario, sites: Sequence[Site], device: str) -> Iterator[str]:
    money = f" {scenario.settings.get('currency') or ''}".rstrip()
    best = sites[0]
    row = _row(best)
    weight = scenario.control.cost_weight
    if best.net <= 0:
        yield (
            f"Nothing pays: at this cost, no {_NOUNS[device]} at any of "
            f"{counted(len(sites), 'site')} beats doing nothing."
        )
    else:
        yield (
            f"A {_NOUNS[device]} of {best.size:g} {_UNITS[device]} at "
            f"{' and '.join(row['buses'])} saves {best.saving:,.0f}{money} a year, which is "
            f"{best.net:,.0f} net of its cost."
        )
        if row["annual_net_low"] is not None:
            unsure = ", so it may not pay" * (row["annual_net_low"] < 0)
            yield (
                f"From the spread between days, the net saving's 95 % interval is "
                f"{row['annual_net_low']:,.0f} to {row['annual_net_high']:,.0f}{money}{unsure}."
            )
        if best.violations_removed:
            verb = "removes" if best.violations_removed > 0 else "adds"
            yield (
                f"It {verb} {abs(best.violations_removed):,} violations and overloads in the "
                "period, which are not priced."
            )
        if best.at_largest:
            yield (
                "That is the largest size tried, whose power equals the network's own peak. A "
                "larger one may pay more."
            )
    yield from _of_switching([_row(site) for site in sites], best.net, _NOUNS[device], money)
    if any(site.run and site.saving < 0.8 * site.estimated_saving for site in sites):
        yield (
            f"Scheme {scenario.control.scheme} saves well under the estimate that set the sizes, "
            "which counts money alone and knows each day ahead."
            + " It may be spending on voltages: see control.cost_weight."
            * (weight < 1)
        )
    if best.run and best.size and best.saving > 1.5 * best.estimated_saving:
        yield (
            f"The {_NOUNS[device]} saves well over the estimate of {best.estimated_saving:,.0f} "
            "that set its size, so another size may pay more."
            + " The estimate counts money alone: see control.cost_weight."
            * (weight < 1)
        )
    if scenario.clock.days < 360:
        yield (
            f"The period has {counted(scenario.clock.days, 'day')}, which is too short to stand "
            "for a year: each yearly figure is scaled up from it."
        )


def _of_switching(
    rows: Sequence[Mapping[str, Any]], best_net: float, noun: str, money: str
) -> Iterator[str]:
    ties = [row for row in rows if row["tie_opened"] and row["tie_confirmed"]]
    if not ties:
        return
    tie = max(ties, key=lambda row: row["tie_saving"])
    if tie["tie_saving"] <= 0:
        yield "Just closing a tie saves nothing."
        return
    removed = tie["tie_violations_removed"]
    limits = (
        f", and {'removes' if removed > 0 else 'adds'} {abs(removed):,} violations and overloads"
    )
    yield (
        f"Just closing the tie between {' and '.join(tie['buses'])}, and opening "
        f"{tie['tie_opened'].replace(':', ' ')}, saves {tie['tie_saving']:,.0f}{money} a year "
        f"at no cost{limits * bool(removed)}."
    )
    if tie["tie_saving"] > best_net > 0:
        yield f"If protection and fault levels allow it, closing the tie beats a {noun}."


def _benefits(site: Site) -> Iterator[tuple[float, float, bool]]:
    """Size, saving, and whether that is the closed loop's."""
    yield from ((size, saving, False) for size, saving in sorted(site.curve.items()))
    if site.run is not None:
        yield site.size, site.saving, True


def _figures(scenario: Scenario, sites: Sequence[Site], device: str, cost: float) -> dict[str, Any]:
    money = f"Net a year ({scenario.settings.get('currency') or 'currency'})"
    ends = [[(at.network, at.index) for at in site.candidate.terminals] for site in sites]
    values = {
        end: site.net for site, own in zip(sites[::-1], ends[::-1], strict=True) for end in own
    }
    links = [(f"no. {rank}", own) for rank, own in enumerate(ends[:10], start=1)]
    benefit = pd.DataFrame(
        {
            "panel": title,
            "quantity": quantity,
            "label": " + ".join(site.candidate.buses),
            "x": size,
            "value": saving - paid * size,
            "ringed": ringed,
        }
        for title, quantity, paid in (
            ("Net of its cost", money, cost),
            ("Before its cost", money.replace("Net", "Saving"), 0),
        )
        for site in sites[:CONFIRMED]
        for size, saving, ringed in _benefits(site)
    )
    caption = (
        "For the best few sites. A line is the estimate on typical days that set the size, and a "
        "ring is what the closed loop really saved, which decides the rank."
    )
    return {
        "map": bus_map(
            scenario.networks,
            values,
            links,
            (
                "The sites",
                "Numbered by rank, and coloured by what they net. Squares are substations.",
                money,
            ),
        ),
        "benefit": curves(
            "Benefit against size", caption, benefit, f"Size ({_UNITS[device]})", point=True
        ),
    }
