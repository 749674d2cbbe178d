"""Recorded voltages and powers, read as a control room exports them and put on a
scenario's steps."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError, InputWarning, choices
from twin.model.forecast import Array
from twin.readers.grids import find_element
from twin.readers.series.columns import EmptyColumnError
from twin.readers.series.levels import read_level
from twin.readers.series.loading import load
from twin.readers.series.source import FileKeys, LevelSource, file_label
from twin.scenario import Scenario

_FORMS = (
    "NETWORK:BUS:vm_pu, NETWORK:import_mw, NETWORK:import_mvar, "
    "DEVICE:p_mw, DEVICE:q_mvar or DEVICE:step"
)
_VOLTAGES = ("vm_pu", "vm_kv", "v_kv")
_POWERS = {"mw": 1.0, "kw": 1e-3, "mvar": 1.0, "kvar": 1e-3}
_PLAUSIBLE_PU = (0.7, 1.3)


@dataclass
class Measurements:
    """One value for each plant step, and NaN in a gap."""

    voltages: dict[str, dict[str, tuple[int, Array]]] = field(default_factory=dict)
    """By network and column: the bus, and its voltages in pu."""
    imports: dict[tuple[str, str], Array] = field(default_factory=dict)
    """By network, and "import_mw" or "import_mvar"."""
    devices: dict[tuple[str, int, str], Array] = field(default_factory=dict)
    """By device, terminal, and "p_mw", "q_mvar" or "step"."""


def read_measurements(scenario: Scenario, file: Any, renamed: Mapping[str, str]) -> Measurements:
    """`renamed` maps headers of the file to the names that are understood."""
    clock = scenario.plant_clock
    keys = FileKeys.model_validate({"file": file})
    label = file_label(keys.file)
    found = Measurements()
    try:
        table, line = load(keys, Path(), clock.timezone, [])
        names = {table.names[table.find(header)]: name for header, name in renamed.items()}
    except InputError as error:
        raise InputError(*(f"{label}: {problem}" for problem in error.problems)) from None
    problems: list[str] = []
    notes: list[str] = []
    for header in (name for k, name in enumerate(table.names) if k not in line.columns.used):
        name = names.get(header, header).strip()
        if ":" not in name and header not in names:
            notes.append(f"column {header!r} is not used. To use it, name it with --map.")
            continue
        try:
            source = LevelSource.model_validate(
                {"file": file, "column": header, "quantity": "power"}
            )
            values = read_level(source, clock, Path(), None, notes).as_recorded(clock)
            _file_under(found, scenario, header, name, values, notes)
        except EmptyColumnError:
            notes.append(f"column {header!r} is empty, and is not used.")
        except InputError as error:
            problems += [f"{label}: column {header!r}: {problem}" for problem in error.problems]
    if not problems and not found.voltages:
        problems.append(
            f"{label}: has no voltage within the scenario's period, which begins on {clock.start}. "
            "Name a column NETWORK:BUS:vm_pu or rename it with --map, and check time.start."
        )
    if problems:
        raise InputError(*problems)
    for note in dict.fromkeys(notes):
        warnings.warn(f"{label}: {note}", InputWarning, stacklevel=2)
    return found


def _file_under(
    found: Measurements, scenario: Scenario, header: str, name: str, values: Array, notes: list[str]
) -> None:
    owner, *middle, quantity = (
        [part.strip() for part in name.split(":")] if ":" in name else (name, "")
    )
    quantity = quantity.lower()
    stem, _, unit = quantity.rpartition("_")
    place = ":".join(middle)
    if not np.isfinite(values).any():
        notes.append(f"column {header!r} has no value within the scenario's period.")
    elif owner in scenario.networks and quantity in _VOLTAGES and place:
        net = scenario.networks[owner].net
        bus = find_element(net, "bus", place)
        vm_pu = _per_unit(header, values, float(net.bus.vn_kv[bus]), quantity == "vm_pu", notes)
        found.voltages.setdefault(owner, {})[header] = bus, vm_pu
    elif owner in scenario.networks and stem == "import" and unit in _POWERS and not place:
        found.imports[owner, "import_mvar" if "var" in unit else "import_mw"] = (
            values * _POWERS[unit]
        )
    elif owner in scenario.devices and quantity in ("step", "tap"):
        found.devices[owner, 0, "step"] = values
    elif (
        owner in scenario.devices
        and (stem, "var" in unit) in (("p", False), ("q", True))
        and unit in _POWERS
    ):
        terminals = [str(at) for at in scenario.terminals[owner]]
        known = {"": 0} | {text: k for k, at in enumerate(terminals) for text in (str(k), at)}
        if place not in known:
            raise InputError(
                f"{owner} has no terminal {place!r}. Its terminals: {', '.join(terminals)}."
            )
        found.devices[owner, known[place], "q_mvar" if stem == "q" else "p_mw"] = (
            values * _POWERS[unit]
        )
    elif owner in scenario.networks or owner in scenario.devices:
        raise InputError(f"{name!r} is not understood. Write {_FORMS}.")
    else:
        raise InputError(
            f"there is no network or device {owner!r}. "
            f"{choices(owner, [*scenario.networks, *scenario.devices])}"
        )


def _per_unit(
    header: str, values: Array, nominal_kv: float, said_pu: bool, notes: list[str]
) -> Array:
    """The unit is the one in which the column's median is near the bus's nominal voltage."""
    units = {"kV": nominal_kv, "kV to earth": nominal_kv / np.sqrt(3)}
    units |= {unit[1:]: 1000 * size for unit, size in units.items()} | {"percent": 100.0}
    units = {"pu": 1.0} | units if said_pu else units
    positive = values[values > 0]
    median = float(np.median(positive)) if len(positive) else 0.0
    unit = next((unit for unit, size in units.items() if abs(median / size - 1) < 0.2), None)
    if unit is None:
        raise InputError(
            f"is about {median:.5g}, which is no voltage of a {nominal_kv:g} kV bus in pu, kV or "
            "V. Check its bus."
        )
    if unit != next(iter(units)):
        notes.append(f"column {header!r} is about {median:.5g}, and is read as {unit}.")
    vm_pu = values / units[unit]
    implausible = (vm_pu < _PLAUSIBLE_PU[0]) | (vm_pu > _PLAUSIBLE_PU[1])
    if implausible.any():
        notes.append(
            f"column {header!r} has {implausible.sum()} values far from 1 pu, taken as gaps."
        )
    return np.where(implausible, np.nan, vm_pu)
