"""A day's plan as a dispatcher reads it: a row for each step, and the set-points as curves."""

from collections.abc import Iterator

import pandas as pd

from twin.analysis.figures.style import INTO_THE_GRID, Figure
from twin.reporting.answer_figures import curves

_IDLE = 5e-5
_QUANTITIES = {
    "p_mw": ("active power", "MW"),
    "q_mvar": ("reactive power", "Mvar"),
    "step": ("position", "steps"),
    "soc": ("state of charge", "%"),
}
_SHORT = {"p_mw": "P", "q_mvar": "Q", "step": "position", "soc": "charge"}


def by_step(schedules: pd.DataFrame) -> pd.DataFrame:
    """A row for each step, and a column for each thing that a device does."""
    columns = {
        f"{name} {_SHORT[key]} ({_QUANTITIES[key][1]})": values
        for name, key, values in _series(schedules)
    }
    table = pd.DataFrame(columns)
    return (
        table.set_axis([f"{time:%H:%M}" for time in table.index]).rename_axis("time").reset_index()
    )


def schedule_figure(schedules: pd.DataFrame, step_h: float) -> Figure | None:
    """A panel for each terminal's powers, each position and each state of charge."""
    parts = []
    for name, key, values in _series(schedules):
        label, unit = _QUANTITIES[key]
        is_power = key in ("p_mw", "q_mvar")
        # A set-point holds through its step, and a state of charge is the one at the step's end.
        points = values.tolist() if key == "soc" else [*values, values.iloc[-1]]
        first = int(key == "soc")
        parts.append(
            pd.DataFrame(
                {
                    "panel": name if is_power else f"{name}: {label}",
                    "quantity": f"Power (MW, Mvar)\n{INTO_THE_GRID}"
                    if is_power
                    else f"{label.capitalize()} ({unit})",
                    "label": label,
                    "x": [step_h * (first + place) for place in range(len(points))],
                    "value": points,
                    "held": key != "soc",
                }
            )
        )
    caption = "What each device does if the forecast comes true. One that stays idle is left out."
    table = pd.concat(parts) if parts else pd.DataFrame()
    return curves("The day's schedules", caption, table, "Hours after midnight")


def ranges_in_words(ranges: pd.DataFrame) -> pd.DataFrame:
    """With the quantity that each range bounds spelled out."""
    if ranges.empty:
        return ranges
    words = {"p_mw": "active power (MW)", "soc": "state of charge (share)"}
    return ranges.assign(quantity=ranges["quantity"].map(words))


def _series(schedules: pd.DataFrame) -> Iterator[tuple[str, str, pd.Series]]:
    """Devices that give only active power, which mostly follow the weather, come last."""
    if schedules.empty:
        return
    found = []
    for (device, terminal), own in schedules.groupby(["device", "terminal"], sort=False):
        is_first = terminal == schedules["terminal"][schedules["device"] == device].iloc[0]
        own = own.set_index("time").assign(soc=lambda table: 100 * table["soc"])
        keys = [key for key in _QUANTITIES if own[key].abs().max() > _IDLE]
        for key in keys:
            if key in ("p_mw", "q_mvar"):
                found.append((keys == ["p_mw"], f"{device} at {terminal}", key, own[key]))
            elif is_first:
                found.append((False, str(device), key, own[key]))
    yield from (item[1:] for item in sorted(found, key=lambda item: item[0]))
