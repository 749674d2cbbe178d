"""Checking `[[events]]` against the run, the grids and the devices."""

import warnings
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any, get_args
from zoneinfo import ZoneInfo

from twin.errors import InputError, InputWarning, choices
from twin.model.clock import Clock
from twin.readers.grids import find_element
from twin.scenario.events import BranchEvent, Event
from twin.scenario.mistakes import Mistakes, models_in, shown
from twin.scenario.networks import Nets, split_place

_MODELS: dict[str, Any] = {
    tag: model
    for model in models_in(Event)
    for tag in get_args(model.model_fields["type"].annotation)
}


def resolve_events(
    tables: Any, clock: Clock | None, nets: Nets, devices: Collection[str], mistakes: Mistakes
) -> tuple[Event, ...]:
    """The events, with times zone-aware and branches named by id."""
    if not isinstance(tables, list):
        mistakes.add("events", f"is {shown(tables)}. Start each event with [[events]].")
        return ()
    events = []
    for number, table in enumerate(tables):
        key = f"events.{number}"
        if (event := _validated(key, table, mistakes)) is None:
            continue
        changes: dict[str, Any] = {}
        if (device := getattr(event, "device", None)) is not None and device not in devices:
            mistakes.add(
                f"{key}.device", f"there is no device {device!r}. {choices(device, devices)}"
            )
        if event.type.endswith("_lost") and getattr(event, "delay_steps", 1) != 1:
            late = event.type.replace("_lost", "_late")
            mistakes.add(
                f"{key}.delay_steps", f"what is lost never comes. Remove it, or use {late}."
            )
        if isinstance(event, BranchEvent):
            with mistakes.at(f"{key}.branch"):
                changes["branch"] = _branch(event.branch, nets)
        if clock is not None:
            with mistakes.at(key):
                changes |= _span(event, clock)
        events.append(event.model_copy(update=changes))
    return tuple(events)


def _validated(key: str, table: Any, mistakes: Mistakes) -> Event | None:
    if type(table) is not dict:
        mistakes.add(key, f"is {shown(table)}. Write a table, as [[events]].")
        return None
    tag = table.get("type")
    if not isinstance(tag, str) or tag not in _MODELS:
        found = "is missing" if tag is None else f"is {shown(tag)}"
        mistakes.add(f"{key}.type", f"{found}. {choices(tag or '', _MODELS)}")
        return None
    return mistakes.validated(_MODELS[tag], key, table)


def _branch(text: str, nets: Nets) -> str:
    network, rest = split_place(text, nets, "NETWORK:line:ID")
    table, _, name = rest.partition(":")
    if table not in ("line", "trafo", "trafo3w"):
        raise InputError(f'is {text!r}. Write "{network}:line:ID" or "{network}:trafo:ID".')
    if (net := nets[network]) is None:
        return text
    index = find_element(net, table, name)
    if not net[table].in_service[index]:
        raise InputError(f"{text!r} is already out of service in the grid. Choose another.")
    kind = "t3" if table == "trafo3w" else table[0]
    switches = net.switch[(net.switch.et == kind) & (net.switch.element == index)]
    if not switches.closed.all():
        warnings.warn(
            f"events: {text!r} is already behind an open switch, so opening it changes little.",
            InputWarning,
            stacklevel=2,
        )
    return f"{network}:{table}:{index}"


def _span(event: Event, clock: Clock) -> dict[str, datetime]:
    start, end = (_aware(time, ZoneInfo(clock.timezone)) for time in (event.start, event.end))
    if end <= start:
        raise InputError(f"ends ({end}) no later than it starts ({start}). Move `end`.")
    if not ((clock.times >= start.timestamp()) & (clock.times < end.timestamp())).any():
        raise InputError(
            f"no step starts from {start} to before {end}. The run has a step every "
            f"{clock.step_minutes} minutes from {clock.local(0)} to {clock.local(clock.steps)}: "
            "move or lengthen the event."
        )
    return {"start": start, "end": end}


def _aware(time: datetime, zone: ZoneInfo) -> datetime:
    """With a fixed offset, since Python compares two times in one zone by their wall clocks."""
    if time.tzinfo is not None:
        return time
    first, second = (time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        skipped = first.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != time
        raise InputError(
            f"{time} {'is skipped' if skipped else 'comes twice'} in {zone.key}, as the clocks "
            f"change. Add an offset, as in {first.isoformat()}."
        )
    return datetime.fromisoformat(first.isoformat())
