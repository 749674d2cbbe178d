"""Operating ranges, as in Figs. 6 to 11 of doi:10.35833/MPCE.2022.000303."""

from collections.abc import Iterator
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.lines import Line
from twin.analysis.figures.style import (
    HEIGHT,
    INK,
    INTO_THE_GRID,
    ORANGE,
    WIDTH,
    Figure,
    Pen,
    chart_of,
    figure,
)
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import grouped, stride
from twin.analysis.figures.timeplot import Plot, line_of, time_figure
from twin.analysis.reading import bin_edges, held, members, states, texts

_MOST_STEPS = 96
_MOST_BINS = 50
_BAND = "#9db4c8"


def operating_ranges(subject: Subject) -> Figure | None:
    """Converter power and state of charge inside the ranges that were applied."""

    def plots() -> Iterator[Plot]:
        for group, place, title, quantity, factor, real in _ranged(subject, "control/ranges"):
            edges = (factor * held(subject.file, group[key])[:, place] for key in ("low", "high"))
            band = [Line("range", Pen(_BAND), subject.minutes, edge) for edge in edges]
            if np.isfinite(band[0].values).any():
                yield Plot(title, quantity, [line_of(subject, real)], band=band)

    caption = (
        "The grey band is the range that the forecast error chose for each step, and the line is "
        "what the device did. A range gives way where limits demand it. A state of charge is the "
        "one at the step's end."
    )
    return time_figure("Inside the operating ranges", caption, [subject], plots())


def ranges_by_error(subject: Subject) -> Figure | None:
    """The planned ranges against the forecast error, with a slider for the time."""
    h5 = subject.file.h5
    substeps = subject.file.substeps
    spans = h5["plans/error_span_mw"][: subject.file.control_steps_done]
    planned = np.flatnonzero(np.isfinite(spans[:, 0]))
    starts = planned * substeps
    planned = planned[(subject.period.start <= starts) & (starts < subject.period.stop)]
    every = stride(len(planned), _MOST_STEPS)
    steps = planned[::every]
    notes = {f"Thinned: the slider stops every {every} steps.": every > 1}
    panels: list[Any] = []
    for group, place, title, quantity, factor, real in _ranged(subject, "plans/ranges"):
        bounds = [factor * group[key][steps, :, place] for key in ("low", "high") if len(steps)]
        if np.isfinite(bounds).any():
            size = stride(len(group["bin"]), _MOST_BINS)
            notes[f"Thinned: a bar spans {size} bins, from their least to their most."] = size > 1
            bars = _bars(h5["plans/error_span_mw"][steps], bounds[0], bounds[1], size)
            at_end = real[(steps + 1) * substeps - 1]
            points = {"k": range(len(steps)), "e": h5["control/error_mw"][steps], "v": at_end}
            marks = pd.DataFrame(points).assign(time=subject.stamps(steps * substeps))
            panels.append(_panel(title, quantity, bars, marks, f"step_{len(panels)}"))
    caption = (
        "Each bar is the range planned a day ahead for one bin of the error in net injection. "
        "The orange line is the error that came, and the dot is what the device did."
    )
    return figure("Ranges against forecast error", caption, panels, *filter(notes.get, notes))


def _ranged(subject: Subject, path: str) -> Iterator[tuple[Any, int, str, Any, float, Any]]:
    for name, group in members(subject.file, path).items():
        device = subject.devices.get(name)
        if device is None:
            continue
        if group.attrs["quantity"] == "soc":
            soc = states(device)["soc"][: subject.done]
            yield group, 0, name, "State of charge (%)", 100, 100 * soc
            continue
        # A link's last terminal balances the others, so no range binds it.
        for place, terminal in enumerate(texts(group["terminal"])[:-1]):
            real = device["p_mw"][: subject.done, place]
            yield group, place, f"{name} at {terminal}", ("Power (MW)", INTO_THE_GRID), 1, real


def _bars(span: Any, low: Any, high: Any, size: int) -> pd.DataFrame:
    """`span` is (step, 2), and `low` and `high` are (step, bin)."""
    bins = low.shape[1]
    edges = bin_edges(span, bins)[:, [*range(0, bins, size), bins]]
    columns = {
        "k": np.arange(len(span)).repeat(edges.shape[1] - 1),
        "e": edges[:, :-1],
        "e2": edges[:, 1:],
        "v": np.fmin.reduce(grouped(low.T, size), axis=1).T,
        "v2": np.fmax.reduce(grouped(high.T, size), axis=1).T,
    }
    return pd.DataFrame({key: values.ravel().round(5) for key, values in columns.items()})


def _panel(title: str, quantity: Any, bars: pd.DataFrame, marks: pd.DataFrame, name: str) -> Any:
    spread = bars.groupby("k")["v2"].max() - bars.groupby("k")["v"].min()
    slider = alt.binding_range(min=0, max=len(marks) - 1, step=1, name="Time ")
    step = alt.param(name=name, value=int(spread.idxmax()), bind=slider)
    x = alt.X("e:Q", title="Forecast error (MW)").scale(zero=False, padding=8).axis(tickCount=6)
    y = alt.Y("v:Q", title=quantity).scale(zero=False, padding=14).axis(tickCount=5)
    ranges, now = (chart_of(t).transform_filter(f"datum.k == {name}") for t in (bars, marks))
    layers = [
        ranges.mark_rect(fill=_BAND, stroke="#5f7d96", strokeWidth=0.8).encode(
            x=x, x2="e2:Q", y=y, y2="v2:Q"
        ),
        now.mark_rule(color=ORANGE, strokeWidth=2).encode(x=x),
        now.mark_circle(color=INK, size=60, opacity=1).encode(x=x, y=y),
        now.mark_text(align="right", dy=-8).encode(
            text="time:N", x=alt.value("width"), y=alt.value(0)
        ),
    ]
    return alt.layer(*layers).add_params(step).properties(title=title, width=WIDTH, height=HEIGHT)
