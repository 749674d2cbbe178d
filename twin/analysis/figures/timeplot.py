"""Panels of lines against time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.lines import Line, legend_of, merged, pen_channels, roomy, solid_first
from twin.analysis.figures.style import (
    HEIGHT,
    LIMIT_PEN,
    MOST_PANELS,
    WIDTH,
    Figure,
    chart_of,
    figure,
    tips,
)
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import MOST_POINTS, extremes, grouped, stride
from twin.analysis.reading import Array, local_times
from twin.analysis.tables import events

_MOST_TOOLTIPS = 600
_TIME = "'%a %d %b %Y, %H:%M'"
_TICKS = "clamp(width / 75, 3, 9)"
_TICK = (
    "utchours(datum.value) || utcminutes(datum.value) ? utcFormat(datum.value, '%H:%M')"
    " : utcFormat(datum.value, '%-d %b')"
)


@dataclass(frozen=True)
class Plot:
    """What one panel shows. A second line of `quantity` says which way is positive."""

    title: str
    quantity: str | Sequence[str]
    lines: Sequence[Line]
    limits: Sequence[float] = ()
    band: Sequence[Line] = ()
    """The lower and upper edge of a band behind the lines."""
    look: Mapping[str, Any] = field(default_factory=dict)
    """A `scale` and an `axis` for the values."""


def line_of(subject: Subject, values: Array) -> Line:
    """A run's own line."""
    return Line(subject.label, subject.pen, subject.minutes, values)


def time_figure(
    title: str, caption: str, subjects: Sequence[Subject], plots: Iterable[Plot], wide: bool = False
) -> Figure | None:
    """A panel for each plot, cut to the chosen period, under one legend."""
    axis = TimeAxis(subjects)
    kept = [axis.clipped(plot) for plot in islice(plots, MOST_PANELS + 1)]
    lines = merged(subjects, [plot.lines for plot in kept])
    legend = legend_of(lines)
    if len(subjects) == 1 and len(legend) == 1:
        legend = {}
    if any(plot.limits for plot in kept):
        legend["limit"] = LIMIT_PEN
    panels = (axis.panel(replace(plot, lines=own)) for plot, own in zip(kept, lines, strict=True))
    return figure(title, caption, panels, axis.note, legend=legend, wide=wide or axis.long)


class TimeAxis:
    """The first run's clock. It keeps one offset from UTC, so that no hour is drawn twice."""

    def __init__(self, subjects: Sequence[Subject]) -> None:
        file = subjects[0].file
        self.origin = min(int(one.minutes[one.period.start]) for one in subjects)
        self._end = max(int(one.minutes[one.period.stop]) for one in subjects)
        times = local_times(file, np.arange(self.origin, self._end + 1, 60) * 60)
        offsets = (times.tz_localize(None) - times.tz_convert(None)) // pd.Timedelta(minutes=1)
        self._shift = self.origin + int(offsets[0])
        zone = file.h5.attrs["timezone"] if offsets.nunique() == 1 else times[0].strftime("UTC%z")
        self._title = f"Time ({zone})"
        self._events = self.minutes_of_events(subjects[0])
        self.long = self._end - self.origin > 3 * 24 * 60
        longest = max(one.period.stop - one.period.start for one in subjects)
        self.note = "Shaded times are events." * bool(len(self._events))
        if longest > MOST_POINTS:
            size = stride(longest, MOST_POINTS // 2)
            self.note += f" Thinned: a line keeps its least and greatest of every {size} steps."
        self.note = self.note.strip()

    def minutes_of_events(self, subject: Subject) -> pd.DataFrame:
        """Those in the period, from minute `m` to minute `m2` of the axis."""
        found = events(subject.file).query("first_step < end_step")
        period = subject.period
        found = found[(found["first_step"] < period.stop) & (found["end_step"] > period.start)]
        edges = subject.minutes - self.origin
        return pd.DataFrame(
            {
                "what": (found["type"].str.replace("_", " ") + " " + found["target"]).str.strip(),
                "m": edges[np.maximum(found["first_step"], period.start)],
                "m2": edges[np.minimum(found["end_step"], period.stop)],
            }
        )

    def chart(self, table: Any, mark: Any, *transforms: Any, **channels: Any) -> Any:
        """A chart on this axis by the minutes in its field `m`, to `m2` if the mark is a span.

        It is made in one call, since each of Altair's chained calls copies the whole chart.
        """
        first, last = (60_000 * (self._shift + minute) for minute in (0, self._end - self.origin))
        fields = {"t": f"60000 * (datum.m + {self._shift})", "time": f"utcFormat(datum.t, {_TIME})"}
        channels["x"] = {
            "field": "t",
            "type": "temporal",
            "title": self._title,
            "scale": {"type": "utc", "domainMin": first, "domainMax": last},
            "axis": {"labelExpr": _TICK, "tickCount": {"expr": _TICKS}, "grid": False},
        }
        if mark["type"] in ("rect", "bar"):
            fields["t2"] = f"60000 * (datum.m2 + {self._shift})"
            channels["x2"] = {"field": "t2"}
        steps = [*transforms, *({"calculate": code, "as": key} for key, code in fields.items())]
        return chart_of(table, mark=mark, transform=steps, encoding=alt.FacetedEncoding(**channels))

    def clipped(self, plot: Plot) -> Plot:
        """The plot with only those steps that lie on this axis."""

        def inside(line: Line) -> Line:
            first = np.searchsorted(line.along, self.origin)
            end = np.searchsorted(line.along, self._end, "right")
            is_held = len(line.values) < len(line.along)
            return replace(
                line, along=line.along[first:end], values=line.values[first : end - is_held]
            )

        return replace(plot, lines=[*map(inside, plot.lines)], band=[*map(inside, plot.band)])

    def panel(self, plot: Plot) -> Any:
        """One plot, over the events' shading and its limits."""
        scale = roomy([*plot.lines, *plot.band], plot.limits)
        y = {"field": "v", "type": "quantitative", "title": plot.quantity, "scale": scale}
        y |= {"axis": {"tickCount": 5}, **plot.look}
        layers = []
        if len(self._events):
            shade = {"type": "rect", "color": "#f3d9a4", "opacity": 0.35}
            layers.append(self.chart(self._events, shade, tooltip=tips("what")))
        if plot.band:
            layers.append(self._band(plot.band[0], plot.band[1], y))
        if plot.limits:
            layers.append(limit_rules(plot.limits, y))
        layers += self._lines(solid_first(plot.lines), y)
        return alt.LayerChart(layer=layers, title=plot.title, width=WIDTH, height=HEIGHT)

    def _lines(self, lines: Sequence[Line], y: Any) -> list[Any]:
        minutes, values = zip(*map(_points, lines), strict=True)
        places = np.arange(len(lines)).repeat([len(part) for part in values])
        table = {
            "k": places,
            "m": np.concatenate(minutes) - self.origin,
            "v": np.concatenate(values),
        }
        named, pens = pen_channels(lines)
        is_held = len(lines[0].values) < len(lines[0].along)
        mark = {
            "type": "line",
            "interpolate": "step-after" if is_held else "linear",
            "invalid": "break-paths-filter-domains",
            "strokeJoin": "round",
            "strokeWidth": 1.7 if len(places) / len(lines) < 100 else 1.1,
        }
        drawn = self.chart(table, mark, named, y=y, **pens)
        if len(places) > _MOST_TOOLTIPS:
            return [drawn]
        target = {"type": "circle", "size": 140, "opacity": 0, "aria": False}
        shown = tips("label", "time", v=("value", ",.5~r"))
        return [drawn, self.chart(table, target, named, y=y, tooltip=shown)]

    def _band(self, low: Line, high: Line, y: Any) -> Any:
        size = stride(len(low.values), MOST_POINTS // 2)
        edges = np.append(low.along[:-1:size], low.along[-1]) - self.origin
        table = {
            "m": edges[:-1],
            "m2": edges[1:],
            "v": np.fmin.reduce(grouped(low.values, size), axis=1),
            "v2": np.fmax.reduce(grouped(high.values, size), axis=1),
        }
        mark = {"type": "rect", "color": low.pen.colour, "opacity": 0.6, "aria": False}
        return self.chart(table, mark, y=y, y2={"field": "v2"})


def limit_rules(limits: Sequence[float], y: Any) -> Any:
    """A dashed line across the panel at each limit. `y` is the channel of the field `v`."""
    rule = {"type": "rule", "color": LIMIT_PEN.colour, "strokeDash": LIMIT_PEN.dash}
    return chart_of({"v": limits}, mark=rule, encoding=alt.FacetedEncoding(y=y))


def _points(line: Line) -> tuple[Any, Array]:
    values = np.asarray(line.values, float)
    values = np.append(values, values[-1:]) if len(values) < len(line.along) else values
    kept = extremes(values)
    return line.along[kept], values[kept]
