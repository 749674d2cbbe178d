"""One panel of lines against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ..reading import Array, local_times
from ..tables import events
from .style import HEIGHT, RED, WIDTH, Pen, chart_of, tips
from .subject import Subject
from .thinning import MOST_POINTS, extremes, grouped, stride

_MOST_TOOLTIPS = 600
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

    def place(self, chart: Any, *, spans: bool = False) -> Any:
        """Put a chart on this axis by its field `m`, and for spans also `m2`."""
        ends = [60_000 * (self._shift + minute) for minute in (0, self._end - self.origin)]
        x = alt.X(
            "t:T",
            title=self._title,
            scale=alt.Scale(type="utc", domain=ends),
            axis=alt.Axis(labelExpr=_TICK, tickCount={"expr": "max(3, width / 75)"}, grid=False),
        )
        chart = chart.transform_calculate(
            t=f"60000 * (datum.m + {self._shift})",
            time="utcFormat(datum.t, '%a %d %b %Y, %H:%M')",
        ).encode(x=x)
        if spans:
            chart = chart.transform_calculate(t2=f"60000 * (datum.m2 + {self._shift})")
            return chart.encode(x2="t2:T")
        return chart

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
        y = alt.Y("v:Q", title=quantity, **look)
        layers = []
        if len(self._events):
            shade = chart_of(self._events).mark_rect(color="#f3d9a4", opacity=0.35)
            layers.append(self.place(shade, spans=True).encode(tooltip=tips("what")))
        if band:
            layers.append(self._band(*band).encode(y=y))
        if limits:
            rules = chart_of({"v": limits}).mark_rule(color=RED, strokeDash=[5, 3])
            layers.append(rules.encode(y=y, tooltip=tips(v=("limit", "~g"))))
        layers += self._lines(lines, y)
        return alt.layer(*layers).properties(title=title, width=WIDTH, height=HEIGHT)

    def _lines(self, lines: Sequence[Line], y: Any) -> list[Any]:
        pens = {line.label: line.pen for line in lines}
        held = len(lines[0].values) < len(lines[0].minutes)
        table = pd.concat(self._points(line).assign(k=k) for k, line in enumerate(lines))
        names = pd.DataFrame({"k": range(len(lines)), "label": [line.label for line in lines]})
        lookup = alt.LookupData(chart_of(names).data, "k", ["label"])
        base = self.place(chart_of(table).transform_lookup("k", from_=lookup)).encode(y=y)
        legend = alt.Legend(title=None, symbolType="stroke", symbolSize=260, symbolStrokeWidth=2.5)
        colours, dashes = ([getattr(p, key) for p in pens.values()] for key in ("colour", "dash"))
        drawn = base.mark_line(
            interpolate="step-after" if held else "linear",
            strokeWidth=1.8 if len(table) / len(lines) < 200 else 1.1,
            invalid="break-paths-filter-domains",
        ).encode(
            color=alt.Color("label:N", legend=legend).scale(domain=[*pens], range=colours),
            strokeDash=alt.StrokeDash("label:N", legend=legend).scale(domain=[*pens], range=dashes),
            detail=alt.Detail("k:N"),
        )
        if len(table) > _MOST_TOOLTIPS:
            return [drawn]
        shown = tips("label", "time", v=("value", ",.5~r"))
        return [drawn, base.mark_circle(size=140, opacity=0, aria=False).encode(tooltip=shown)]

    def _points(self, line: Line) -> pd.DataFrame:
        values = np.asarray(line.values, float)
        values = np.append(values, values[-1:]) if len(values) < len(line.minutes) else values
        kept = extremes(values)
        return pd.DataFrame({"m": line.minutes[kept] - self.origin, "v": values[kept]})

    def _band(self, low: Line, high: Line) -> Any:
        size = stride(len(low.values), MOST_POINTS // 2)
        edges = np.append(low.minutes[:-1:size], low.minutes[-1]) - self.origin
        table = {
            "m": edges[:-1],
            "m2": edges[1:],
            "v": np.fmin.reduce(grouped(low.values, size), axis=1),
            "v2": np.fmax.reduce(grouped(high.values, size), axis=1),
        }
        bars = chart_of(table).mark_rect(color=low.pen.colour, opacity=0.45)
        return self.place(bars, spans=True).encode(y2="v2:Q")


def _roomy(lines: Sequence[Line], limits: Sequence[float]) -> Any:
    """A scale that does not blow a solver's last digits up into a story."""
    values = np.concatenate([*(line.values for line in lines), limits])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = max(0.04 * (high - low), 1e-3)
    return alt.Scale(domain=[low - margin, high + margin], nice=False, zero=False)
