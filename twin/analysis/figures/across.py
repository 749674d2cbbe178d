"""Figures that lay several runs over each other. A device appears by what it is, not its type."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from twin.analysis.figures.lines import Line
from twin.analysis.figures.style import (
    BLUE,
    GREY,
    INK,
    INTO_THE_GRID,
    ORANGE,
    RED,
    Figure,
    figure,
    in_money,
    one_band,
    tips,
)
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.thinning import MOST_POINTS, spans, stride
from twin.analysis.figures.timeplot import Plot, TimeAxis, line_of, time_figure
from twin.analysis.reading import (
    held,
    meanings,
    states,
    step_hours,
    texts,
    voltage_band,
)
from twin.analysis.totals import FALLBACKS

Subjects = Sequence[Subject]
Reading = Iterator[tuple[str, str | tuple[str, str], Any]]
"""For each panel that a run has a line in: its title, its quantity and the values."""

_MOST_EVENT_ROWS = 20
_IDLE = 1e-4


def incidents(subjects: Subjects) -> Figure | None:
    """When events, broken limits and fallbacks happened."""
    axis = TimeAxis(subjects)
    happened = axis.minutes_of_events(subjects[0])
    if happened["what"].nunique() > _MOST_EVENT_ROWS:
        happened["what"] = "any"
    rows = [(f"Event: {what}", ORANGE, m, m2) for what, m, m2 in happened.itertuples(index=False)]
    for subject in subjects:
        edges = subject.minutes[subject.period.start :] - axis.origin
        for what, colour, marked in _marks(subject):
            label = f"{subject.label}: {what}"
            stretches = spans(marked[subject.period])
            rows += [(label, colour, edges[first], edges[end]) for first, end in stretches]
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
    size = stride(max(one.period.stop - one.period.start for one in subjects), MOST_POINTS)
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
    """The running saving against no control, from the start of the chosen period."""
    bases = [subject for subject in subjects if subject.scheme == "none"]
    if len(bases) != 1 or not bases[0].steps:
        return None
    base = bases[0]
    lines = []
    for subject in subjects:
        done = min(subject.done, base.done)
        if np.array_equal(subject.minutes[: done + 1], base.minutes[: done + 1]):
            saved = np.r_[0, np.nancumsum(_cost(base)[:done] - _cost(subject)[:done])]
            saved -= saved[min(base.period.start, done)]
            lines.append(Line(subject.label, subject.pen, base.minutes[: done + 1], saved))
    if len(lines) < 2:
        return None
    quantity = (in_money("Saved so far", base.currency), "+ cheaper than no control")
    return time_figure(
        "Money saved against no control",
        "The running total. Energy that is still in storage is not credited.",
        subjects,
        [Plot(", ".join(base.choice.networks) or "All networks", quantity, lines)],
        wide=True,
    )


def _cost(subject: Subject) -> Any:
    costs = (steps["cost"].to_numpy() for steps in subject.steps.values())
    return sum(costs, np.zeros(subject.done))


def voltage_limits(network: Any) -> list[float]:
    """The widest of a network's voltage limits."""
    low, high = voltage_band(network)
    return [float(low.min()), float(high.max())]


def voltage_range(subjects: Subjects) -> Figure | None:
    """Each network's lowest and highest voltage."""
    caption = "Each scheme has two lines: its lowest bus and its highest."
    networks = [group for subject in subjects for group in subject.networks.values()]
    if any(group["vm_pu"].ndim == 3 for group in networks):
        caption += " They go over all phases."
    if not all(one_band(*voltage_band(group)) for group in networks):
        caption += " Where buses have different limits, the dashes show the widest."

    def read(subject: Subject, name: str) -> list[Any]:
        return [subject.steps[name][key].to_numpy() for key in ("v_min_pu", "v_max_pu")]

    plots = _by_network(subjects, "Voltage (pu)", read, lambda s, n: voltage_limits(s.networks[n]))
    return time_figure("Lowest and highest voltage", caption, subjects, plots)


def unbalance(subjects: Subjects) -> Figure | None:
    """The most unbalanced bus of each three-phase network."""

    def read(subject: Subject, name: str) -> list[Any]:
        return [subject.steps[name]["unbalance_max_percent"].to_numpy()]

    def limits(subject: Subject, name: str) -> list[float]:
        limit = subject.networks[name].attrs.get("unbalance_max_percent")
        return [] if limit is None else [float(limit)]

    caption = (
        "Negative- over positive-sequence voltage, at the worst bus that has all three phases."
    )
    plots = _by_network(subjects, "Unbalance (%)", read, limits)
    return time_figure("Voltage unbalance", caption, subjects, plots)


def loading(subjects: Subjects) -> Figure | None:
    """Each network's most loaded branch."""

    def read(subject: Subject, name: str) -> list[Any]:
        return [subject.steps[name]["max_loading_percent"].to_numpy()]

    caption = "The most loaded line or transformer, among those that have a rating."
    plots = _by_network(subjects, "Loading (%)", read, lambda *_: [100])
    return time_figure("Highest loading", caption, subjects, plots)


def _by_network(
    subjects: Subjects,
    quantity: str,
    read: Callable[[Subject, str], list[Any]],
    limits: Callable[[Subject, str], list[float]],
) -> Iterator[Plot]:
    for name in dict.fromkeys(name for subject in subjects for name in subject.networks):
        having = [subject for subject in subjects if name in subject.networks]
        lines = [line_of(subject, values) for subject in having for values in read(subject, name)]
        if any(np.isfinite(line.values).any() for line in lines):
            yield Plot(name, quantity, lines, limits(having[-1], name))


def imports(subjects: Subjects) -> Figure | None:
    """Each network's active power from the grid above."""

    def read(subject: Subject) -> Reading:
        for name, group in subject.networks.items():
            yield name, ("Import (MW)", "+ bought"), group["import_mw"][: subject.done]

    return overlaid(subjects, "Power bought", "Negative where a network exports.", read)


def losses(subjects: Subjects) -> Figure | None:
    """Each network's losses."""

    def read(subject: Subject) -> Reading:
        for name, steps in subject.steps.items():
            loss_mwh = steps["loss_mwh"].mask(steps["diverged"]).to_numpy()
            yield name, "Losses (kW)", 1000 * loss_mwh / step_hours(subject.file)

    caption = "In lines, transformers and the network's share of converters."
    return overlaid(subjects, "Losses", caption, read)


def reactive_power(subjects: Subjects) -> Figure | None:
    """What each network draws from the grid above, and what each device gives."""
    used = _ever(subjects, "q_mvar")

    def read(subject: Subject) -> Reading:
        for name, group in subject.networks.items() if not subject.choice.devices else ():
            quantity = ("Reactive import (Mvar)", "+ from the grid above")
            yield name, quantity, group["import_mvar"][: subject.done]
        for name, group in subject.devices.items():
            for place, terminal in subject.terminals(name) if name in used else ():
                quantity = ("Reactive power (Mvar)", INTO_THE_GRID)
                yield f"{name} at {terminal}", quantity, group["q_mvar"][: subject.done, place]

    caption = "A device that gives reactive power raises the voltage, as a capacitor does."
    return overlaid(subjects, "Reactive power", caption, read)


def transfers(subjects: Subjects) -> Figure | None:
    """The active power at each terminal of each converter."""

    def read(subject: Subject) -> Reading:
        for name, group in subject.devices.items():
            for place, terminal in subject.terminals(name) if group.attrs["links"] else ():
                quantity = ("Power (MW)", INTO_THE_GRID)
                yield f"{name} at {terminal}", quantity, group["p_mw"][: subject.done, place]

    caption = "Positive where the converter feeds that terminal's bus."
    return overlaid(subjects, "Converter power", caption, read)


def storage(subjects: Subjects) -> Figure | None:
    """Each store's state of charge."""

    def read(subject: Subject) -> Reading:
        for name, group in subject.devices.items():
            if group.attrs["stores_energy"]:
                yield name, "State of charge (%)", 100 * history(subject, states(group)["soc"])

    return overlaid(subjects, "State of charge", "As a share of each store's capacity.", read)


def positions(subjects: Subjects) -> Figure | None:
    """The position of each device that moves in whole steps."""

    def read(subject: Subject) -> Reading:
        for name, group in subject.devices.items():
            if group.attrs["discrete"] and "step" in states(group):
                yield name, "Position (steps)", states(group)["step"][: subject.done]
        for name, group in subject.networks.items() if not subject.choice.devices else ():
            for place, control in enumerate(
                texts(group["control_name"]) if "control" in group else ()
            ):
                yield (
                    f"{control} in {name}",
                    "Position (steps)",
                    group["position"][: subject.done, place],
                )

    caption = (
        "Devices that move in whole steps, such as capacitor banks, tap changers and regulators."
    )
    return overlaid(subjects, "Switched devices", caption, read, axis={"tickMinStep": 1})


def other_states(subjects: Subjects) -> Figure | None:
    """The states that no other figure shows, such as a plugin's."""

    def read(subject: Subject) -> Reading:
        for name, group in subject.devices.items():
            for key, dataset in states(group).items() if not group.attrs["discrete"] else ():
                if not (key == "soc" and group.attrs["stores_energy"]):
                    yield f"{name}: {key}", key, history(subject, dataset)

    return overlaid(subjects, "Other device states", "In each device's own units.", read)


def curtailment(subjects: Subjects) -> Figure | None:
    """The power that each generator could have given and did not."""
    used = _ever(subjects, "curtailed_mw")

    def read(subject: Subject) -> Reading:
        for name, group in subject.devices.items():
            if name in used:
                yield name, "Curtailed (MW)", group["curtailed_mw"][: subject.done]

    return overlaid(subjects, "Curtailment", "Power that was available and not taken.", read)


def history(subject: Subject, state: Any) -> Any:
    """A state at the start, and at the end of each step."""
    return np.r_[state.attrs["initial"], state[: subject.done]]


def overlaid(
    subjects: Subjects, title: str, caption: str, read: Callable[[Subject], Reading], **look: Any
) -> Figure | None:
    """A panel for each name and quantity that `read` gives, with a line for each run."""
    return time_figure(title, caption, subjects, plots_of(subjects, read, **look))


def plots_of(subjects: Subjects, read: Callable[[Subject], Reading], **look: Any) -> list[Plot]:
    """What `overlaid` draws."""
    found: dict[tuple[str, Any], list[Line]] = {}
    for subject in subjects:
        for name, quantity, values in read(subject):
            found.setdefault((name, quantity), []).append(line_of(subject, values))
    return [Plot(name, quantity, lines, look=look) for (name, quantity), lines in found.items()]


def _ever(subjects: Subjects, key: str) -> set[str]:
    """The devices for which this dataset is not zero throughout the period, in some run."""
    return {
        name
        for subject in subjects
        for name, group in subject.devices.items()
        if (np.abs(group[key][subject.period]) > _IDLE).any()
    }
