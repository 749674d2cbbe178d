"""A study's rows as differences from a baseline, on axes that start from it."""

from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import pandas as pd

from twin.analysis.columns import COLUMNS, heading, number
from twin.analysis.figures import Choice
from twin.analysis.figures.style import GREY, INK, WIDTH, Figure, chart_of, figure, in_money, tips
from twin.analysis.remarks import scheme_phrase
from twin.studies import statistics
from twin.studies.run_set import Row, RunSet
from twin.studies.statistics import BASELINE, JUDGED

_MOST_ROWS = 20
_ROW_HEIGHT = 33
_UNDRAWN = "#9db4c8"
_OWN_COLOUR = alt.Color("colour:N", scale=None)


def totals(run_set: RunSet, choice: Choice) -> Figure | None:
    """Each row's change in cost and voltage deviation, in total or in the chosen networks."""
    return _against_a_baseline(run_set, choice.networks or [None], "Cost and voltage deviation")


def by_network(run_set: RunSet, choice: Choice) -> Figure | None:
    """The same in each network, if there are several."""
    if len(run_set.networks) < 2:
        return None
    return _against_a_baseline(run_set, choice.networks or run_set.networks, "Each network")


def _against_a_baseline(
    run_set: RunSet, networks: Sequence[str | None], subject: str
) -> Figure | None:
    whole = [row for row in run_set.rows if row.complete and row.first["v_min_pu"]]
    if len(whole) < 2:
        return None
    pairs = [(row, row.baseline) for row in whole if row.baseline]
    against = "no control"
    if not pairs or len(pairs) < sum(row.scheme != BASELINE for row in whole):
        pairs = [(row, whole[0]) for row in whole[1:]]
        against = whole[0].label
    shown = [pair for place, pair in enumerate(pairs) if place < _MOST_ROWS or pair[0].best]
    adjusted = any(row.figure("stored_energy_change_mwh") for row in whole)
    tables = {
        f"{network or 'All networks'}: {COLUMNS[key].name.lower()}": table
        for network in networks
        for key in ("cost_adjusted" if adjusted else "cost", "voltage_deviation")
        if len(table := pd.DataFrame(_changes(run_set, shown, key, network)))
    }
    every = [0.0, *(value for table in tables.values() for value in table["value"])]
    x = alt.X("value:Q", title=[f"Change from {against} (%)", "below zero is better"])
    x = x.scale(domain=[min(*every, -1), max(*every, 1)], nice=True).axis(tickCount=5, grid=False)
    return figure(
        f"{subject} against {against}",
        "All panels have the same axis, so equal bars are equal shares.",
        (_bars(table, x).properties(title=title) for title, table in tables.items()),
        "A bar is the mean over the draws." * any(len(row.runs) > 1 for row in whole),
        "Runs with incomplete totals are left out." * (len(whole) < len(run_set.rows)),
        f"These are the first {len(shown)} of {len(pairs)}." * (len(shown) < len(pairs)),
    )


def _changes(
    run_set: RunSet, pairs: Sequence[tuple[Row, Row]], key: str, network: str | None
) -> Iterator[dict[str, Any]]:
    unit = heading(key, run_set.currency).unit
    for row, base in pairs:
        own = row.figure(key, network)
        before = base.figure(key, network)
        if own is not None and before:
            share = (own - before) / abs(before)
            amount = f"{number(own - before, '+z,.0f' if abs(before) > 1000 else '+z,.1f')} {unit}"
            text = f"{number(share, '+z.1%')} ({amount.strip()})".replace("-", "−")
            yield _named(run_set, row) | {"value": 100 * share, "text": text}


def _named(run_set: RunSet, row: Row) -> dict[str, Any]:
    phrase = scheme_phrase(row.scheme) * (not run_set.swept)
    return {
        "label": f"{row.label}: {phrase}" if phrase else row.label,
        "colour": run_set.pens[row].colour if row in run_set.pens else _UNDRAWN,
        "best": int(row.best),
    }


def _bars(table: pd.DataFrame, x: Any) -> Any:
    rows, texts = _labelled_rows(table)
    bars = rows.transform_calculate(top="datum.k + 0.56", foot="datum.k + 0.86", zero="0")
    bars = bars.mark_rect().encode(
        x=x,
        x2="zero:Q",
        y=_y(table, "top"),
        y2="foot:Q",
        color=_OWN_COLOUR,
        tooltip=tips("label", "text"),
    )
    return _layered(table, [_zero_ticks(table, x), bars, *texts])


def _y(table: pd.DataFrame, field: str) -> Any:
    return alt.Y(f"{field}:Q", axis=None).scale(domain=[len(table), 0], nice=False)


def _labelled_rows(table: pd.DataFrame) -> tuple[Any, list[Any]]:
    """A row has its label and figure above its mark, which leaves the whole width to the axis."""
    rows = chart_of(table.assign(k=range(len(table))))
    above = rows.transform_calculate(top="datum.k + 0.36").encode(y=_y(table, "top"))
    look = {"color": INK, "fontWeight": {"expr": "datum.best ? 'bold' : 'normal'"}}
    figures_width = 6.2 * table["text"].str.len().max()
    room = {"expr": f"width - {figures_width} * height / {_ROW_HEIGHT * len(table)}"}
    return rows, [
        above.mark_text(align="left", limit=room, **look).encode(x=alt.value(0), text="label:N"),
        above.mark_text(align="right", **look).encode(x=alt.value("width"), text="text:N"),
    ]


def _zero_ticks(table: pd.DataFrame, x: Any) -> Any:
    """The line of no change, broken where the labels are."""
    edges = {"top": [k + 0.52 for k in range(len(table))], "value": 0}
    ticks = chart_of(edges).transform_calculate(foot="datum.top + 0.4")
    return ticks.mark_rule(color=GREY).encode(x=x, y=_y(table, "top"), y2="foot:Q")


def _layered(table: pd.DataFrame, layers: Sequence[Any]) -> Any:
    return alt.layer(*layers).properties(width=WIDTH, height=_ROW_HEIGHT * len(table))


def differences(run_set: RunSet, choice: Choice) -> Figure | None:
    """The paired differences from no control, with their intervals."""
    point = run_set.points[0]
    rows = {row.scheme: row for row in run_set.rows}
    found = [
        one
        for one in ([] if run_set.swept else statistics.differences(point.samples, point.alike))
        if one["against"] == BASELINE and one["low"] <= one["high"]
    ]

    def panel(key: str, quantity: str) -> Any:
        table = pd.DataFrame(
            _named(run_set, rows[one["scheme"]])
            | {"value": one["difference"], "low": one["low"], "high": one["high"]}
            | {"text": number(one["difference"], "+z" + COLUMNS[key].digits.removeprefix("z"))}
            for one in found
            if one["figure"] == key
        )
        table["text"] = table["text"].str.replace("-", "−")
        axis = {"title": [quantity, "below zero is better"], "scale": {"padding": 10}}
        axis["axis"] = {"tickCount": 4, "grid": False}
        x = alt.X("value:Q", **axis)
        marks, texts = _labelled_rows(table)
        marks = marks.transform_calculate(top="datum.k + 0.72")
        marks = marks.encode(y=_y(table, "top"), color=_OWN_COLOUR)
        shown = tips("label", **{k: (k, ",.4~r") for k in ("value", "low", "high")})
        layers = [
            _zero_ticks(table, x),
            marks.mark_rule(strokeWidth=2.5).encode(x=alt.X("low:Q", **axis), x2="high:Q"),
            marks.mark_circle(size=80, opacity=1).encode(x=x, tooltip=shown),
        ]
        return _layered(table, [*layers, *texts]).properties(title=COLUMNS[key].name)

    change = f"Change a {point.unit}"
    quantities = {
        "cost_adjusted": in_money(change, run_set.currency),
        "voltage_deviation": f"{change} (pu² h)",
        JUDGED: change,
    }
    return figure(
        "Against no control, with 95 % intervals",
        f"The mean difference a {point.unit}, each being paired with itself under no control. A "
        "bar that crosses the grey mark cannot be told from it.",
        (panel(key, quantity) for key, quantity in quantities.items() if found),
    )
