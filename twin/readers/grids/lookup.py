"""From what a user wrote to an element's id."""

import re
from difflib import get_close_matches

from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.validation import listed


def find_bus(net: pandapowerNet, network: str, text: str) -> tuple[int, int]:
    """The id and the phase in "BUS" or "BUS.PHASE". The phase is 0 for all that the bus has."""
    name, dot, phase = text.strip().rpartition(".")
    if not (dot and re.fullmatch("[0-9]", phase)) or net.bus["name"].eq(text.strip()).any():
        return find_element(net, "bus", text), 0
    index = find_element(net, "bus", name)
    if "opendss_phases" not in net.bus:
        raise InputError(
            f"stands on single phases, but {network} is solved as balanced. Set "
            f"`networks.{network}.phases = 3`, or remove the phase or `per_phase`."
        )
    present = net.bus.opendss_phases[index]
    if phase not in present:
        raise InputError(
            f"bus {name} has no phase {phase}, only {' and '.join(present)}. Choose another phase "
            "or bus. `per_phase` needs all three."
        )
    return index, int(phase)


def find_element(net: pandapowerNet, table: str, text: str | int) -> int:
    """The id of the row of `net[table]` that has this id or, failing that, this name."""
    text = str(text).strip()
    rows = net.get(table)
    if rows is None or not len(rows):
        raise InputError(f"no {table} {text!r}: the grid has no {table} at all.")
    number = int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None
    if number is not None and number in rows.index:
        return number
    if "opendss" in rows and not rows["name"].eq(text).any():  # OpenDSS ignores letter case
        text = text.lower()
    names = rows["name"].dropna().astype(str).str.strip() if "name" in rows else None
    matches = [] if names is None else names.index[names == text]
    if len(matches) == 1:
        return int(matches[0])
    if len(matches) > 1:
        raise InputError(f"{text!r} names more than one {table}. Use an id: {listed(matches)}.")
    hint = f"Ids run from {rows.index.min()} to {rows.index.max()}"
    if number is not None:
        if rows.index.min() < number < rows.index.max():
            below, above = rows.index[rows.index < number], rows.index[rows.index > number]
            hint += f", with gaps: the nearest are {below.max()} and {above.min()}"
    elif names is not None:
        spellings = {name.casefold(): name for name in names}
        if near := get_close_matches(text.casefold(), spellings):
            hint += f". Similar names: {', '.join(repr(spellings[name]) for name in near)}"
    raise InputError(f"no {table} {text!r}. {hint}.")
