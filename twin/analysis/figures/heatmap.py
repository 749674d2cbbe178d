"""Voltage by bus and time."""

from typing import Any

import altair as alt
import numpy as np

from twin.analysis.figures.style import MOST_PANELS, Figure, figure, packed, tips, voltage_colours
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import farthest, stride
from twin.analysis.figures.timeplot import TimeAxis
from twin.analysis.reading import slices, texts

_MOST_CELLS, _MOST_ROWS, _MOST_COLUMNS = 36_000, 200, 366


def voltages(subject: Subject) -> Figure | None:
    widths = [len(group["bus"]) for group in subject.networks.values()][:MOST_PANELS]
    rows = sum(min(width, _MOST_ROWS) for width in widths)
    size = stride(subject.done, min(_MOST_CELLS // rows, _MOST_COLUMNS))
    return figure(
        "Voltage by bus and time",
        "Dark red is below the lower limit, dark blue above the upper, and grey has no voltage.",
        (_panel(subject, name, size) for name in subject.networks),
        f"Thinned: a column shows the most extreme of {size} steps." * (size > 1),
        "Thinned: a row shows the most extreme of several buses." * (max(widths) > _MOST_ROWS),
        wide=True,
        dense=True,
    )


def _panel(subject: Subject, name: str, size: int) -> Any:
    group = subject.networks[name]
    low, high = float(group.attrs["v_min_pu"]), float(group.attrs["v_max_pu"])
    order = np.argsort(group["bus"][()])
    ids, joined = group["bus"][()][order], stride(len(order), _MOST_ROWS)
    cells = farthest(_columns(subject, group, size).T[order], (low + high) / 2, joined)
    names = np.array(texts(group["bus_name"]), object)[order] if joined == 1 else ""
    table = {"bus": ids[::joined], "name": names, "packed": packed(cells, 5)}
    length, end = (int(subject.minutes[k] - subject.minutes[0]) for k in (1, -1))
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
            y=alt.Y("bus:O", title="Bus").axis(values=ticks),
            color=alt.Color("v:Q", **voltage_colours(low, high)),
            tooltip=tips("bus", "name", "time", v=("pu", ".4f")),
        )
        .properties(
            title=f"{name}: limits {low:g} to {high:g} pu",
            height=len(cells) * int(np.clip(260 // len(cells), 2, 18)),
            view={"fill": "#c9ccd1"},
        )
    )


def _columns(subject: Subject, group: Any, size: int) -> Any:
    """(column, bus): the most extreme voltage of every `size` steps."""
    centre, parts = (group.attrs["v_min_pu"] + group.attrs["v_max_pu"]) / 2, []
    for columns in slices(-(-subject.done // size), size * len(group["bus"])):
        rows = slice(columns.start * size, min(columns.stop * size, subject.done))
        parts.append(farthest(group["vm_pu"][rows], centre, size))
    return np.concatenate(parts)
