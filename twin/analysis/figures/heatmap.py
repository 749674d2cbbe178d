"""Voltage by bus and time."""

from typing import Any

import altair as alt
import numpy as np

from twin.analysis.figures.style import (
    MOST_PANELS,
    Figure,
    figure,
    on_common_band,
    one_band,
    packed,
    tips,
    voltage_colours,
)
from twin.analysis.figures.subject import Subject, worst_phase
from twin.analysis.figures.thinning import farthest, greatest, stride
from twin.analysis.figures.timeplot import TimeAxis
from twin.analysis.reading import slices, texts, voltage_band

_MOST_CELLS, _MOST_ROWS, _MOST_COLUMNS = 36_000, 200, 366


def voltages(subject: Subject) -> Figure | None:
    """Each network as a map of colours, by bus and time."""
    if not subject.networks:
        return None
    widths = [len(group["bus"]) for group in subject.networks.values()][:MOST_PANELS]
    rows = sum(min(width, _MOST_ROWS) for width in widths)
    size = stride(
        subject.period.stop - subject.period.start, min(_MOST_CELLS // rows, _MOST_COLUMNS)
    )
    return figure(
        "Voltage by bus and time",
        "Dark red is below the lower limit, dark blue above the upper, and grey has no voltage.",
        (_panel(subject, name, size) for name in subject.networks),
        f"Thinned: a column shows the most extreme of {size} steps." * (size > 1),
        "Thinned: a row shows the most extreme of several buses." * (max(widths) > _MOST_ROWS),
        "A bus shows its phase that lies farthest from the middle of its limits."
        * any(group["vm_pu"].ndim == 3 for group in subject.networks.values()),
        wide=True,
        dense=True,
    )


def _panel(subject: Subject, name: str, size: int) -> Any:
    group = subject.networks[name]
    low, high = voltage_band(group)
    order = np.argsort(group["bus"][()])
    ids = group["bus"][()][order]
    joined = stride(len(order), _MOST_ROWS)
    vm_pu = _columns(subject, group, size)[:, order]
    shades = on_common_band(vm_pu, low[order], high[order]).T
    worst = greatest(np.abs(shades - 1), joined)
    cells = np.take_along_axis(vm_pu.T, worst, axis=0)
    names = np.array(texts(group["bus_name"]), object)[order] if joined == 1 else ""
    table = {"bus": ids[::joined], "name": names, "packed": packed(cells, 5)}
    limits = f"limits {low[0]:g} to {high[0]:g} pu"
    shading = []
    if not one_band(low, high):
        limits = "each bus has its own limits"
        table["shades"] = packed(np.take_along_axis(shades, worst, axis=0), 5)
        shading = [{"calculate": "toNumber(split(datum.shades, ' ')[datum.k])", "as": "shade"}]
    length = subject.file.plant_step_minutes
    end = length * (subject.period.stop - subject.period.start)
    unpacking = [
        {"calculate": "split(datum.packed, ' ')", "as": "cell"},
        {"calculate": f"sequence({cells.shape[1]})", "as": "k"},
        {"flatten": ["cell", "k"]},
        {"calculate": "toNumber(datum.cell)", "as": "v"},
        {"calculate": f"datum.k * {size * length}", "as": "m"},
        {"calculate": f"min(datum.m + {size * length}, {end})", "as": "m2"},
    ]
    ticks = ids[::joined][:: stride(len(cells), 12)].tolist()
    # Cells overlap by a hair, or the page would show between them.
    mark = {"type": "rect", "aria": False, "x2Offset": 0.6}
    return (
        TimeAxis([subject])
        .chart(
            table,
            mark,
            *unpacking,
            *shading,
            y=alt.Y("bus:O", title="Bus").axis(values=ticks),
            color=alt.Color("shade:Q" if shading else "v:Q", **voltage_colours(low, high)),
            tooltip=tips("bus", "name", "time", v=("pu", ".4f")),
        )
        .properties(
            title=f"{name}: {limits}",
            height=len(cells) * int(np.clip(260 // len(cells), 2, 18)),
            view={"fill": "#c9ccd1"},
        )
    )


def _columns(subject: Subject, group: Any, size: int) -> Any:
    """(column, bus): the most extreme voltage of every `size` steps."""
    low, high = voltage_band(group)
    centre = (low + high) / 2
    parts = []
    period = subject.period
    for columns in slices(-((period.start - period.stop) // size), size * len(group["bus"])):
        first = period.start + columns.start * size
        rows = slice(first, min(period.start + columns.stop * size, period.stop))
        parts.append(farthest(worst_phase(group, rows, centre), centre, size))
    return np.concatenate(parts)
