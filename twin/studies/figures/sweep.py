"""A sweep's results against each other, and against each setting that is a quantity."""

from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.columns import COLUMNS
from twin.analysis.figures import Choice
from twin.analysis.figures.style import (
    GREY,
    HEIGHT,
    INK,
    MUTED,
    WIDTH,
    Figure,
    Pen,
    chart_of,
    figure,
    in_money,
    tips,
)
from twin.analysis.remarks import scheme_label
from twin.studies.run_set import Row, RunSet
from twin.studies.statistics import BASELINE
from twin.studies.wording import is_quantity, key_in_words, value_in_words

_KEYS = ("cost_adjusted", "voltage_deviation")
_TALL = HEIGHT + 70
_NARROWEST = 270
"""Labels are placed so that they stay apart on a phone."""
_OWN_COLOUR = alt.Color("colour:N", scale=None)
_NO_CONTROL = "none: no control"


def sweep(run_set: RunSet, choice: Choice) -> Figure | None:
    """Cost against voltage deviation, and each of them along each quantity that was varied."""
    rows = [row for row in run_set.rows if row.complete and row.figure("cost") is not None]
    varied = [row for row in rows if row.settings]
    if len(varied) < 2:
        return None
    keys = list(dict.fromkeys(key for row in varied for key in row.settings))
    along = [key for key in keys if is_quantity(key, [row.settings.get(key) for row in varied])]
    # Colour tells the sites, or whatever else is not on the first axis.
    coloured = [key for key in keys if key not in along[:1]] if along else []
    table = pd.DataFrame(_point(row, varied, keys, coloured) for row in rows)
    legend = _legend(table)
    table["colour"] = [legend.get(name, Pen(MUTED[0])).colour for name in table["series"]]
    if along and len(legend.keys() - {_NO_CONTROL}) > 1:  # what the colour says, a label need not
        short = [value_in_words(along[0], row.settings.get(along[0])) for row in rows]
        table["text"] = table["text"].where(
            (table["series"] == _NO_CONTROL) | (table["best"] == 1), short
        )
    titles = {
        "cost_adjusted": in_money("Adjusted cost", run_set.currency),
        "voltage_deviation": "Voltage deviation (pu² h)",
    }

    def panels() -> Iterator[Any]:
        yield _trade_off(table, titles)
        for key in along:
            own = table.assign(
                x=[row.settings.get(key, np.nan) for row in rows],
                path=[_values(row, varied, [k for k in keys if k != key]) for row in rows],
            )
            yield from (_along(own, key, figure_key, titles[figure_key]) for figure_key in _KEYS)

    winner = "best" if run_set.comparable else "cheapest"
    return figure(
        "Across the sweep",
        f"Lower is better on every axis of results. The ring marks the {winner}.",
        panels(),
        "A line joins points that differ only in the quantity on its axis." * bool(along),
        "A label that finds no room is left out: point at a dot to name it.",
        legend=legend,
        dots=list(legend),
    )


def _point(
    row: Row, varied: Sequence[Row], keys: Sequence[str], coloured: Sequence[str]
) -> dict[str, Any]:
    is_baseline = row.scheme == BASELINE and any(one.scheme != BASELINE for one in varied)
    return {
        "label": row.label,
        "text": "no control" if is_baseline else _values(row, varied, keys),
        "series": _NO_CONTROL if is_baseline else _values(row, varied, coloured, named=True),
        "best": int(row.best),
        **{key: row.figure(key) for key in _KEYS},
    }


def _values(row: Row, varied: Sequence[Row], keys: Sequence[str], named: bool = False) -> str:
    """A row's values of some keys, after its scheme if the sweep has several."""
    schemes = {one.scheme for one in varied} - {BASELINE}
    parts = [scheme_label(row.first)] * (
        len(schemes) > 1 or (row.scheme not in schemes and bool(schemes))
    )
    for key in keys:
        if key in row.settings:
            parts.append(
                f"{key_in_words(key).name}: " * named + value_in_words(key, row.settings[key])
            )
    return ", ".join(parts)


def _legend(table: pd.DataFrame) -> dict[str, Pen]:
    """Empty of series if there are more than colours, which then tell nothing."""
    names = [name for name in dict.fromkeys(table["series"]) if name not in (_NO_CONTROL, "")]
    legend = {_NO_CONTROL: Pen(GREY)} if _NO_CONTROL in {*table["series"]} else {}
    if len(names) <= len(MUTED):
        legend |= {name: Pen(colour) for name, colour in zip(names, MUTED, strict=False)}
    return legend


def _ends(values: pd.Series) -> list[float]:
    margin = max(0.14 * (values.max() - values.min()), 1e-4 * values.abs().max(), 1e-9)
    return [float(values.min() - margin), float(values.max() + margin)]


def _result_axis(channel: Any, table: pd.DataFrame, key: str, title: str) -> Any:
    axis = channel(f"{key}:Q", title=title).axis(tickCount=5)
    return axis.scale(domain=_ends(table[key]), nice=False, zero=False)


def _dots(table: pd.DataFrame, x: Any, y: Any) -> list[Any]:
    base = chart_of(table).encode(x=x, y=y)
    shown = tips("label", **{key: (COLUMNS[key].name, ",.2f") for key in _KEYS})
    return [
        base.mark_circle(size=60, opacity=1).encode(color=_OWN_COLOUR, tooltip=shown),
        base.transform_filter("datum.best").mark_point(
            size=190, color=INK, strokeWidth=1.4, opacity=1
        ),
    ]


def _trade_off(table: pd.DataFrame, titles: dict[str, str]) -> Any:
    x = _result_axis(alt.X, table, _KEYS[0], titles[_KEYS[0]])
    y = _result_axis(alt.Y, table, _KEYS[1], titles[_KEYS[1]])
    layers = _dots(table, x, y)
    for (align, dx, dy), own in _placed(table).items():
        weight = {"expr": "datum.best ? 'bold' : 'normal'"}
        labels = chart_of(table.iloc[own]).mark_text(align=align, dx=dx, dy=dy, fontWeight=weight)
        layers.append(labels.encode(x=x, y=y, text="text:N", color=_OWN_COLOUR))
    title = "Cost against voltage deviation"
    return alt.layer(*layers).properties(title=title, width=WIDTH, height=_TALL)


def _placed(table: pd.DataFrame) -> dict[tuple[str, int, int], list[int]]:
    """The rows by where their labels go. The best is placed first, and always."""
    x = np.interp(table[_KEYS[0]], _ends(table[_KEYS[0]]), [0, _NARROWEST])
    y = np.interp(table[_KEYS[1]], _ends(table[_KEYS[1]]), [_TALL, 0])
    boxes = [(left - 3, left + 3, top - 3, top + 3) for left, top in zip(x, y, strict=True)]
    sides = [(side, dx, dy) for dy in (0, -10, 10) for side, dx in (("left", 10), ("right", -10))]
    placed: dict[tuple[str, int, int], list[int]] = {}
    for place in np.argsort(-table["best"].to_numpy(), kind="stable").tolist():
        length = 5.8 * len(table["text"].iloc[place])
        free = []
        for side, dx, dy in sides:
            left = x[place] + dx - length * (side == "right")
            box = (left, left + length, y[place] + dy - 5, y[place] + dy + 5)
            if box[0] >= 0 and box[1] <= _NARROWEST and not any(_overlap(box, b) for b in boxes):
                free.append(((side, dx, dy), box))
        if free:
            boxes.append(free[0][1])
            placed.setdefault(free[0][0], []).append(place)
        elif table["best"].iloc[place]:
            placed.setdefault(sides[int(x[place] > _NARROWEST / 2)], []).append(place)
    return placed


def _overlap(one: Sequence[float], other: Sequence[float]) -> bool:
    return one[0] < other[1] and other[0] < one[1] and one[2] < other[3] and other[2] < one[3]


def _along(table: pd.DataFrame, key: str, result: str, title: str) -> Any:
    name, unit, _ = key_in_words(key)
    points = table.dropna(subset="x")
    x = alt.X("x:Q", title=f"{name} ({unit})" if unit else name)
    x = x.scale(
        domain=[points["x"].min(), points["x"].max()], zero=False, padding=14, nice=False
    ).axis(tickCount=6)
    y = _result_axis(alt.Y, table, result, title)
    lines = chart_of(points).mark_line(strokeWidth=1.7)
    layers = [lines.encode(x=x, y=y, color=_OWN_COLOUR, detail="path:N"), *_dots(points, x, y)]
    if len(points) < len(table):
        baseline = chart_of(table[table["x"].isna()]).mark_rule(color=GREY, strokeWidth=1.7)
        layers.insert(0, baseline.encode(y=y))
    heading = f"{COLUMNS[result].name} by {name if name[1:] != name[1:].lower() else name.lower()}"
    return alt.layer(*layers).properties(title=heading, width=WIDTH, height=_TALL)
