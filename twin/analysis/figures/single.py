"""Lines against time from one run: its inputs, its devices and its controller."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.analysis.figures.lines import Line
from twin.analysis.figures.style import GREY, INK, INTO_THE_GRID, Figure, Pen, in_money
from twin.analysis.figures.subject import Subject
from twin.analysis.figures.timeplot import Plot, line_of, time_figure
from twin.analysis.reading import held, members

# Not the schemes' colours, which keep their meaning throughout.
FIRST = Pen(INK)
SECOND = Pen("#aa4499", (5, 3))
THIRD = Pen(GREY, (2, 2))


def forecasts(subject: Subject) -> Figure | None:
    """Each series' day-ahead forecast, intraday forecast and actual value."""
    levels = {
        "actual": ("actual", FIRST),
        "day_ahead": ("day-ahead forecast", SECOND),
        "intraday": ("intraday forecast", THIRD),
    }

    def plots() -> Iterator[Plot]:
        for name, group in members(subject.file, "series").items():
            values = {key: group[key][: subject.done] for key in levels}
            if np.array_equal(values["intraday"], values["actual"]):
                del values["intraday"]
            if not group.attrs["uncertain"]:
                values = {"actual": values["actual"]}
            if group.attrs["uncertain"] or group.attrs["kind"] != "any":
                lines = [Line(*levels[key], subject.minutes, v) for key, v in values.items()]
                unit = "as given" if group.attrs["kind"] == "any" else "pu"
                yield Plot(name, f"Value ({unit})", lines)

    caption = "A series with one line was known exactly."
    return time_figure("Forecast against actual", caption, [subject], plots())


def prices(subject: Subject) -> Figure | None:
    """Import and export prices, with one panel for networks that share them."""
    tariffs: dict[bytes, tuple[list[str], Any]] = {}
    for name, group in subject.networks.items():
        both = np.array([group[key][: subject.done] for key in ("price", "export_price")])
        tariffs.setdefault(both.tobytes(), ([], both))[0].append(name)

    def plots() -> Iterator[Plot]:
        for names, (bought, sold) in tariffs.values():
            lines = [Line("import", FIRST, subject.minutes, bought)]
            if not np.array_equal(bought, sold):
                lines.append(Line("export", SECOND, subject.minutes, sold))
            yield Plot(", ".join(names), in_money("Price", subject.currency, "/MWh"), lines)

    caption = "With one line, exports earn the import price."
    return time_figure("Prices", caption, [subject], plots())


def device_power(subject: Subject) -> Figure | None:
    """Each device's active and reactive power."""
    kinds = (("p_mw", "MW", "active power", FIRST), ("q_mvar", "Mvar", "reactive power", SECOND))

    def plots() -> Iterator[Plot]:
        # Generators mostly follow the weather, so they are the first to go if there are many.
        for name, group in sorted(subject.devices.items(), key=lambda d: d[1].attrs["generator"]):
            for place, terminal in subject.terminals(name):
                lines = {
                    unit: Line(label, pen, subject.minutes, values)
                    for key, unit, label, pen in kinds
                    if (np.abs(values := group[key][: subject.done, place]) > 1e-6).any()
                }
                if lines:
                    title = f"{name} ({group.attrs['type']}) at {terminal}"
                    quantity = (f"Power ({', '.join(lines)})", INTO_THE_GRID)
                    yield Plot(title, quantity, list(lines.values()))

    caption = "A device that delivered nothing is left out."
    return time_figure("What each device delivered", caption, [subject], plots())


def solver(subject: Subject) -> Figure | None:
    """Solve times, and ADMM's rounds and residuals."""
    control = subject.file.h5["control"]
    from_zero = {"scale": {"zero": True}}

    def each_step(key: str, factor: float = 1) -> Any:
        return factor * held(subject.file, control[key])

    def plots() -> Iterator[Plot]:
        took = line_of(subject, each_step("solve_s", 1000))
        yield Plot("Time to decide", "Time (ms)", [took], look=from_zero)
        residuals = [
            Line(kind, pen, subject.minutes, each_step(f"{kind}_residual_mw", 1000))
            for kind, pen in (("primal", FIRST), ("dual", SECOND))
        ]
        is_admm = np.isfinite(residuals[0].values).any()
        if (rounds := line_of(subject, each_step("iterations"))).values.max() > 0:
            title = "ADMM rounds" if is_admm else "Rounds of solve and check"
            yield Plot(title, "Rounds", [rounds], look=from_zero)
            if is_admm:
                yield Plot("ADMM's last residuals", "Residual (kW)", residuals, look=from_zero)

    caption = "For each control step."
    if planning := np.nansum(subject.file.h5["plans/seconds"][()]):
        caption += f" Planning ahead took a further {planning:,.1f} s."
    return time_figure("Solve times and convergence", caption, [subject], plots())
