"""Figures of a device by itself: its day, and its powers inside its rating."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.across import Reading, Subjects, history, plots_of
from twin.analysis.figures.lines import Line, legend_of, merged, pen_channels
from twin.analysis.figures.style import (
    INK,
    INTO_THE_GRID,
    LIMIT_PEN,
    MOST_PANELS,
    SOLID,
    WIDTH,
    Figure,
    Pen,
    chart_of,
    figure,
    in_money,
    tips,
)
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import greatest, stride
from twin.analysis.figures.timeplot import Plot, time_figure
from twin.analysis.reading import local_times, members, states, texts

_IDLE = 1e-4
_MOST_POINTS = 300
_CIRCLE_HEIGHT = 250


def device_day(subjects: Subjects) -> Figure | None:
    """A device's power, state and price. Unless they are chosen, the busiest store and day."""
    names = subjects[0].choice.devices or _busiest_device(subjects)
    names = [name for name in names if any(name in subject.devices for subject in subjects)]
    if not names:
        return None
    caption = "Its power, its state and the price of energy in its network."
    if "period" not in subjects[0].choice.made and subjects[0].file.h5["day_number"][-1] > 0:
        subjects = _on_the_busiest_day(subjects, names[0])
        caption += " This is the day on which it moved the most energy."
    plots = [plot for name in names for plot in _day_plots(subjects, name)]
    return time_figure(f"A day of {', '.join(names)}", caption, subjects, plots, wide=True)


def _moved(subject: Subject, name: str) -> Any:
    """For each step, the size of a device's active power."""
    return np.nansum(np.abs(subject.devices[name]["p_mw"][: subject.done]), axis=1)


def _busiest_device(subjects: Subjects) -> list[str]:
    """A store if one moved, or else a converter, or else any that follows no series."""
    found = [
        (group.attrs["stores_energy"], group.attrs["links"], moved, name)
        for subject in subjects
        for name, group in subject.devices.items()
        if "series" not in group.attrs
        and (moved := _moved(subject, name)[subject.period].sum()) > _IDLE
    ]
    return [max(found)[-1]] if found else []


def _on_the_busiest_day(subjects: Subjects, name: str) -> list[Subject]:
    moved = [
        pd.Series(_moved(one, name)).groupby(local_times(one.file).tz_localize(None).date).sum()
        for one in subjects
        if name in one.devices
    ]
    start = pd.Timestamp(pd.concat(moved).groupby(level=0).sum().idxmax()).to_pydatetime()
    choice = replace(subjects[0].choice, start=start, end=start + timedelta(days=1))
    return [one for one in (replace(one, choice=choice) for one in subjects) if one.period.stop]


def _day_plots(subjects: Subjects, name: str) -> Iterator[Plot]:
    having = [subject for subject in subjects if name in subject.devices]
    kinds = {"p_mw": "Power (MW)", "q_mvar": "Reactive power (Mvar)"}
    used = [
        key
        for key in kinds
        if any((np.abs(one.devices[name][key][one.period]) > _IDLE).any() for one in having)
    ]

    def read(subject: Subject) -> Reading:
        group = subject.devices[name]
        for key in used or ["p_mw"]:
            for place, terminal in subject.terminals(name):
                quantity = (kinds[key], INTO_THE_GRID)
                yield f"{name} at {terminal}", quantity, group[key][: subject.done, place]
        for key, dataset in states(group).items():
            if key == "soc" and group.attrs["stores_energy"]:
                quantity = ("State of charge", "(% of capacity)")
                yield f"{name}: state", quantity, 100 * history(subject, dataset)
            elif not group.attrs["discrete"]:
                yield f"{name}: state", ("State", key), history(subject, dataset)
            elif key == "step":
                yield f"{name}: state", ("Position", "(steps)"), dataset[: subject.done]

    if not having:
        return
    yield from plots_of(having, read)
    first = having[0]
    home = texts(first.devices[name]["terminal_network"])[next(first.terminals(name))[0]]
    prices = [
        Line(
            one.label,
            one.pen,
            one.minutes,
            members(one.file, "networks")[home]["price"][: one.done],
        )
        for one in having
        if home in one.networks
    ]
    if all(np.array_equal(line.values, prices[0].values) for line in prices):
        prices = [replace(prices[0], label="import price", pen=Pen(INK))]
    unit = in_money("", first.currency, "/MWh").strip()
    yield Plot(f"Price in {home}", ("Price", unit), prices)


def converter_circle(subjects: Subjects) -> Figure | None:
    """Each converter terminal's P and Q, step by step, inside the circle of its rating."""
    found = dict(islice(_points_by_terminal(subjects).items(), MOST_PANELS + 1))
    # P and Q follow each other in one line's values, so that runs coincide only if both do.
    panels = merged(subjects, [lines for _, lines in found.values()])
    legend = {label: Pen(pen.colour) for label, pen in legend_of(panels).items()}
    size = stride(max(one.period.stop - one.period.start for one in subjects), _MOST_POINTS)
    return figure(
        "Converters inside their ratings",
        "A dot is one step. On the circle, a terminal is at its rated apparent power.",
        (
            _circle_panel(title, sorted(ratings), lines, size)
            for (title, (ratings, _)), lines in zip(found.items(), panels, strict=True)
        ),
        f"Thinned: a dot is the greatest apparent power of {size} steps." * (size > 1),
        legend=legend | {"rating": Pen(LIMIT_PEN.colour, SOLID)},
        dots=list(legend),
    )


def _points_by_terminal(subjects: Subjects) -> dict[str, tuple[set[float], list[Line]]]:
    found: dict[str, tuple[set[float], list[Line]]] = {}
    for subject in subjects:
        for name, group in subject.devices.items():
            # Files of format 1 have the rating only among the settings.
            rated_mva = group.attrs.get("rated_mva") or subject.settings["devices"][name].get(
                "rated_mva"
            )
            if not isinstance(rated_mva, int | float):
                continue
            buses = [*zip(texts(group["terminal_network"]), group["terminal_index"], strict=True)]
            for place, terminal in subject.terminals(name):
                powers = [group[key][subject.period, place] for key in ("p_mw", "q_mvar")]
                if (np.abs(powers) > _IDLE).any():
                    ratings, lines = found.setdefault(f"{name} at {terminal}", (set(), []))
                    # The phases of one bus share its rating.
                    ratings.add(float(rated_mva) / buses.count(buses[place]))
                    along = subject.minutes[subject.period]
                    lines.append(Line(subject.label, subject.pen, along, np.concatenate(powers)))
    return found


def _circle_panel(title: str, ratings: list[float], lines: list[Line], size: int) -> Any:
    reach = 1.08 * max(*ratings, *(np.nanmax(np.abs(line.values)) for line in lines))

    def channel(field: str, quantity: str, aspect: str) -> dict[str, Any]:
        # A MW is as long as a Mvar whatever the panel's shape, so that the circle is round.
        end = f"{reach} * max(1, {aspect})"
        return {
            "field": field,
            "type": "quantitative",
            "title": f"{quantity}, {INTO_THE_GRID}",
            "scale": {"domain": [{"expr": f"-{end}"}, {"expr": end}], "nice": False},
            "axis": {"tickCount": 5},
        }

    place = {
        "x": channel("p", "P (MW)", "width / height"),
        "y": channel("q", "Q (Mvar)", "height / width"),
    }
    angles = np.linspace(0, 2 * np.pi, 97)
    circles = pd.concat(
        pd.DataFrame({"r": r, "a": angles, "p": r * np.cos(angles), "q": r * np.sin(angles)})
        for r in ratings
    )
    dots = []
    for k, line in enumerate(lines):
        p_mw, q_mvar = line.values.reshape(2, -1)
        kept = greatest(np.hypot(p_mw, q_mvar), size)
        dots.append(pd.DataFrame({"k": k, "p": p_mw[kept].round(5), "q": q_mvar[kept].round(5)}))
    named, pens = pen_channels(lines)
    shown = tips("label", p=("MW", ".3f"), q=("Mvar", ".3f"))
    ring = chart_of(circles).mark_line(color=LIMIT_PEN.colour, strokeWidth=1.2, aria=False)
    marks = chart_of(pd.concat(dots), transform=[named]).mark_circle(
        size=24, opacity=0.7, aria=False
    )
    return alt.layer(
        ring.encode(**place, order="a:Q", detail="r:N"),
        marks.encode(**place, color=pens["color"], tooltip=shown),
    ).properties(title=title, width=WIDTH, height=_CIRCLE_HEIGHT)
