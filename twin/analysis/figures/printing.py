"""A figure as one chart under its legend: at its size on screen, or at a journal's."""

import re
import textwrap
from typing import Any

import altair as alt
import pandas as pd
import vl_convert
from altair.utils.schemapi import debug_mode

from twin.analysis.figures.choice import POINTS_PER_MM, Paper
from twin.analysis.figures.style import CONFIG, FONT_SIZE, INK, Figure, chart_of

_SPACING = 28
_TWO_COLUMNS_LETTERS = 48
_LETTER_WIDTH = 0.5
"""Of Helvetica, on average, as a share of the font size."""
_LENGTHS = ("fontSize", "strokeWidth", "dx", "dy", "yOffset")
_CONFIG_LENGTHS = ("offset", "titlePadding")
_OWN_SCALES = ("color", "fill", "stroke", "strokeDash", "strokeWidth", "shape")


def as_chart(figure: Figure, paper: Paper | None = None) -> Any:
    """All panels as one Altair chart. On paper, one of its pixels is one point."""
    with debug_mode(False):
        if paper is None:
            return _joined(figure, figure.panels, 1 if figure.wide else 2, FONT_SIZE)
        is_roomy = paper.width > _TWO_COLUMNS_LETTERS * paper.font_size
        columns = 2 if is_roomy and not figure.wide and len(figure.panels) > 1 else 1
        # The axes' labels take room that is known only once they are drawn.
        width = paper.width / columns - 6 * paper.font_size
        for _ in range(4):
            panels = [_resized(figure, panel, width, paper.font_size) for panel in figure.panels]
            chart = _joined(figure, panels, columns, paper.font_size)
            spare = int(paper.width) - _drawn_width(chart)
            if 0 <= spare < POINTS_PER_MM / 2:
                break
            width = max(width + spare / columns, 5 * paper.font_size)
        return chart


def _drawn_width(chart: Any) -> float:
    svg = vl_convert.vegalite_to_svg(chart.to_dict(validate=False), allowed_base_urls=[])
    return float(re.findall(r'width="([\d.]+)"', svg[:1000])[0])


def _resized(figure: Figure, panel: Any, width: float, font_size: float) -> Any:
    """A copy in which heights, lines and labels shrink with the font."""
    factor = font_size / FONT_SIZE
    panel = panel.copy(deep=True, ignore=["data"])
    panel.height *= width / panel.width if figure.to_scale else factor
    panel.width = width
    if isinstance(panel.title, str):
        lines = textwrap.wrap(panel.title, int(width / (0.56 * font_size)) + 5)
        panel.title = lines if len(lines) > 1 else panel.title
    for layer in panel.layer if isinstance(panel, alt.LayerChart) else [panel]:
        mark = layer.mark if isinstance(layer.mark, dict) else layer.to_dict(validate=False)["mark"]
        mark = dict(mark)
        for key in mark.keys() & {*_LENGTHS, "size"}:
            mark[key] = _times(mark[key], factor**2 if key == "size" else factor)
        layer.mark = mark
    return panel


def _times(value: Any, factor: float) -> Any:
    return {"expr": f"{factor} * ({value['expr']})"} if isinstance(value, dict) else factor * value


def _joined(figure: Figure, panels: Any, columns: int, font_size: float) -> Any:
    spacing = _SPACING if font_size == FONT_SIZE else 1.3 * font_size
    own = dict.fromkeys(_OWN_SCALES, "independent")
    chart = alt.concat(*panels, columns=columns, spacing=spacing).resolve_scale(**own)
    if figure.legend:
        room = panels[0].width * min(columns, len(panels))
        legend = _legend(figure, room, font_size)
        chart = alt.vconcat(legend, chart, spacing=font_size / 2).resolve_scale(**own)
    # Panels adapt to these signals, which in a concatenation would be 0.
    sizes = [alt.param(name=key, value=panels[0][key]) for key in ("width", "height")]
    return chart.add_params(*sizes).configure(**_config(font_size))


def _config(font_size: float) -> dict[str, Any]:
    if font_size == FONT_SIZE:
        return CONFIG
    config: dict[str, Any] = dict(CONFIG, padding=1)
    for part in ("title", "axis", "legend", "text"):
        own = config[part] = dict(CONFIG[part])
        for key in own:
            if key.lower().endswith("fontsize"):
                own[key] = font_size
            elif key in _CONFIG_LENGTHS:
                own[key] *= 0.6 * font_size / FONT_SIZE
    config["axisLeft"] = {"minExtent": 2.6 * font_size}
    config["axis"] |= {"labelColor": INK, "titleColor": INK, "tickSize": font_size / 3}
    return config


def _legend(figure: Figure, room: float, font_size: float) -> Any:
    """Entries flow in lines, as words do. Vega's own legends cannot be fitted to a width."""
    sample = 2.2 * font_size
    line_height = 1.3 * font_size
    letters = max(int((room - sample) / (_LETTER_WIDTH * font_size)), 10)
    x = 0.0
    y = line_height / 2
    entries = []
    texts = []
    for label, pen in figure.legend.items():
        lines = textwrap.wrap(label, letters) or [""]
        length = sample + font_size / 2 + _LETTER_WIDTH * font_size * max(map(len, lines))
        if x and x + length > room:
            x = 0.0
            y += line_height
        entries.append((x, y, pen, label in figure.dots))
        for place, line in enumerate(lines):
            y += line_height * bool(place)
            texts.append({"x": x + sample + font_size / 2, "y": y, "text": line})
        x += length + font_size if len(lines) == 1 else room
    at: dict[str, Any] = {"x": alt.X("x:Q", scale=None), "y": alt.Y("y:Q", scale=None)}
    layers = [chart_of(pd.DataFrame(texts)).mark_text(align="left").encode(**at, text="text:N")]
    for left, top, pen, is_dot in entries:
        mark = {"type": "rule", "strokeDash": pen.dash, "strokeWidth": 1.7 * font_size / FONT_SIZE}
        ends = {"x": alt.value(left), "x2": alt.value(left + sample)}
        if is_dot:
            mark = {"type": "circle", "size": font_size**2 / 2, "opacity": 1}
            ends = {"x": alt.value(left + sample / 2)}
        drawn = chart_of({"k": [0]}, mark=mark | {"color": pen.colour})
        layers.append(drawn.encode(**ends, y=alt.value(top)))
    return alt.layer(*layers).properties(width=room, height=y + line_height / 2)
