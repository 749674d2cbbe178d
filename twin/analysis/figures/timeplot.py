"""One panel of lines against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.style import HEIGHT, RED, WIDTH, Pen, chart_of, tips
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import MOST_POINTS, extremes, grouped, stride
from twin.analysis.reading import Array, local_times
from twin.analysis.tables import events

_MOST_TOOLTIPS = 600
_LEGEND = {"title": None, "symbolType": "stroke", "symbolSize": 420}
_TIME = "'%a %d %b %Y, %H:%M'"
_TICKS = "clamp(width / 75, 3, 9)"
_TICK = (
    "utchours(datum.value) || utcminutes(datum.value) ? utcFormat(datum.value, '%H:%M')"
    " : utcFormat(datum.value, '%-d %b')"
)


@dataclass(frozen=True)
class Line:
    """A value for each step, held through it; or with one more value, one at each step's edge."""

    label: str
    pen: Pen
    minutes: Any
    values: Array


class TimeAxis:
    """The first run's clock. It keeps one offset from UTC, so that no hour is drawn twice."""

    def __init__(self, subjects: Sequence[Subject]) -> None:
        file = subjects[0].file
        self.origin = min(int(subject.minutes[0]) for subject in subjects)
        self._end = max(int(subject.minutes[-1]) for subject in subjects)
        times = local_times(file, np.arange(self.origin, self._end + 1, 60) * 60)
        offsets = (times.tz_localize(None) - times.tz_convert(None)) // pd.Timedelta(minutes=1)
        self._shift = self.origin + int(offsets[0])
        zone = file.h5.attrs["timezone"] if offsets.nunique() == 1 else times[0].strftime("UTC%z")
        self._title = f"Time ({zone})"
        self._events = self.minutes_of_events(subjects[0])
        self.long = self._end - self.origin > 3 * 24 * 60
        longest = max(subject.done for subject in subjects)
        self.note = "Shaded times are events." * bool(len(self._events))
        if longest > MOST_POINTS:
            size = stride(longest, MOST_POINTS // 2)
            self.note += f" Thinned: a line keeps its least and greatest of every {size} steps."
        self.note = self.note.strip()

    def minutes_of_events(self, subject: Subject) -> pd.DataFrame:
        """Those that have begun, from minute `m` to minute `m2` of the axis."""
        found = events(subject.file).query("first_step < end_step")
        found = found[found["first_step"] < subject.done]
        edges = subject.minutes - self.origin
        return pd.DataFrame(
            {
                "what": (found["type"].str.replace("_", " ") + " " + found["target"]).str.strip(),
                "m": edges[found["first_step"]],
                "m2": edges[np.minimum(found["end_step"], subject.done)],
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

    def panel(
        self,
        title: str,
        quantity: str,
        lines: Sequence[Line],
        *,
        limits: Sequence[float] = (),
        band: tuple[Line, Line] | None = None,
        **look: Any,
    ) -> Any:
        """`look` may hold a `scale` and an `axis` for the values."""
        look = {"scale": _roomy([*lines, *(band or ())], limits), "axis": {"tickCount": 5}} | look
        y = {"field": "v", "type": "quantitative", "title": quantity, **look}
        layers = []
        if len(self._events):
            shade = {"type": "rect", "color": "#f3d9a4", "opacity": 0.35}
            layers.append(self.chart(self._events, shade, tooltip=tips("what")))
        if band:
            layers.append(self._band(*band, y))
        if limits:
            rule = {"type": "rule", "color": RED, "strokeDash": [5, 3]}
            layers.append(chart_of({"v": limits}, mark=rule, encoding=alt.FacetedEncoding(y=y)))
        layers += self._lines(lines, y)
        return alt.LayerChart(layer=layers, title=title, width=WIDTH, height=HEIGHT)

    def _lines(self, lines: Sequence[Line], y: Any) -> list[Any]:
        pens = {line.label: line.pen for line in lines}
        minutes, values = zip(*map(_points, lines), strict=True)
        places = np.arange(len(lines)).repeat([len(part) for part in values])
        table = {
            "k": places,
            "m": np.concatenate(minutes) - self.origin,
            "v": np.concatenate(values),
        }
        names = [{"k": place, "label": line.label} for place, line in enumerate(lines)]
        named = {
            "lookup": "k",
            "from": {"data": {"values": names}, "key": "k", "fields": ["label"]},
        }
        legend = _LEGEND if len(pens) > 1 else None

        def by_label(looks: Any) -> dict[str, Any]:
            scale = {"type": "ordinal", "domain": list(pens), "range": list(looks)}
            return {"field": "label", "type": "ordinal", "scale": scale, "legend": legend}

        weight = 1 if len(places) / len(lines) < 100 else 0.65
        held = len(lines[0].values) < len(lines[0].minutes)
        mark = {"type": "line", "interpolate": "step-after" if held else "linear"}
        drawn = self.chart(
            table,
            mark | {"invalid": "break-paths-filter-domains", "strokeJoin": "round"},
            named,
            y=y,
            color=by_label(pen.colour for pen in pens.values()),
            strokeDash=by_label(pen.dash for pen in pens.values()),
            strokeWidth=by_label(weight * pen.width for pen in pens.values()),
            detail={"field": "k", "type": "nominal"},
        )
        if len(places) > _MOST_TOOLTIPS:
            return [drawn]
        target = {"type": "circle", "size": 140, "opacity": 0, "aria": False}
        shown = tips("label", "time", v=("value", ",.5~r"))
        return [drawn, self.chart(table, target, named, y=y, tooltip=shown)]

    def _band(self, low: Line, high: Line, y: Any) -> Any:
        size = stride(len(low.values), MOST_POINTS // 2)
        edges = np.append(low.minutes[:-1:size], low.minutes[-1]) - self.origin
        table = {
            "m": edges[:-1],
            "m2": edges[1:],
            "v": np.fmin.reduce(grouped(low.values, size), axis=1),
            "v2": np.fmax.reduce(grouped(high.values, size), axis=1),
        }
        mark = {"type": "rect", "color": low.pen.colour, "opacity": 0.6, "aria": False}
        return self.chart(table, mark, y=y, y2={"field": "v2"})


def _points(line: Line) -> tuple[Any, Array]:
    values = np.asarray(line.values, float)
    values = np.append(values, values[-1:]) if len(values) < len(line.minutes) else values
    kept = extremes(values)
    return line.minutes[kept], values[kept]


def _roomy(lines: Sequence[Line], limits: Sequence[float]) -> dict[str, Any]:
    """A scale that does not blow a solver's last digits up into a story."""
    values = np.concatenate([*(line.values for line in lines), limits])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = 0.04 * (high - low) if high - low > 1e-3 else max(0.2 * abs(high), 0.01)
    return {"domain": [low - margin, high + margin], "nice": False, "zero": False}
