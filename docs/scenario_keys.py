"""Rewrites the key tables of scenario.md from the models: python docs/scenario_keys.py"""

import json
import re
from datetime import date, datetime
from importlib.metadata import distribution
from pathlib import Path
from typing import Literal, get_args, get_origin

from twin.model.forecast import ErrorModel
from twin.scenario import settings
from twin.scenario.events import Event, PlantSettings
from twin.scenario.mistakes import models_in

PAGE = Path(__file__).with_name("scenario.md")

TABLES = {
    "top": settings.TopSettings,
    "time": settings.TimeSettings,
    "series": settings.SeriesSettings,
    "networks": settings.NetworkSettings,
    "simulators": settings.SimulatorSettings,
    "actual_from": settings.ActualFrom,
    "control": settings.ControlSettings,
    "plant": PlantSettings,
}
WORDS = {
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    date: "date",
    datetime: "date and time",
    dict: "table",
    tuple: "list",
}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def kinds(annotation):
    if hasattr(annotation, "__value__"):  # a type alias
        return [kind for part in get_args(annotation.__value__) for kind in kinds(part)]
    origin = get_origin(annotation) or annotation
    if origin is Literal:
        return [f"`{json.dumps(value)}`" for value in get_args(annotation)]
    if models_in(annotation):
        return ["table"]
    if origin in WORDS:
        return [WORDS[origin]]
    return [kind for part in get_args(annotation) for kind in kinds(part)]


def row(name, field):
    bounds = [
        f"{sign} {getattr(rule, key):,}"
        for rule in field.metadata
        for key, sign in BOUNDS.items()
        if hasattr(rule, key)
    ]
    value = f"{' or '.join(kinds(field.annotation)) or 'text'} {', '.join(bounds)}".strip()
    if field.is_required():
        default = "required"
    else:
        unset = field.default is None or field.default_factory
        default = "" if unset else f"`{json.dumps(field.default)}`"
    return f"| `{field.alias or name}` | {value} | {default} | {field.description} |"


def table(model, leave_out=()):
    rows = [row(name, field) for name, field in model.model_fields.items() if name not in leave_out]
    return (
        "\n".join(["| key | value | default | meaning |", "|---|---|---|---|", *rows])
        if rows
        else ""
    )


def section(title, model, leave_out=()):
    about = model.__doc__.partition("\n")[0]
    return "\n\n".join(filter(None, [f"### {title}", about, table(model, leave_out)]))


def tagged(union, tag, *common):
    for model in models_in(union):
        names = get_args(model.model_fields[tag].annotation)
        yield section(", ".join(f"`{name}`" for name in names), model, (tag, *common))


def generated(name):
    if name == "devices":
        entries = distribution("sop-twin").entry_points.select(group="twin.devices")
        return "\n\n".join(
            section(f"`{e.name}`", e.load()) for e in sorted(entries, key=lambda e: e.name)
        )
    if name == "errors":
        return "\n\n".join(tagged(ErrorModel, "model"))
    if name == "events":
        return "\n\n".join(tagged(Event, "type", "start", "end"))
    return table(TABLES[name])


def refreshed(page):
    def block(found):
        return f"<!-- keys: {found[1]} -->\n{generated(found[1])}\n<!-- end -->"

    return re.sub(r"<!-- keys: (\w+) -->.*?<!-- end -->", block, page, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text("utf-8")), "utf-8")
