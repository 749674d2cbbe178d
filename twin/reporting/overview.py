"""The figures of a set of runs: its totals side by side, and the choice among all the others."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import altair as alt
import pandas as pd
from altair.utils.schemapi import debug_mode

from twin.analysis.figures import ACROSS, SINGLE, build
from twin.analysis.figures.style import (
    GREY,
    HEIGHT,
    INK,
    WIDTH,
    Figure,
    chart_of,
    figure,
    pens,
    tips,
)
from twin.analysis.figures.subject import scheme_label, subjects_of
from twin.reporting.run_set import Row, RunSet
from twin.studies.variation import describe

_MOST_ROWS = 40
_COST = "Cost (currency)"
_DEVIATION = "Voltage deviation (pu² h)"
_QUANTITIES = {"cost": (_COST, ",.0f"), "voltage_deviation": (_DEVIATION, ",.1f")}
_OWN_COLOUR = alt.Color("colour:N", scale=None)


def totals(run_set: RunSet) -> Figure | None:
    """Each row's cost and voltage deviation, in total and by network."""
    rows = [row for row in run_set.rows if row.first["v_min_pu"]]
    names = run_set.networks
    if not 1 < len(rows) <= _MOST_ROWS:
        return None
    marks = {r.label: "yardstick" * r.first["yardstick"] for r in rows}
    marks |= {r.label: "base" for r in rows if r.first["scheme"] == "none"}
    marks = {} if run_set.study.varied else marks

    def panels() -> Iterator[Any]:
        for network in [None, *names] if len(names) > 1 else names:
            for key, (quantity, digits) in _QUANTITIES.items():
                table = pd.DataFrame(
                    {
                        "label": row.label + ", incomplete" * (not row.complete),
                        "colour": row.pen.colour,
                        "mark": marks.get(row.label, ""),
                        "value": row.figure(key, network),
                    }
                    for row in rows
                )
                title = f"{network or 'All networks'}: {key.replace('_', ' ')}"
                if table["value"].notna().any():
                    yield _dots(table.dropna(), quantity, digits).properties(title=title)

    return figure(
        "Cost and voltage deviation",
        "Further left is better. The axes do not start at zero.",
        panels(),
        "The grey line is no control." * ("base" in marks.values()),
        "The dashed line is the yardstick." * ("yardstick" in marks.values()),
        "A dot is the mean over the draws." * any(len(row.runs) > 1 for row in rows),
    )


def _dots(table: pd.DataFrame, quantity: str, digits: str) -> Any:
    low = table["value"].min()
    high = table["value"].max()
    span = max(high - low, abs(high) / 200, 1e-6)
    x = alt.X("value:Q", title=quantity).axis(tickCount=4, labelFlush=False)
    x = x.scale(
        domain=[low - 0.06 * span, low + span],
        range=[0, {"expr": "width - 60"}],
        nice=False,
        zero=False,
    )
    base = chart_of(table).encode(x=x)
    y = _labels(table)
    rules = base.transform_filter("datum.mark != ''").mark_rule(
        strokeDash={"expr": "datum.mark == 'base' ? [1, 0] : [4, 3]"}, opacity=0.6
    )
    text = alt.Text("value:Q", format=digits)
    return alt.layer(
        rules.encode(color=_OWN_COLOUR),
        base.mark_circle(size=110, opacity=1).encode(
            y=y, color=_OWN_COLOUR, tooltip=tips("label", value=("value", ",.7~r"))
        ),
        base.mark_text(align="left", dx=9, stroke="white", strokeWidth=4).encode(y=y, text=text),
        base.mark_text(align="left", dx=9, color=INK).encode(y=y, text=text),
    ).properties(width=WIDTH - 60, height=20 * len(table) + 4)


def _labels(table: pd.DataFrame) -> Any:
    y = alt.Y("label:N", title=None).scale(domain=list(table["label"]))
    return y.axis(ticks=False, domain=False, grid=True, labelLimit=170, labelPadding=6)


def differences(run_set: RunSet) -> Figure | None:
    """From the study's own paired differences."""
    found = run_set.study.differences.query("against == 'none' and low <= high")
    if run_set.study.varied or found.empty:
        return None
    rows = {r.first["scheme"]: r for r in run_set.rows}
    unit = run_set.study.means["paired_by"][0]
    found = found.assign(
        label=[rows[scheme].label for scheme in found["scheme"]],
        colour=[rows[scheme].pen.colour for scheme in found["scheme"]],
    )

    def panel(key: str, title: str, quantity: str) -> Any:
        table = found.loc[found["figure"] == key, ["label", "colour", "difference", "low", "high"]]
        base = chart_of(table).encode(y=_labels(table), color=_OWN_COLOUR)
        x = {"title": quantity, "scale": {"padding": 10}, "axis": {"tickCount": 4}}
        shown = tips("label", **{k: (k, ",.4~r") for k in ("difference", "low", "high")})
        return alt.layer(
            chart_of({"low": [0]}).mark_rule(color=GREY).encode(x=alt.X("low:Q", **x)),
            base.mark_rule(strokeWidth=2.5).encode(x=alt.X("low:Q", **x), x2=alt.X2("high:Q")),
            base.mark_circle(size=90, opacity=1).encode(
                x=alt.X("difference:Q", **x), tooltip=shown
            ),
        ).properties(title=title, width=WIDTH - 60, height=22 * len(table) + 4)

    return figure(
        "Against no control, with 95 % intervals",
        f"The mean difference a {unit}, each being paired with itself under no control. A bar that "
        "crosses the grey line cannot be told from it.",
        [
            panel("cost_adjusted", "Adjusted cost", _COST),
            panel("voltage_deviation", "Voltage deviation", _DEVIATION),
            panel("objective_adjusted", "Objective, with adjusted cost", "Objective (1)"),
        ],
    )


def sweep(run_set: RunSet) -> Figure | None:
    """Cost and voltage deviation against each varied key, and against each other."""
    rows = [row for row in run_set.rows if row.complete]
    keys = run_set.study.varied
    if not keys or len(rows) < 2:
        return None
    table = pd.DataFrame(
        {"label": row.label, "scheme": scheme_label(row.first)}
        | {key: row.figure(key) for key in _QUANTITIES}
        for row in rows
    )
    schemes = {scheme_label(row.first): row.first["scheme"] for row in rows}
    colours = [pen.colour for pen in pens(schemes.values())]
    colour = alt.Color("scheme:N", title=None).scale(domain=list(schemes), range=colours)
    shown = tips("label", cost=("cost", ",.1f"), voltage_deviation=("voltage deviation", ",.2f"))

    def axis(channel: Any, key: str) -> Any:
        return channel(f"{key}:Q", title=_QUANTITIES[key][0]).scale(zero=False, padding=12)

    def panels() -> Iterator[Any]:
        for along in keys:
            points = [row.first["varied"] for row in rows]
            values = [point[along] for point in points]
            if not all(type(value) in (int, float) for value in values):
                values = [
                    describe({along: value}).removeprefix(along).lstrip(" =") for value in values
                ]
            others = [describe({k: v for k, v in point.items() if k != along}) for point in points]
            kind = "N" if isinstance(values[0], str) else "Q"
            x = alt.X(f"x:{kind}", title=along, sort=None).axis(labelAngle=0, labelOverlap=True)
            lines = chart_of(table.assign(x=values, others=others)).mark_line(point=True)
            lines = lines.encode(
                x=x.scale(zero=False, padding=10, nice=False) if kind == "Q" else x, color=colour
            )
            for key in _QUANTITIES:
                yield lines.encode(y=axis(alt.Y, key), detail="others:N", tooltip=shown).properties(
                    title=f"{key.replace('_', ' ').capitalize()} by {along}"
                )
        dots = chart_of(table).mark_circle(size=80, opacity=0.85)
        yield dots.encode(
            x=axis(alt.X, "cost"), y=axis(alt.Y, "voltage_deviation"), color=colour, tooltip=shown
        ).properties(title="Cost against voltage deviation")

    return figure(
        "Across the sweep",
        "A line joins points that differ only in the key on its axis. Point at a dot to name it.",
        (panel.properties(width=WIDTH, height=HEIGHT + 30) for panel in panels()),
    )


OVERVIEW: dict[str, Callable[[RunSet], Figure | None]] = {
    "sweep": sweep,
    "totals": totals,
    "differences": differences,
}

FIGURES = (*OVERVIEW, *ACROSS, *SINGLE)


def figures_of(run_set: RunSet, names: Collection[str]) -> dict[str, Figure]:
    """Those of `names` that have something to show. A figure of one run takes the first."""
    with debug_mode(False):
        found = {name: OVERVIEW[name](run_set) for name in names if name in OVERVIEW}
    runs = [row.runs[0] for row in run_set.drawn]
    labels = [row.label for row in run_set.drawn]
    with subjects_of(runs, labels) as subjects:
        # Runs of other dates would squeeze each other to the ends of the axis.
        together = [one for one in subjects if one.minutes[0] == subjects[0].minutes[0]]
        drawn = build(together, [name for name in names if name not in OVERVIEW])
    return {name: figure for name, figure in found.items() if figure} | drawn


def figures_of_row(row: Row, names: Collection[str]) -> dict[str, Figure]:
    """Those of the named figures that the row's first run has something to show in."""
    with subjects_of(row.runs[:1], [row.label]) as subjects:
        return build(subjects, names)
