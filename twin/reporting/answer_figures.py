"""The figures of plans, calibrations and planning studies."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, islice
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.layout import tree_layout
from twin.analysis.figures.style import (
    BLUE,
    GREY,
    HEIGHT,
    INK,
    MOST_PANELS,
    PALETTE,
    WIDTH,
    Figure,
    Pen,
    chart_of,
    figure,
    tips,
)
from twin.model.grid import Network
from twin.runfile import topology

_MOST_LABELS = 80


def bus_map(
    networks: Mapping[str, Network],
    values: Mapping[tuple[str, int], float],
    links: Sequence[tuple[str, Sequence[tuple[str, int]]]],
    words: tuple[str, str, str],
) -> Figure | None:
    """Each network with `values` as the colours of buses, and named `links` between buses.

    `words` are the figure's title, its caption and the legend's title.
    """
    title, caption, quantity = words
    finite = [value for value in values.values() if np.isfinite(value)] or [0.0]
    ends = [min(finite), float(np.quantile(finite, 0.9))]
    colour = alt.Color("value:Q", title=quantity).scale(scheme="viridis", domain=ends, clamp=True)

    def panels() -> Iterator[Any]:
        for name, network in networks.items():
            buses, wires, is_map = _drawing(network.net)
            buses["value"] = [values.get((name, bus), np.nan) for bus in buses.index]
            scale = {"zero": False, "padding": 22, "nice": False}
            place = {
                "x": alt.X("x:Q", axis=None, scale=scale),
                "y": alt.Y("y:Q", axis=None, scale=scale),
            }
            span = {**place, "x2": "x2:Q", "y2": "y2:Q"}
            dots = chart_of(buses).encode(**place)
            layers = [
                chart_of(wires).mark_rule(color="#9aa1ab").encode(**span),
                dots.mark_circle(color="#9aa1ab", size=14),
                dots.transform_filter("datum.slack").mark_square(color=INK, size=160),
                dots.transform_filter("isValid(datum.value)")
                .mark_circle(size=float(np.clip(9000 / len(buses), 20, 130)), opacity=1)
                .encode(color=colour, tooltip=tips("bus", value=(quantity, ",.4~r"))),
            ]
            if len(buses) <= _MOST_LABELS:
                room = {"expr": f"width / {buses['x'].nunique()} > 13 ? 1 : 0"}
                numbers = dots.mark_text(dy=13, fontSize=9, color=GREY, opacity=room, limit=60)
                layers.append(numbers.encode(text="bus:N"))
            if named := _links_in(name, buses, links):
                ties = chart_of(pd.DataFrame(named, columns=["label", "x", "y", "x2", "y2"]))
                middle = ties.transform_calculate(
                    x="(datum.x + datum.x2) / 2", y="(datum.y + datum.y2) / 2"
                )
                layers.append(
                    ties.mark_rule(color=BLUE, strokeDash=[6, 3], strokeWidth=2).encode(**span)
                )
                middle = middle.encode(**place, text="label:N")
                look: dict[str, Any] = {"dy": -13, "fontWeight": "bold"}
                layers.append(middle.mark_text(stroke="white", strokeWidth=4, aria=False, **look))
                layers.append(middle.mark_text(color=BLUE, **look))
            rows = buses["y"].nunique()
            yield alt.layer(*layers).properties(
                title=name, height=480 if is_map else min(50 * rows + 40, 600)
            )

    return figure(title, caption, panels(), wide=True)


def _links_in(
    name: str, buses: pd.DataFrame, links: Sequence[tuple[str, Sequence[tuple[str, int]]]]
) -> list[tuple[Any, ...]]:
    found = []
    for label, ends in links:
        own = [buses.loc[bus, ["x", "y"]].tolist() for network, bus in ends if network == name]
        if own:
            found.append((label, *own[0], *own[-1]))
    return found


def _drawing(net: Any) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Buses and closed branches: on their coordinates if there are many, or as a diagram."""
    buses = pd.DataFrame(topology.bus_columns(net), index=net.bus.index)[
        ["name", "slack", "x", "y"]
    ]
    buses["bus"] = np.where(buses["name"] == "", buses.index.astype(str), buses["name"])
    ends = []
    for columns in (topology.branch_columns(net), topology.ties(net)[1]):
        closed = columns["open"] == 0
        ends.append(
            np.column_stack(
                [buses.index.get_indexer(columns[key][closed]) for key in ("from_bus", "to_bus")]
            )
        )
    edges = np.concatenate(ends)
    is_map = len(buses) > _MOST_LABELS and bool(buses[["x", "y"]].notna().all(axis=None))
    if not is_map:
        places = tree_layout(len(buses), edges.tolist(), np.flatnonzero(buses["slack"]).tolist())
        buses[["x", "y"]] = places * [1, -1]
    points = buses[["x", "y"]].to_numpy()
    wires = pd.DataFrame(points[edges].reshape(-1, 4), columns=["x", "y", "x2", "y2"])
    return buses.drop(columns="name"), wires, is_map


def curves(title: str, caption: str, table: pd.DataFrame, along: str, **mark: Any) -> Figure | None:
    """A panel for each `panel` of the table, with a line of `value` against `x` for each `label`.

    A row that is `ringed` is drawn as a ring and not joined, and one that is `held` as a step.
    """
    if table.empty:
        return None
    table = table.dropna(subset="value")
    labels = list(dict.fromkeys(table["label"]))
    legend = {label: Pen(colour) for label, colour in zip(labels, cycle(PALETTE))}
    table = table.assign(
        colour=[legend[label].colour for label in table["label"]],
        **{key: table.get(key, False) for key in ("ringed", "held")},
    )

    def panels() -> Iterator[Any]:
        for name, own in table.groupby("panel", sort=False):
            channels = {
                "x": alt.X("x:Q", title=along).scale(nice=False, padding=6).axis(tickCount=8),
                "y": alt.Y("value:Q", title=own["quantity"].iloc[0].split("\n")),
                "color": alt.Color("colour:N", scale=None),
                "detail": "label:N",
                "tooltip": tips("label", x=(along, ",.4~r"), value=("value", ",.4~r")),
            }
            shape = "step-after" if own["held"].all() else "linear"
            points = own[["label", "colour", "x", "value"]]
            layers = [chart_of(points[~own["ringed"]]).mark_line(interpolate=shape, **mark)]
            if own["ringed"].any():
                layers.append(chart_of(points[own["ringed"]]).mark_point(size=130, opacity=1))
            chart = alt.layer(*(layer.encode(**channels) for layer in layers))
            yield chart.properties(title=str(name), width=WIDTH, height=HEIGHT + 30)

    left_out = "The table has the others too." * (table["panel"].nunique() > MOST_PANELS)
    return figure(title, caption, islice(panels(), MOST_PANELS), left_out, legend=legend)
