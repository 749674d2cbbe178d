"""A scenario's devices: their classes, their parameters and where they stand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses
from pydantic import ValidationError

from twin.errors import InputError, choices
from twin.model.device import Device
from twin.model.grid import Terminal
from twin.plugins import Plugins
from twin.readers.grids import find_element
from twin.scenario.mistakes import Mistakes, keys_of
from twin.scenario.networks import Nets, split_place
from twin.scenario.series import Use

_PLACE_KEYS = ("buses", "bus", "trafo")


@dataclass
class Devices:
    """The sound devices, and the series that any device follows."""

    devices: dict[str, Device] = field(default_factory=dict)
    terminals: dict[str, tuple[Terminal, ...]] = field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)


def place_devices(
    tables: Mapping[str, Mapping[str, Any] | None], nets: Nets, plugins: Plugins, mistakes: Mistakes
) -> Devices:
    """Build each device, and make the tap act on each transformer that one stands on."""
    found, sites = Devices(), _Sites(nets, mistakes)
    for name, table in tables.items():
        if table is None:
            continue
        key, cls, device = f"devices.{name}", None, None
        parameters = {k: value for k, value in table.items() if k != "type"}
        with mistakes.at(f"{key}.type"):
            if "type" not in table:
                raise InputError(f"is missing. {choices('', plugins.names('device'))}")
            cls = plugins.device(table["type"])
        with mistakes.at(key):
            if cls is not None:
                device = _built(cls, key, parameters, mistakes)
        series = parameters.get("series") if device is None else device.followed_series
        if isinstance(series, str):
            found.uses.append(Use(f"{key}.series", series, cls.series_kind if cls else "any"))
        with mistakes.at(key):
            terminals = sites.terminals(key, _places(device, parameters))
            if device is not None and terminals:
                device, dumped = _fitted(device, sites.row(terminals[0]))
                found.devices[name], found.terminals[name] = device, terminals
                found.settings[name] = {"type": plugins.device_name(table["type"]), **dumped}
    return found


def _built(
    cls: type[Device], key: str, parameters: dict[str, Any], mistakes: Mistakes
) -> Device | None:
    if cls.terminals is Device.terminals and not set(_PLACE_KEYS) & set(cls.model_fields):
        raise InputError(
            f"the class {cls.__name__} does not say where it stands. Give it a field `bus: str`, "
            "`buses: tuple[str, ...]` or `trafo: str`."
        )
    if "type" in keys_of(cls):
        raise InputError(f"`type` names the device's class. Rename that field of {cls.__name__}.")
    try:
        return mistakes.validated(cls, key, parameters)
    except InputError:
        raise
    except Exception as error:
        raise _blamed(cls, error) from error


def _fitted(device: Device, row: Mapping[str, Any]) -> tuple[Device, dict[str, Any]]:
    try:
        fitted = device.fitted_to(row)
        dumped = fitted.model_dump(mode="json", by_alias=True, round_trip=True)
        type(device).model_validate(dumped)  # as a resumed run will
        return fitted, dumped
    except ValidationError as error:
        reasons = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise InputError(
            f"is not valid as completed from the grid and saved ({'; '.join(reasons)})."
        ) from None
    except ValueError as error:
        raise InputError(f"{str(error).rstrip('.')}.") from None
    except Exception as error:
        raise _blamed(type(device), error) from error


def _blamed(cls: type, error: Exception) -> InputError:
    return InputError(f"the class {cls.__name__} raised {type(error).__name__}: {error}")


def _places(device: Device | None, parameters: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The key, table and text of each terminal. An unsound device's are still worth checking."""
    if device is not None and type(device).terminals is not Device.terminals:
        yield from (("", "trafo" if ":trafo:" in t else "bus", t) for t in device.terminals)
        return
    given = parameters if device is None else vars(device)
    key = next((key for key in _PLACE_KEYS if given.get(key)), None)
    if key == "buses" and isinstance(given[key], list | tuple):
        texts = {f".buses.{number}": text for number, text in enumerate(given[key])}
    else:
        texts = {f".{key}": given[key]} if key else {}
    if device is not None and not (texts and all(isinstance(t, str) for t in texts.values())):
        raise InputError('stands nowhere. Give its bus as "NETWORK:ID".')
    table = "trafo" if key == "trafo" else "bus"
    yield from ((suffix, table, text) for suffix, text in texts.items() if isinstance(text, str))


class _Sites:
    """Finds terminals in the grids, and remembers which transformers are taken."""

    def __init__(self, nets: Nets, mistakes: Mistakes) -> None:
        self._nets, self._mistakes = nets, mistakes
        self._unsupplied: dict[str, set[int]] = {}
        self._taken: dict[Terminal, str] = {}

    def terminals(self, key: str, places: Iterator[tuple[str, str, str]]) -> tuple[Terminal, ...]:
        """All of a device's terminals, or none if any is unsound."""
        wanted, found = [*places], []
        for suffix, table, text in wanted:
            with self._mistakes.at(key + suffix):
                terminal = self._terminal(key, table, text)
                if terminal in found:
                    raise InputError(f"{text!r} is given twice. Each terminal needs its own bus.")
                found += [terminal] if terminal else []
        return tuple(found) if len(found) == len(wanted) else ()

    def row(self, terminal: Terminal) -> dict[str, Any]:
        net: Any = self._nets[terminal.network]
        return net[terminal.table].loc[terminal.index].to_dict()

    def _terminal(self, key: str, table: str, text: str) -> Terminal | None:
        form = "NETWORK:ID" if table == "bus" else "NETWORK:trafo:ID"
        network, rest = split_place(text, self._nets, form)
        if table == "trafo":
            if not rest.startswith("trafo:"):
                raise InputError(f'is {text!r}. Write "{network}:trafo:ID".')
            rest = rest.removeprefix("trafo:")
        if (net := self._nets[network]) is None:
            return None
        terminal = Terminal(network, table, find_element(net, table, rest))
        row = self.row(terminal)
        if not row["in_service"]:
            raise InputError(f"{text!r} is out of service. Choose another, or mend the grid file.")
        if network not in self._unsupplied:
            self._unsupplied[network] = unsupplied_buses(net)
        if (terminal.index if table == "bus" else row["lv_bus"]) in self._unsupplied[network]:
            raise InputError(
                f"{text!r} has no path to a slack. Choose another, or close the switch or line "
                "that cuts it off."
            )
        if table == "trafo":
            if (other := self._taken.setdefault(terminal, key)) != key:
                raise InputError(f"{other} already moves the tap of {text!r}. Keep one of them.")
            make_tap_act(net, terminal.index)
        return terminal


def make_tap_act(net: pandapowerNet, index: int) -> None:
    """pandapower ignores `tap_pos` where `tap_changer_type` is empty, as in SimBench's grids."""
    row = net.trafo.loc[index]
    kind, by_table = (row.get(key) for key in ("tap_changer_type", "tap_dependency_table"))
    kind = kind if isinstance(kind, str) else ""
    if pd.notna(by_table) and by_table:
        kind = "Tabular"
    if kind not in ("", "Ratio", "Symmetrical"):
        raise InputError(
            f"this transformer's tap changer is {kind!r}, and a device can move only one that "
            'changes the ratio in equal steps. Set its `tap_changer_type` to "Ratio" in the grid.'
        )
    sound = {
        "tap_step_percent": pd.notna(row.get("tap_step_percent")) and row["tap_step_percent"] != 0,
        "tap_side": row.get("tap_side") in ("hv", "lv"),
        "tap_neutral": pd.notna(row.get("tap_neutral")),
    }
    if lacking := [column for column, given in sound.items() if not given]:
        raise InputError(
            f"the grid gives this transformer no {' or '.join(lacking)}, so its tap would do "
            "nothing. Add that to the grid file."
        )
    if not kind or pd.isna(row.get("tap_pos")):
        # A position that had no effect becomes neutral, so the uncontrolled flow stays as it was.
        net.trafo.loc[index, "tap_pos"] = row["tap_neutral"]
        net.trafo.loc[index, "tap_changer_type"] = kind or "Ratio"
