"""Lines and their one legend. Runs whose lines lie on each other are drawn as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twin.analysis.figures.style import SOLID, Pen
from twin.analysis.figures.subject import Subject
from twin.analysis.reading import Array
from twin.analysis.remarks import listed, scheme_phrase

_COINCIDING = 0.02
"""Lines this close, as a share of their panel's range, would touch each other."""
_FLAT = 1e-3
_SCHEDULED = ("1", "2", "3")


@dataclass(frozen=True)
class Line:
    """Values along an axis.

    In time, `along` has UTC minutes. With one more of them than values, each value is held
    through its step.
    """

    label: str
    pen: Pen
    along: Any
    values: Array


def merged(subjects: Sequence[Subject], panels: Sequence[Sequence[Line]]) -> list[list[Line]]:
    """The panels, with one line under a joint label for runs that coincide in all of them."""
    groups: list[list[Subject]] = []
    for subject in subjects:
        home = next((g for g in groups if _coincide(g[0].label, subject.label, panels)), None)
        if home is None:
            groups.append([subject])
        else:
            home.append(subject)
    labels = {group[0].label: _joint_label(group) for group in groups}
    hidden = {subject.label for group in groups for subject in group[1:]}
    return [
        [
            replace(line, label=labels.get(line.label, line.label))
            for line in lines
            if line.label not in hidden
        ]
        for lines in panels
    ]


def legend_of(panels: Iterable[Sequence[Line]]) -> dict[str, Pen]:
    """The pen of each label."""
    return {line.label: line.pen for lines in panels for line in lines}


def solid_first(lines: Sequence[Line]) -> list[Line]:
    """In the order of drawing, so that a line shows through the gaps of the one on it."""
    return sorted(lines, key=lambda line: line.pen.dash != SOLID)


def pen_channels(lines: Sequence[Line]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A transform that labels each row by its line's place `k`, and the channels of the pens."""
    pens = legend_of([lines])
    names = [{"k": place, "label": line.label} for place, line in enumerate(lines)]
    named = {"lookup": "k", "from": {"data": {"values": names}, "key": "k", "fields": ["label"]}}

    def by_label(looks: Iterable[Any]) -> dict[str, Any]:
        scale = {"type": "ordinal", "domain": list(pens), "range": list(looks)}
        return {"field": "label", "type": "ordinal", "scale": scale, "legend": None}

    return named, {
        "color": by_label(pen.colour for pen in pens.values()),
        "strokeDash": by_label(pen.dash for pen in pens.values()),
        "detail": {"field": "k", "type": "nominal"},
    }


def roomy(lines: Sequence[Line], limits: Sequence[float] = ()) -> dict[str, Any]:
    """A scale that does not blow a solver's last digits up into a story."""
    values = np.concatenate([*(line.values for line in lines), limits])
    values = values[np.isfinite(values)]
    low = float(values.min()) if len(values) else 0.0
    high = float(values.max()) if len(values) else 1.0
    margin = 0.04 * (high - low) if high - low > _FLAT else max(0.2 * abs(high), 0.01)
    return {"domain": [low - margin, high + margin], "nice": False, "zero": False}


def _coincide(one: str, other: str, panels: Sequence[Sequence[Line]]) -> bool:
    compared = False
    for lines in panels:
        ours = [line for line in lines if line.label == one]
        theirs = [line for line in lines if line.label == other]
        if len(ours) != len(theirs):
            return False
        tolerance = _COINCIDING * np.ptp(roomy(lines)["domain"])
        for first, second in zip(ours, theirs, strict=True):
            if not np.array_equal(first.along, second.along) or not np.allclose(
                first.values, second.values, rtol=0, atol=tolerance, equal_nan=True
            ):
                return False
            compared = True
    return compared


def _joint_label(group: Sequence[Subject]) -> str:
    """As "Scheme 4: operating ranges", or "none and Schemes 1 to 3"."""
    numbers = sorted(one.scheme for one in group if one.label == f"Scheme {one.scheme}")
    others = [one.label for one in group if one.label != f"Scheme {one.scheme}"]
    if len(group) == 1:
        (one,) = group
        is_plain = one.label.removeprefix("Scheme ").removesuffix(" (yardstick)") == one.scheme
        phrase = scheme_phrase(one.scheme) * is_plain
        return f"{one.label}: {phrase}" if phrase else one.label
    if len(numbers) > 2 and int(numbers[-1]) - int(numbers[0]) == len(numbers) - 1:
        others.append(f"Schemes {numbers[0]} to {numbers[-1]}")
    elif numbers:
        others.append(f"{'Schemes' if len(numbers) > 1 else 'Scheme'} {listed(numbers)}")
    if all(one.scheme in _SCHEDULED for one in group) and len(numbers) == len(group):
        return f"{others[0]}: day-ahead schedules"
    return "; ".join(others) if any("," in label for label in others) else listed(others, None)
