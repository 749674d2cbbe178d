"""Lines against time from one run: its inputs, its devices and its controller."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.analysis.figures.style import GREY, INK, Figure, Pen, figure
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.timeplot import Line, TimeAxis
from twin.analysis.reading import held, members, texts

# Not the schemes' colours, which keep their meaning throughout.
_FIRST = Pen(INK)
_SECOND = Pen("#aa4499", (5, 3))
_THIRD = Pen(GREY, (2, 2))


def forecasts(subject: Subject) -> Figure | None:
    """Each series' day-ahead forecast, intraday forecast and actual value."""
    axis = TimeAxis([subject])
    levels = {
        "actual": ("actual", _FIRST),
        "day_ahead": ("day-ahead forecast", _SECOND),
        "intraday": ("intraday forecast", _THIRD),
    }

    def panels() -> Iterator[Any]:
        for name, group in members(subject.file, "series").items():
            values = {key: group[key][: subject.done] for key in levels}
            if np.array_equal(values["intraday"], values["actual"]):
                del values["intraday"]
            if not group.attrs["uncertain"]:
                values = {"actual": values["actual"]}
            if group.attrs["uncertain"] or group.attrs["kind"] != "any":
                lines = [Line(*levels[key], subject.minutes, v) for key, v in values.items()]
                unit = "as given" if group.attrs["kind"] == "any" else "pu"
                yield axis.panel(name, f"Value ({unit})", lines)

    caption = "A series with one line was known exactly."
    return figure("Forecast against actual", caption, panels(), axis.note)


def prices(subject: Subject) -> Figure | None:
    """Import and export prices, with one panel for networks that share them."""
    axis = TimeAxis([subject])
    tariffs: dict[bytes, tuple[list[str], Any]] = {}
    for name, group in subject.networks.items():
        both = np.array([group[key][: subject.done] for key in ("price", "export_price")])
        tariffs.setdefault(both.tobytes(), ([], both))[0].append(name)

    def panels() -> Iterator[Any]:
        for names, (bought, sold) in tariffs.values():
            same = np.array_equal(bought, sold)
            lines = [
                Line("import and export" if same else "import", _FIRST, subject.minutes, bought)
            ]
            lines += [] if same else [Line("export", _SECOND, subject.minutes, sold)]
            title = "All networks" if len(tariffs) == 1 else ", ".join(names)
            yield axis.panel(title, "Price (currency/MWh)", lines)

    return figure("Prices", "In the currency of the scenario's data.", panels(), axis.note)


def device_power(subject: Subject) -> Figure | None:
    """Each device's active and reactive power."""
    axis = TimeAxis([subject])

    def panels() -> Iterator[Any]:
        # Generators mostly follow the weather, so they are the first to go if there are many.
        for name, group in sorted(subject.devices.items(), key=lambda d: d[1].attrs["generator"]):
            for place, terminal in enumerate(texts(group["terminal"])):
                lines = [
                    Line(label, pen, subject.minutes, group[key][: subject.done, place])
                    for key, label, pen in (("p_mw", "MW", _FIRST), ("q_mvar", "Mvar", _SECOND))
                ]
                if lines := [line for line in lines if (np.abs(line.values) > 1e-6).any()]:
                    title = f"{name} ({group.attrs['type']}) at {terminal}"
                    units = ", ".join(line.label for line in lines)
                    yield axis.panel(title, f"Power ({units})", lines)

    caption = "Positive into the grid. A device that delivered nothing is left out."
    return figure("What each device delivered", caption, panels(), axis.note)


def solver(subject: Subject) -> Figure | None:
    """Solve times, and ADMM's rounds and residuals."""
    axis = TimeAxis([subject])
    control = subject.file.h5["control"]

    def line(key: str, label: str, pen: Pen, factor: float = 1) -> Line:
        return Line(label, pen, subject.minutes, factor * held(subject.file, control[key]))

    def panels() -> Iterator[Any]:
        from_zero = {"zero": True}
        took = line("solve_s", subject.label, subject.pen, 1000)
        yield axis.panel("Time to decide", "Time (ms)", [took], scale=from_zero)
        if (rounds := line("iterations", subject.label, subject.pen)).values.max() > 0:
            yield axis.panel("ADMM rounds", "Rounds", [rounds], scale=from_zero)
        residuals = [
            line(f"{kind}_residual_mw", kind, pen, 1000)
            for kind, pen in (("primal", _FIRST), ("dual", _SECOND))
        ]
        if rounds.values.max() > 0 and np.isfinite(residuals[0].values).any():
            yield axis.panel("ADMM's last residuals", "Residual (kW)", residuals, scale=from_zero)

    planning = np.nansum(subject.file.h5["plans/seconds"][()])
    caption = "For each step." + f" Planning ahead took a further {planning:,.1f} s." * bool(
        planning
    )
    return figure("Solve times and convergence", caption, panels(), axis.note)


def predictions(subject: Subject) -> Figure | None:
    """The import that the controller predicted, against the plant's."""
    axis = TimeAxis([subject])

    def panels() -> Iterator[Any]:
        for place, (name, group) in enumerate(subject.networks.items()):
            predicted = held(subject.file, subject.file.h5["control/predicted_import_mw"])[:, place]
            real = group["import_mw"][: subject.done]
            if np.isfinite(predicted - real).any():
                lines = [
                    Line("real", _FIRST, subject.minutes, real),
                    Line("predicted", _SECOND, subject.minutes, predicted),
                ]
                miss = 1000 * np.nanmax(np.abs(predicted - real))
                yield axis.panel(f"{name}: at most {miss:,.1f} kW apart", "Import (MW)", lines)

    caption = "They differ by the errors of the forecast and of the model, and by any fault."
    return figure("Predicted against real import", caption, panels(), axis.note)
