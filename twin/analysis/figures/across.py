"""Figures that lay several runs over each other. A device appears by what it is, not its type."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.style import BLUE, GREY, INK, ORANGE, RED, Figure, figure, one_band, tips
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import MOST_POINTS, spans, stride
from twin.analysis.figures.timeplot import Line, TimeAxis
from twin.analysis.reading import held, meanings, states, texts, voltage_band
from twin.analysis.totals import FALLBACKS

Subjects = Sequence[Subject]

_MOST_EVENT_ROWS = 20


def incidents(subjects: Subjects) -> Figure | None:
    axis = TimeAxis(subjects)
    happened = axis.minutes_of_events(subjects[0])
    if happened["what"].nunique() > _MOST_EVENT_ROWS:
        happened["what"] = "any"
    rows = [(f"Event: {what}", ORANGE, m, m2) for what, m, m2 in happened.itertuples(index=False)]
    for subject in subjects:
        edges = subject.minutes - axis.origin
        for what, colour, marked in _marks(subject):
            label = f"{subject.label}: {what}"
            rows += [(label, colour, edges[first], edges[end]) for first, end in spans(marked)]
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=["what", "colour", "m", "m2"])
    order = [*table["what"].unique()]
    y = alt.Y("what:N", title=None).scale(domain=order, paddingInner=0.6, paddingOuter=0.5)
    # Each label lies above its bars, which leaves a phone's whole width to the time axis.
    above = {"labelAlign": "left", "labelPadding": 0, "labelOffset": -13, "labelLimit": 330}
    bars = axis.chart(
        table,
        {"type": "bar"},
        y=y.axis(**above, ticks=False, domain=False, grid=True),
        color=alt.Color("colour:N", scale=None),
        tooltip=tips("what", "time"),
    )
    size = stride(max(subject.done for subject in subjects), MOST_POINTS)
    return figure(
        "Events, broken limits and fallbacks",
        "When each of them happened.",
        [bars.properties(height=30 * len(order) + 10)],
        f"Thinned: a mark covers any {size} steps that hold one." * (size > 1),
        wide=True,
    )


def _marks(subject: Subject) -> Iterator[tuple[str, str, Any]]:
    file = subject.file
    control = file.h5["control"]
    status = meanings(control["status"], slice(file.control_steps_done)).repeat(file.substeps)
    keys = ["voltage_violations", "overloads", "diverged", "unsettled", "unserved_mwh"]
    found = sum(steps[keys].fillna(0).to_numpy(float) for steps in subject.steps.values())
    names = (
        "voltage past a limit",
        "overload",
        "power flow diverged",
        "no steady state",
        "load cut off",
    )
    for name, counts in zip(names, np.transpose(found), strict=True):
        yield name, RED, counts > 0
    yield "fallback step", INK, np.isin(status, FALLBACKS)
    yield "no way to keep the limits", BLUE, status == "limits_unmet"
    yield "error outside the ranges", GREY, held(file, control["error_outside"]) == 1


def savings(subjects: Subjects) -> Figure | None:
    bases = [subject for subject in subjects if subject.scheme == "none"]
    if len(bases) != 1:
        return None
    base, lines = bases[0], []
    for subject in subjects:
        done = min(subject.done, base.done)
        if np.array_equal(subject.minutes[: done + 1], base.minutes[: done + 1]):
            saved = np.nancumsum(_cost(base)[:done] - _cost(subject)[:done])
            lines.append(
                Line(subject.label, subject.pen, base.minutes[: done + 1], np.r_[0, saved])
            )
    if len(lines) < 2:
        return None
    axis = TimeAxis(subjects)
    panel = axis.panel("All networks", "Saved so far (currency)", lines)
    return figure(
        "Money saved against no control",
        "The running total. Below zero, a scheme has so far cost more than no control.",
        [panel.properties(height=220)],
        axis.note,
        wide=True,
    )


def _cost(subject: Subject) -> Any:
    return sum(steps["cost"].to_numpy() for steps in subject.steps.values())


def voltage_range(subjects: Subjects) -> Figure | None:
    def limits(network: Any) -> list[float]:
        low, high = voltage_band(network)
        return [float(low.min()), float(high.max())]

    caption = (
        "Each scheme has two lines: its lowest bus and its highest. Red dashes are the limits."
    )
    networks = [group for subject in subjects for group in subject.networks.values()]
    if not all(one_band(*voltage_band(group)) for group in networks):
        caption += " Where buses have different limits, the dashes show the widest."
    keys = ["v_min_pu", "v_max_pu"]
    return _by_network(
        subjects, "Lowest and highest voltage", caption, "Voltage (pu)", keys, limits
    )


def loading(subjects: Subjects) -> Figure | None:
    caption = "The most loaded line or transformer, among those that have a rating."
    keys = ["max_loading_percent"]
    return _by_network(subjects, "Highest loading", caption, "Loading (%)", keys, lambda _: [100])


def _by_network(
    subjects: Subjects,
    title: str,
    caption: str,
    quantity: str,
    keys: Sequence[str],
    limits: Callable[[Any], list[float]],
) -> Figure | None:
    axis = TimeAxis(subjects)

    def panels() -> Iterator[Any]:
        for name, group in {n: g for s in subjects for n, g in s.networks.items()}.items():
            having = [s for s in subjects if name in s.steps]
            lines = [_line(s, s.steps[name][key].to_numpy()) for s in having for key in keys]
            if any(np.isfinite(line.values).any() for line in lines):
                yield axis.panel(name, quantity, lines, limits=limits(group))

    return figure(title, caption, panels(), axis.note, wide=axis.long)


def imports(subjects: Subjects) -> Figure | None:
    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        for name, group in subject.networks.items():
            yield name, "Import (MW)", group["import_mw"][: subject.done]

    return _overlaid(subjects, "Power bought", "Negative where a network exports.", read)


def transfers(subjects: Subjects) -> Figure | None:
    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        for name, group in subject.devices.items():
            for place, terminal in enumerate(texts(group["terminal"]) * int(group.attrs["links"])):
                yield f"{name} at {terminal}", "Power (MW)", group["p_mw"][: subject.done, place]

    caption = "Positive where the converter feeds that terminal's bus."
    return _overlaid(subjects, "Converter power", caption, read)


def storage(subjects: Subjects) -> Figure | None:
    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        for name, group in subject.devices.items():
            if group.attrs["stores_energy"]:
                yield name, "State of charge (%)", 100 * _history(subject, states(group)["soc"])

    return _overlaid(subjects, "State of charge", "As a share of each store's capacity.", read)


def positions(subjects: Subjects) -> Figure | None:
    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        for name, group in subject.devices.items():
            if group.attrs["discrete"] and "step" in states(group):
                yield name, "Position (steps)", states(group)["step"][: subject.done]

    caption = "Devices that move in whole steps, such as capacitor banks and tap changers."
    return _overlaid(subjects, "Switched devices", caption, read, axis={"tickMinStep": 1})


def other_states(subjects: Subjects) -> Figure | None:
    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        for name, group in subject.devices.items():
            for key, dataset in states(group).items() if not group.attrs["discrete"] else ():
                if not (key == "soc" and group.attrs["stores_energy"]):
                    yield f"{name}: {key}", key, _history(subject, dataset)

    return _overlaid(subjects, "Other device states", "In each device's own units.", read)


def curtailment(subjects: Subjects) -> Figure | None:
    def curtailed(subject: Subject, name: str) -> Any:
        return subject.devices[name]["curtailed_mw"][: subject.done]

    used = {n for s in subjects for n in s.devices if (curtailed(s, n) > 1e-4).any()}

    def read(subject: Subject) -> Iterator[tuple[str, str, Any]]:
        return ((n, "Curtailed (MW)", curtailed(subject, n)) for n in subject.devices if n in used)

    return _overlaid(subjects, "Curtailment", "Power that was available and not taken.", read)


def _history(subject: Subject, state: Any) -> Any:
    return np.r_[state.attrs["initial"], state[: subject.done]]


def _line(subject: Subject, values: Any) -> Line:
    return Line(subject.label, subject.pen, subject.minutes, values)


def _overlaid(
    subjects: Subjects,
    title: str,
    caption: str,
    read: Callable[[Subject], Iterator[tuple[str, str, Any]]],
    **look: Any,
) -> Figure | None:
    """A panel for each name and quantity that `read` gives, with a line for each run."""
    found: dict[tuple[str, str], list[Line]] = {}
    for subject in subjects:
        for name, quantity, values in read(subject):
            found.setdefault((name, quantity), []).append(_line(subject, values))
    time = TimeAxis(subjects)
    panels = (time.panel(*names, lines, **look) for names, lines in found.items())
    return figure(title, caption, panels, time.note, wide=time.long)
