"""The networks drawn with their devices, at a time that a slider picks."""

from typing import Any

import altair as alt
import numpy as np

from twin.analysis.figures.drawing import FLIP, LINE, MAP_WIDTH, ROLES, Drawing, draw
from twin.analysis.figures.style import (
    INK,
    RED,
    Figure,
    chart_of,
    figure,
    one_band,
    tips,
    voltage_colours,
)
from twin.analysis.figures.subject import Subject, worst_phase
from twin.analysis.figures.thinning import greatest, stride
from twin.analysis.reading import row_extreme, slices, voltage_band
from twin.analysis.steps import TOLERANCE_PU

_MOST_VALUES, _MOST_FRAMES, _MOST_LABELS = 80_000, 400, 40
_NARROW = "width < 640"
_RAISED = f"-14 - {LINE} * ({_NARROW} ? datum.narrow_level : datum.level)"
_LINK = "#6a3d9a"
_SHAPES = dict(
    zip(
        [*ROLES.values(), "other"],
        ("diamond", "square", "triangle-up", "cross", "triangle-down"),
        strict=True,
    )
)


def network(subject: Subject) -> Figure | None:
    """The one-line diagram or map, coloured by voltage and loading."""
    if not subject.networks:
        return None
    items = sum(len(group["bus"]) + len(group["branch"]) for group in subject.networks.values())
    stress = _stress(subject)
    size = stride(len(stress[subject.period]), min(_MOST_VALUES // items, _MOST_FRAMES))
    steps = subject.period.start + greatest(stress[subject.period], size)
    drawing = draw(subject, steps)
    slider = alt.binding_range(min=0, max=len(steps) - 1, step=1, name="Time ")
    frame = alt.param(name="frame", value=int(stress[steps].argmax()), bind=slider)
    times = chart_of({"k": range(len(steps)), "time": subject.stamps(steps)})
    clock = times.transform_filter("datum.k == frame").mark_text(align="left", fontSize=13, dy=6)
    layers = [
        *_branches(drawing),
        *_links(drawing),
        *_buses(drawing),
        *_devices(drawing),
        chart_of(drawing.headings)
        .mark_text(align="left", baseline="top", dy=8, fontWeight="bold", fontSize=13, color=INK)
        .encode(x=alt.value(0), y=_y(drawing), text="name:N"),
        clock.encode(x=alt.value(0), y=alt.value(0), text="time:N"),
    ]
    chart = alt.layer(*layers).add_params(frame)
    return figure(
        "The networks",
        "It opens at the step that came nearest to a limit, or went furthest past one. Squares are "
        "substations, dotted lines are open, and a converter's figure is what it feeds that bus.",
        [chart.properties(width=MAP_WIDTH, height=drawing.height)],
        f"Thinned: the slider stops at the worst of every {size} steps." * (size > 1),
        "A bus shows its phase that lies farthest from the middle of its limits."
        * any(group["vm_pu"].ndim == 3 for group in subject.networks.values()),
        wide=True,
        to_scale=drawing.to_scale,
    )


def _stress(subject: Subject) -> Any:
    """For each step, the greatest use of any limit, 1 being at that limit."""
    uses = []
    for name, steps in subject.steps.items():
        uses.append(_voltage_use(subject.networks[name], subject.done))
        uses.append(steps["max_loading_percent"] / 100)
    return np.nan_to_num(np.array(uses)).max(axis=0)


def _voltage_use(group: Any, done: int) -> Any:
    """For each step, the greatest distance of a bus from the middle of its band, in half bands."""
    low, high = voltage_band(group)
    half_band = np.maximum((high - low) / 2, TOLERANCE_PU)
    middle = (low + high) / 2
    parts = [
        row_extreme(np.fmax, np.abs(worst_phase(group, rows, middle) - middle) / half_band)
        for rows in slices(done, len(low))
    ]
    return np.concatenate(parts)


def _x(field: str = "x") -> Any:
    return alt.X(f"{field}:Q", axis=None).scale(domain=[0, 1], nice=False)


def _y(drawing: Drawing, field: str = "y") -> Any:
    return alt.Y(f"{field}:Q", axis=None).scale(domain=[drawing.height, 0], nice=False)


def _now(field: str) -> str:
    return f"toNumber(split(datum.{field}, ' ')[frame])"


def _branches(drawing: Drawing) -> list[Any]:
    base = chart_of(drawing.branches).transform_calculate(loading=_now("packed"))
    base = base.encode(x=_x(), y=_y(drawing), x2="x2:Q", y2="y2:Q", tooltip=tips("branch"))
    is_open = "(datum.open == 1 || datum.loading < 0)"
    layers = [
        base.transform_filter(is_open).mark_rule(color="#b9bec6", strokeDash=[2, 4]),
        base.transform_filter(f"!{is_open}").mark_rule(color="#9aa1ab", strokeWidth=1.6),
    ]
    if drawing.branches["packed"].str.contains(r"(?:^| )\d").any():
        colours = ["#c4d8c6", "#4d9a6a", "#123d26", RED, RED]
        scale = alt.Scale(domain=[0, 50, 100.01, 100.02, 120], range=colours, clamp=True)
        legend = alt.Legend(title="Loading (%), red past 100", values=[0, 50, 100])
        legend.gradientLength, legend.gradientThickness = 170, 10
        rated = base.transform_filter(f"!{is_open} && isValid(datum.loading)")
        layers.append(
            rated.mark_rule(strokeWidth=3.2).encode(
                stroke=alt.Stroke("loading:Q", scale=scale, legend=legend),
                tooltip=tips("branch", loading=("loading (%)", ".1f")),
            )
        )
    return layers


def _buses(drawing: Drawing) -> list[Any]:
    shared = one_band(drawing.buses["low"], drawing.buses["high"])
    table = drawing.buses.drop(columns="shades") if shared else drawing.buses
    area = float(np.clip(14_000 / len(table), 10, 130))
    base = chart_of(table).encode(x=_x(), y=_y(drawing))
    now = base.transform_calculate(
        v=_now("packed"),
        shade=_now("packed" if shared else "shades"),
        broken="isValid(datum.v) && (datum.v < datum.low - 1e-4 || datum.v > datum.high + 1e-4)",
    )
    look = {
        "shape": {"expr": "datum.slack ? 'square' : 'circle'"},
        "size": {"expr": f"(datum.slack ? 200 : {area}) * clamp(width / 800, 0.4, 1)"},
        "opacity": 1,
        "aria": False,
    }
    names = ("network", "bus", "name")
    colours = voltage_colours(table["low"], table["high"])
    dead = now.transform_filter("!isValid(datum.v)")
    live = now.transform_filter("isValid(datum.v)").mark_point(
        stroke={"expr": f"datum.broken ? '{RED}' : '#59626e'"},
        strokeWidth={"expr": "datum.broken ? 2 : 0.7"},
        **look,
    )
    numbers = base.transform_filter("datum.spaced > 0").mark_text(
        dy=14, fontSize=9, color="#59626e", opacity={"expr": "datum.spaced * width > 15 ? 1 : 0"}
    )
    return [
        dead.mark_point(fill="#9aa1ab", stroke=None, **look).encode(tooltip=tips(*names)),
        live.encode(
            fill=alt.Fill("shade:Q", **colours),
            tooltip=tips(*names, v=("pu", ".4f")),
        ),
        numbers.encode(text="bus:N"),
    ]


def _links(drawing: Drawing) -> list[Any]:
    table = drawing.devices[drawing.devices["role"] == ROLES["links"]]
    if table.empty:
        return []
    wires = chart_of(table).mark_rule(color=_LINK, strokeWidth=2, strokeDash=[6, 3], opacity=0.7)
    return [wires.encode(x=_x(), y=_y(drawing), x2="hub_x:Q", y2="hub_y:Q")]


def _devices(drawing: Drawing) -> list[Any]:
    table = drawing.devices
    if table.empty:
        return []
    link = f"datum.role == '{ROLES['links']}'"
    base = chart_of(table).encode(x=_x(), y=_y(drawing))
    base = base.transform_calculate(MW=_now("p"), Mvar=_now("q"))
    power = f"{link} && !({_NARROW}) ? ' ' + format(datum.MW, '+.2f') + ' MW' : ''"
    roles = [role for role in _SHAPES if role in set(table["role"])]
    shape = alt.Shape("role:N", legend=alt.Legend(title="Devices", symbolFillColor=INK))
    colour = {"expr": f"{link} ? '{_LINK}' : '{INK}'"}
    marks = base.mark_point(
        filled=True, size=75, opacity=1, color=colour, yOffset={"expr": _RAISED}
    ).encode(
        shape=shape.scale(domain=roles, range=[_SHAPES[role] for role in roles]),
        tooltip=tips("device", "type", MW=("MW", ".3f"), Mvar=("Mvar", ".3f")),
    )
    named = base if len(table) <= _MOST_LABELS else base.transform_filter(link)
    look = {
        "align": {"expr": f"datum.x > {FLIP} ? 'right' : 'left'"},
        "dx": {"expr": f"datum.x > {FLIP} ? -8 : 8"},
        "dy": {"expr": _RAISED},
        "fontSize": {"expr": f"{_NARROW} ? 9 : 11"},
        "limit": 150,
        "text": {"expr": f"datum.device + ({power})"},
    }
    halo = named.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", aria=False, **look)
    return [marks, halo, named.mark_text(color=colour, **look)]
