"""Voltage along the feeder, at the moments that matter."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.across import Subjects, voltage_limits
from twin.analysis.figures.layout import paths_from_roots
from twin.analysis.figures.lines import Line, legend_of, merged, pen_channels, roomy, solid_first
from twin.analysis.figures.style import (
    HEIGHT,
    INK,
    LIMIT_PEN,
    MOST_PANELS,
    WIDTH,
    Figure,
    Pen,
    chart_of,
    figure,
    tips,
)
from twin.analysis.figures.subject import Subject, by_phase
from twin.analysis.figures.timeplot import limit_rules

_PHASE_PENS = (Pen("#8c510a"), Pen(INK, (6, 2)), Pen("#35978f", (2, 2)))
_NOTICEABLE_RISE_PU = 0.01
_MOST_TOOLTIPS = 1500


class _Profile(NamedTuple):
    """One panel. Each line's `along` has a row for each point: path, distance and bus id."""

    title: str
    lines: list[Line]
    limits: list[float]
    is_lowest: bool


def voltage_profile(subjects: Subjects) -> Figure | None:
    """Each network when its voltage was lowest, and when it was highest if generation raised it."""
    profiles = list(islice(_profiles(subjects), MOST_PANELS + 1))
    panels = merged(subjects, [profile.lines for profile in profiles])
    caption = (
        "A line follows the feeder and forks at each lateral. All schemes are shown at the same "
        "moment: that of the lowest voltage under any of them, and of the highest if generation "
        "raised it."
    )
    legend = legend_of(panels)
    return figure(
        "Voltage along the feeder",
        caption,
        (_panel(one._replace(lines=lines)) for one, lines in zip(profiles, panels, strict=True)),
        legend=(legend if len(subjects) > 1 or len(legend) > 1 else {}) | {"limit": LIMIT_PEN},
    )


def _profiles(subjects: Subjects) -> Iterator[_Profile]:
    for name in dict.fromkeys(name for subject in subjects for name in subject.networks):
        having = [subject for subject in subjects if name in subject.networks]
        limits = voltage_limits(having[0].networks[name])
        for is_lowest, minute, stamp in _moments(having, name):
            title = f"{name}, {'lowest' if is_lowest else 'highest'}: {stamp}"
            drawn = [(one, lines) for one in having if (lines := _lines(one, name, minute))]
            if all(len(lines) == 1 for _, lines in drawn):
                yield _Profile(title, [lines[0] for _, lines in drawn], limits, is_lowest)
                continue
            # Three phases fill a panel, so each run has its own, all on one scale.
            for one, lines in drawn:
                own = f"{one.label} in {title}" if len(subjects) > 1 else title
                yield _Profile(own, lines, limits, is_lowest)


def _moments(subjects: Subjects, name: str) -> Iterator[tuple[bool, int, str]]:
    """Whether it is the lowest, its UTC minute, and its local time."""
    for key, sign in (("v_min_pu", -1), ("v_max_pu", 1)):
        found = []
        for subject in subjects:
            values = sign * subject.steps[name][key].iloc[subject.period].dropna()
            if len(values):
                found.append((values.max(), int(values.idxmax()), subject))
        if not found:
            return
        extreme, step, subject = max(found, key=lambda item: item[0])
        group = subject.networks[name]
        at_substations = by_phase(group, [step])[0, group["bus_slack"][()] == 1]
        if sign < 0 or (extreme > at_substations + _NOTICEABLE_RISE_PU).any():
            yield sign < 0, int(subject.minutes[step]), subject.stamps([step])[0][4:]


def _lines(subject: Subject, name: str, minute: int) -> list[Line]:
    """The run's line at that minute, or one for each phase. Empty if it has no such step."""
    step = int(np.searchsorted(subject.minutes, minute, "right")) - 1
    if not 0 <= step < subject.done:
        return []
    group = subject.networks[name]
    roots = np.flatnonzero(group["bus_slack"][()]).tolist()
    points = paths_from_roots(len(group["bus"]), _closed_edges(group), roots)
    vm_pu = by_phase(group, [step])[0, points[:, 2]]
    along = np.column_stack([points[:, :2], group["bus"][()][points[:, 2]]])
    if vm_pu.shape[1] == 1:
        return [Line(subject.label, subject.pen, along, vm_pu[:, 0])]
    return [
        Line(f"phase {phase}", pen, along, values)
        for phase, pen, values in zip("123", _PHASE_PENS, vm_pu.T, strict=True)
    ]


def _closed_edges(group: Any) -> list[tuple[int, int]]:
    """Pairs of places along `bus` that the grid file has joined."""
    index = pd.Index(group["bus"][()])
    edges: list[tuple[int, int]] = []
    for table, far in (("branch", "to"), ("branch", "third"), ("tie", "to")):
        if table in group:
            ends = np.array(
                [index.get_indexer(group[f"{table}_{k}_bus"][()]) for k in ("from", far)]
            )
            closed = (group[f"{table}_open"][()] == 0) & (ends >= 0).all(axis=0)
            edges += map(tuple, ends.T[closed].tolist())
    return edges


def _panel(profile: _Profile) -> Any:
    lines = solid_first(profile.lines)
    table = pd.concat(_points(place, line) for place, line in enumerate(lines)).dropna()
    limit = profile.limits[0 if profile.is_lowest else 1]
    scale: dict[str, Any] = roomy(lines, [limit]) | {"padding": 8}
    low, high = scale["domain"]
    limits = [value for value in profile.limits if low <= value <= high]
    y = {"field": "v", "type": "quantitative", "title": "Voltage (pu)", "scale": scale}
    y["axis"] = {"tickCount": 5}
    x = alt.X("x:Q", title="Branches from the substation").axis(tickMinStep=1, grid=False)
    x = x.scale(nice=False, padding=6)
    named, pens = pen_channels(lines)
    base = chart_of(table, transform=[named]).encode(x=x, y=y)
    pens["detail"] = [pens["detail"], {"field": "path", "type": "nominal"}]
    width = 1.7 if len(lines[0].values) < 150 else 1.1
    layers = [limit_rules(limits, y), base.mark_line(strokeWidth=width, aria=False).encode(**pens)]
    if len(table):
        layers += [text.encode(x=x, y=y) for text in _extreme_label(table, profile.is_lowest)]
    if len(table) <= _MOST_TOOLTIPS:
        shown = tips("label", "bus", v=("pu", ".4f"))
        layers.append(base.mark_circle(size=100, opacity=0, aria=False).encode(tooltip=shown))
    return alt.layer(*layers).properties(title=profile.title, width=WIDTH, height=HEIGHT + 20)


def _points(place: int, line: Line) -> pd.DataFrame:
    table = pd.DataFrame(line.along, columns=["path", "x", "bus"])
    return table.assign(k=place, v=line.values.round(5))


def _extreme_label(table: pd.DataFrame, is_lowest: bool) -> list[Any]:
    """The number of the worst bus, on a halo."""
    places: Sequence[int] = [int(table["v"].argmin() if is_lowest else table["v"].argmax())]
    point = table.iloc[places]
    side = "right" if point["x"].iloc[0] > table["x"].max() / 2 else "left"
    label = chart_of(point.assign(text="bus " + point["bus"].astype(str)))
    label = label.encode(text="text:N")
    look: dict[str, Any] = {"align": side, "dy": 8 if is_lowest else -8}
    halo = label.mark_text(stroke="white", strokeWidth=4, strokeJoin="round", aria=False, **look)
    return [halo, label.mark_text(color=INK, **look)]
