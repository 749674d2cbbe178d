"""How well the loop closes: what was asked and predicted, what came, and what was learned."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.analysis.figures.lines import Line
from twin.analysis.figures.single import FIRST, SECOND, THIRD
from twin.analysis.figures.style import INTO_THE_GRID, Figure
from twin.analysis.figures.subject import Subject, by_phase
from twin.analysis.figures.timeplot import Plot, line_of, time_figure
from twin.analysis.reading import held, members, slices
from twin.model.voltage_quality import mean_of_phases

_NOTICEABLE_MW = 1e-3
_POWERS = {"p_mw": ("Power (MW)", "kW"), "q_mvar": ("Reactive power (Mvar)", "kvar")}


def asked(subject: Subject) -> Figure | None:
    """Set-points against what the devices delivered, the greatest departures first."""
    found = sorted(_departures(subject), key=lambda item: -item[0])
    departed = [plot for miss, plot in found if miss > _NOTICEABLE_MW]
    caption = (
        "A device departs from its set-point by a local law, at its own limits, or in a fault. For "
        "wind and sun, a cap is drawn no higher than the weather allows. "
        "Those that delivered what was asked are left out."
    )
    if not departed:
        caption = "Every device delivered what it was asked for, to within 1 kW and 1 kvar."
    plots = departed or [plot for _, plot in found[: None if subject.choice.devices else 2]]
    return time_figure("Asked against delivered", caption, [subject], plots)


def _departures(subject: Subject) -> Iterator[tuple[float, Plot]]:
    for name, group in subject.devices.items():
        for place, terminal in subject.terminals(name):
            for key, (quantity, unit) in _POWERS.items():
                wanted = group[f"asked_{key}"][: subject.done, place]
                given = group[key][: subject.done, place]
                # A cap above what the weather gives asks for no more than that.
                cap = (
                    given + group["curtailed_mw"][: subject.done]
                    if _is_capped(group, key)
                    else np.inf
                )
                if not np.isfinite((wanted - given)[subject.period]).any():
                    continue
                within = np.minimum(wanted, cap)
                miss = float(np.nanmax(np.abs(within - given)[subject.period]))
                lines = [
                    Line("delivered", FIRST, subject.minutes, given),
                    Line("asked", SECOND, subject.minutes, within),
                ]
                if f"asked_law_{key}" in group:
                    by_law = np.minimum(
                        wanted + group[f"asked_law_{key}"][: subject.done, place], cap
                    )
                    if (np.abs(by_law - given) > _NOTICEABLE_MW).any():
                        lines.append(Line("asked, with its law", THIRD, subject.minutes, by_law))
                title = f"{name} at {terminal}: up to {1000 * miss:,.0f} {unit} apart"
                yield miss, Plot(title, (quantity, INTO_THE_GRID), lines)


def _is_capped(device: Any, key: str) -> bool:
    return key == "p_mw" and bool(device.attrs["generator"]) and "series" in device.attrs


def predictions(subject: Subject) -> Figure | None:
    """The import that the controller predicted, against the plant's."""
    predicted = held(subject.file, subject.file.h5["control/predicted_import_mw"])

    def plots() -> Iterator[Plot]:
        for place, (name, group) in enumerate(members(subject.file, "networks").items()):
            real = group["import_mw"][: subject.done]
            miss_mw = np.abs(predicted[:, place] - real)[subject.period]
            if name in subject.networks and np.isfinite(miss_mw).any():
                title = f"{name}: up to {1000 * np.nanmax(miss_mw):,.1f} kW apart"
                lines = _real_and_predicted(subject, real, predicted[:, place])
                yield Plot(title, ("Import (MW)", "+ bought"), lines)

    caption = "They differ by the errors of the forecast and of the model, and by any fault."
    return time_figure("Predicted against real import", caption, [subject], plots())


def predicted_voltages(subject: Subject) -> Figure | None:
    """The voltage that the controller predicted, against the plant's, where it missed most."""

    def plots() -> Iterator[Plot]:
        for name, group in _beliefs(subject):
            network = subject.networks[name]
            rms_pu = _rms_miss(subject, network, group["predicted_vm_pu"])
            if np.isfinite(rms_pu).any():
                place = int(np.nanargmax(rms_pu))
                real = mean_of_phases(network["vm_pu"][: subject.done, place : place + 1])[:, 0]
                predicted = group["predicted_vm_pu"][: subject.file.control_steps_done, place]
                lines = _real_and_predicted(subject, real, predicted.repeat(subject.file.substeps))
                title = f"{name} bus {group['bus'][place]}: {rms_pu[place]:.4f} pu apart (RMS)"
                yield Plot(title, "Voltage (pu)", lines)

    caption = (
        "At the bus of each network where they differ most. The real voltage is the plant's, "
        "without a meter's noise."
    )
    return time_figure("Predicted against real voltage", caption, [subject], plots())


def learned(subject: Subject) -> Figure | None:
    """What the controller made of its meters as the run went on."""
    kinds = {
        "impedance_factor": ("impedances", ("Learned impedance", "over the grid file's"), 1),
        "residual_pu": ("meters less model", ("Residual", "(thousandths of a pu)"), 1000),
    }

    def plots() -> Iterator[Plot]:
        for name, group in _beliefs(subject):
            for key, (title, quantity, factor) in kinds.items():
                values = factor * held(subject.file, group[key])
                if np.isfinite(values[subject.period]).any():
                    yield Plot(f"{name}: {title}", quantity, [line_of(subject, values)])

    caption = (
        "The controller corrects its model from the meters. A factor of 1 is the grid file's "
        "impedances, and the residual is what the corrected model still cannot explain."
    )
    if (factor := subject.settings["plant"].get("impedance_factor", 1)) != 1:
        caption += f" The plant's true factor is {factor:g}."
    return time_figure("What the controller learned", caption, [subject], plots())


def _beliefs(subject: Subject) -> Iterator[tuple[str, Any]]:
    found = members(subject.file, "control/networks")
    return ((name, group) for name, group in found.items() if name in subject.networks)


def _real_and_predicted(subject: Subject, real: Any, predicted: Any) -> list[Line]:
    return [
        Line("real", FIRST, subject.minutes, real),
        Line("predicted", SECOND, subject.minutes, predicted),
    ]


def _rms_miss(subject: Subject, network: Any, predicted: Any) -> Any:
    """For each bus, over the steps of the period that have a prediction."""
    squares = np.zeros(predicted.shape[1])
    counts = np.zeros(predicted.shape[1])
    period = subject.period
    for piece in slices(period.stop - period.start, len(squares)):
        rows = slice(period.start + piece.start, period.start + piece.stop)
        control_steps = np.arange(rows.start, rows.stop) // subject.file.substeps
        expected = predicted[control_steps[0] : control_steps[-1] + 1]
        if np.isfinite(expected).any():
            real = mean_of_phases(by_phase(network, rows))
            miss = expected[control_steps - control_steps[0]] - real
            squares += np.nansum(miss**2, axis=0)
            counts += np.isfinite(miss).sum(axis=0)
    return np.sqrt(squares / np.where(counts > 0, counts, np.nan))
