"""A scenario's devices: their classes, their parameters and where they stand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pandapower.topology import unsupplied_buses
from pydantic import ValidationError

from twin.errors import InputError, choices
from twin.model.device import Device, DiscreteDevice
from twin.model.grid import Network, Terminal
from twin.model.taps import WINDINGS
from twin.plugins import Plugins
from twin.readers.grids import find_element
from twin.readers.grids.lookup import find_bus
from twin.scenario.mistakes import Mistakes, keys_of
from twin.scenario.networks import Nets, split_place
from twin.scenario.series import Use
from twin.scenario.taps import check_positions, make_tap_act

_PLACE_KEYS = ("buses", "bus", "trafo")


@dataclass
class Devices:
    """The sound devices, and the series that any device follows."""

    devices: dict[str, Device] = field(default_factory=dict)
    terminals: dict[str, tuple[Terminal, ...]] = field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)
    ganged: list[tuple[Terminal, ...]] = field(default_factory=list)
    """Groups of transformers that one device moves. Only the first is its terminal."""

    def fitted_into(self, networks: Mapping[str, Network]) -> dict[str, Network]:
        """The networks, told which of their taps move together, and which controls are gone."""
        fitted = {n: replace(one, ganged_taps=self._ganged_in(n)) for n, one in networks.items()}
        return {
            name: replace(network, taken_over=tuple(self._taken_over(name, network)))
            for name, network in fitted.items()
        }

    def _taken_over(self, name: str, network: Network) -> Iterator[str]:
        """A device replaces its transformers' controls, or if it switches in steps, the
        controlled capacitors at its bus."""
        shunts = network.net.shunt
        for element in replace(network, taken_over=()).own_controls():
            table, index = element.split(":")
            for device, terminals in self.terminals.items():
                at = terminals[0]
                is_taken = element in network.moved_with(at.element)
                if table == "shunt" and isinstance(self.devices[device], DiscreteDevice):
                    row = shunts.loc[int(index)]
                    is_taken = at.element == f"bus:{row.bus}" and (
                        not at.phase or str(at.phase) == row.opendss_phases
                    )
                if is_taken and at.network == name:
                    yield element

    def _ganged_in(self, network: str) -> tuple[tuple[str, ...], ...]:
        groups = (group for group in self.ganged if group[0].network == network)
        return tuple(tuple(at.element for at in group) for group in groups)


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
                if terminals[0].table != "bus":
                    _check_taps(device, terminals, nets)
                    if len(terminals) > len(device.terminals):
                        found.ganged.append(terminals)
                        terminals = terminals[:1]
                found.devices[name], found.terminals[name] = device, terminals
                found.settings[name] = {"type": plugins.device_name(table["type"]), **dumped}
    return found


def _check_taps(device: Device, transformers: tuple[Terminal, ...], nets: Nets) -> None:
    if len({at.network for at in transformers}) > 1:
        raise InputError("its transformers are in different networks. Give each its own device.")
    if isinstance(device, DiscreteDevice):
        for at in transformers:
            check_positions(nets[at.network], at, device.positions, at is transformers[0])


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
    if device is not None and _has_other_terminals(device):
        yield from (
            ("", "trafo" if _names_a_transformer(t) else "bus", t) for t in device.terminals
        )
        return
    given = parameters if device is None else vars(device)
    key = next((key for key in _PLACE_KEYS if given.get(key)), None)
    if key in ("buses", "trafo") and isinstance(given[key], list | tuple):
        texts = {f".{key}.{number}": text for number, text in enumerate(given[key])}
    else:
        texts = {f".{key}": given[key]} if key else {}
    if device is not None and not (texts and all(isinstance(t, str) for t in texts.values())):
        raise InputError('stands nowhere. Give its bus as "NETWORK:ID".')
    table = "trafo" if key == "trafo" else "bus"
    yield from ((suffix, table, text) for suffix, text in texts.items() if isinstance(text, str))


def _has_other_terminals(device: Device) -> bool:
    """Whether they are anything but what its field `bus`, `buses` or `trafo` says."""
    if type(device).terminals is Device.terminals:
        return False
    fields = vars(device)
    return tuple(device.terminals) != tuple(fields.get("buses") or [fields.get("bus")])


def _names_a_transformer(text: str) -> bool:
    return any(f":{table}:" in text for table in WINDINGS)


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
                    raise InputError(
                        f"{text!r} is given twice. Each terminal needs its own {table}."
                    )
                found += [terminal] if terminal else []
        return tuple(found) if len(found) == len(wanted) else ()

    def row(self, terminal: Terminal) -> dict[str, Any]:
        net: Any = self._nets[terminal.network]
        return net[terminal.table].loc[terminal.index].to_dict()

    def _terminal(self, key: str, table: str, text: str) -> Terminal | None:
        form = "NETWORK:ID" if table == "bus" else "NETWORK:trafo:ID"
        network, rest = split_place(text, self._nets, form)
        if table == "trafo":
            table, _, rest = rest.partition(":")
            if table not in WINDINGS:
                raise InputError(
                    f'is {text!r}. Write "{network}:trafo:ID" or "{network}:trafo3w:ID".'
                )
        if (net := self._nets[network]) is None:
            return None
        if table == "bus":
            terminal = Terminal(network, table, *find_bus(net, network, rest))
        else:
            terminal = Terminal(network, table, find_element(net, table, rest))
        if table == "trafo3w" and "opendss" in net.bus:
            raise InputError(f"{text!r} has three windings, whose taps only a balanced grid has.")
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
        if table != "bus":
            if (other := self._taken.setdefault(terminal, key)) != key:
                raise InputError(f"{other} already moves the tap of {text!r}. Keep one of them.")
            make_tap_act(net, terminal.index, table)
        return terminal
