"""What all figures share: their form, their look, and each scheme's colour."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

WIDTH, HEIGHT, FULL_WIDTH = 440, 170, 920
MOST_PANELS = 12
FONT_SIZE = 11
SOLID = (1, 0)
INTO_THE_GRID = "+ into the grid"
INK, GREY, RED = "#1c2430", "#7d8590", "#b3261e"
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"

_CUT_SHORT = (
    f"Only the first {MOST_PANELS} panels are drawn. `twin export` draws any other, by `--device` "
    "or `--network`."
)

CONFIG: dict[str, Any] = {
    "font": "Helvetica, Arial, sans-serif",
    "background": "white",
    "view": {"stroke": None},
    "text": {"fontSize": FONT_SIZE},
    "title": {"anchor": "start", "fontSize": 13, "color": INK, "frame": "bounds", "offset": 8},
    "axis": {
        "labelFontSize": 11,
        "titleFontSize": 11,
        "titleFontWeight": "normal",
        "labelColor": "#4a5461",
        "titleColor": "#4a5461",
        "titlePadding": 7,
        "gridColor": "#eceef1",
        "domainColor": "#c3c8cf",
        "tickColor": "#c3c8cf",
    },
    "axisLeft": {"minExtent": 34},  # which lines up the panels of a column
    "legend": {
        "orient": "bottom",
        "labelFontSize": 11,
        "titleFontSize": 11,
        "titleFontWeight": "normal",
        "offset": 8,
        "labelLimit": 260,
    },
}


@dataclass(frozen=True)
class Pen:
    """How a line is drawn. All lines have the same width."""

    colour: str
    dash: tuple[int, int] = SOLID


LIMIT_PEN = Pen(RED, (5, 3))
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933")
"""For lines that are not schemes, in this order."""

# Okabe and Ito's colours. Schemes that are often close differ in dash, which also prints in grey.
_SCHEMES = {
    "none": Pen(GREY),
    "local": Pen("#d55e00", (10, 3)),
    "1": Pen(ORANGE, (6, 2)),
    "2": Pen("#56b4e9", (4, 4)),
    "3": Pen("#cc79a7", (2, 4)),
    "4": Pen(BLUE),
    "mpc": Pen(GREEN),
    "oracle": Pen("#000000", (2, 2)),
}
# From Paul Tol's muted set.
MUTED = ("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#117733", "#cc6677", "#ddcc77")
_DASHES = ((1, 0), (7, 4), (2, 3), (10, 3), (4, 6))


def pens(schemes: Iterable[str]) -> list[Pen]:
    """A pen for each run. Later runs of one scheme keep its colour, and change the dash."""
    known, chosen = dict(_SCHEMES), list[Pen]()
    for scheme in schemes:
        if scheme not in known:
            taken = {pen.colour for pen in known.values()}
            free = [colour for colour in MUTED if colour not in taken] or MUTED
            known[scheme] = Pen(free[zlib.crc32(scheme.encode()) % len(free)])
        options = [known[scheme], *(replace(known[scheme], dash=dash) for dash in _DASHES)]
        chosen.append(next((pen for pen in options if pen not in chosen), options[0]))
    return chosen


@dataclass(frozen=True)
class Figure:
    """Charts on one subject. Each panel is a single view, so that a page can reflow them."""

    title: str
    caption: str
    panels: Sequence[Any]
    wide: bool = False
    dense: bool = False
    """It has so many marks that a page should paint it on a canvas."""
    to_scale: bool = False
    """Its height must shrink with its width."""
    legend: Mapping[str, Pen] = field(default_factory=dict)
    """The one legend of all its panels."""
    dots: Sequence[str] = ()
    """The legend's labels that stand for dots or bars, and not for lines."""


def figure(
    title: str, caption: str, panels: Iterable[Any], *notes: str, **form: Any
) -> Figure | None:
    """None where there is nothing to draw. Panels past the limit are never built."""
    kept: list[Any] = []
    for panel in panels:
        if len(kept) == MOST_PANELS:
            notes += (_CUT_SHORT,)
            break
        if form.get("wide") and not form.get("to_scale"):
            panel.width = FULL_WIDTH
        kept.append(panel)
    return Figure(title, " ".join(filter(None, [caption, *notes])), kept, **form) if kept else None


def in_money(quantity: str, currency: str | None, per: str = "") -> str:
    """An axis's title, as in "Price (EUR/MWh)"."""
    return f"{quantity} ({currency or 'currency'}{per})"


def chart_of(table: pd.DataFrame | Mapping[str, Any], **parts: Any) -> Any:
    """An Altair chart that carries `table`."""
    return alt.Chart(data_of(table), **parts)


def data_of(table: pd.DataFrame | Mapping[str, Any]) -> Any:
    """Data that a chart carries as CSV, at a fifth of the size of JSON records."""
    table = pd.DataFrame(table)
    parse = {key: "number" for key, kind in table.dtypes.items() if kind.kind in "iuf"}
    text = table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
    return alt.InlineData(values=text, format={"type": "csv", "parse": parse})


def tips(*fields: str, **numbers: tuple[str, str]) -> list[Any]:
    """A tooltip of text `fields`, and of `numbers` with their titles and formats."""
    texts = [alt.Tooltip(field=field, type="nominal") for field in fields]
    return texts + [
        alt.Tooltip(field=field, type="quantitative", title=title, format=digits)
        for field, (title, digits) in numbers.items()
    ]


def packed(rows: Any, decimals: int) -> list[str]:
    """Each row as one text, which a chart unpacks with `split`. NaN leaves a gap."""
    return [" ".join(f"{v:.{decimals}f}" if v == v else "" for v in row) for row in rows]


_COMMON_BAND = (0.95, 1.05)


def one_band(low: Any, high: Any) -> bool:
    """Whether all these buses have the same voltage limits."""
    return bool(np.ptp(low) == 0 and np.ptp(high) == 0)


def on_common_band(vm_pu: Any, low: Any, high: Any) -> Any:
    """Voltages of buses with different limits, moved so that one colour scale serves them all.

    A bus's band is stretched onto the common one, and a distance beyond a limit is kept in pu.
    """
    common_low, common_high = _COMMON_BAND
    share = 0.5 + (vm_pu - (low + high) / 2) / np.maximum(high - low, 1e-9)
    return np.select(
        [vm_pu < low, vm_pu > high],
        [common_low + (vm_pu - low), common_high + (vm_pu - high)],
        common_low + share * (common_high - common_low),
    )


def voltage_colours(lows: Any, highs: Any) -> dict[str, Any]:
    """A scale that is light inside the buses' limits and turns dark at them, and its legend.

    Where the limits differ, it is a scale for values from `on_common_band`.
    """
    shared = one_band(lows, highs)
    low, high = (float(np.min(lows)), float(np.max(highs))) if shared else _COMMON_BAND
    words = "datum.value < 0.99 ? 'lower' : datum.value > 1.01 ? 'upper' : 'middle'"
    middle, margin = 1.0 if low < 1 < high else (low + high) / 2, (high - low) / 8
    ends = [low - margin, low - 2e-4, low - 1e-4, middle, high + 1e-4, high + 2e-4, high + margin]
    colours = ["#67000d", "#a50f15", "#f59b42", "#f7f7f5", "#6baed6", "#1d3f94", "#08204f"]
    return {
        "scale": alt.Scale(domain=ends, range=colours, clamp=True, interpolate="rgb"),
        "legend": alt.Legend(
            title="Voltage (pu), dark past a limit"
            if shared
            else "Voltage within its bus's limits",
            labelExpr=alt.Undefined if shared else words,
            values=[low, middle, high],
            format=".3~f",
            gradientLength=170,
            gradientThickness=10,
        ),
    }
