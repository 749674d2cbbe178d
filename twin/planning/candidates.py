"""Where a converter or a store could stand."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pandapower.topology import unsupplied_buses

from twin.errors import InputError
from twin.model.grid import Terminal
from twin.network import Flow, System
from twin.readers.grids import find_element
from twin.runfile import topology
from twin.scenario import Scenario
from twin.scenario.networks import split_place

_SCREENED = 4
_APART = 0.25
"""Screened buses lie apart by at least this share of the farther one's impedance to the slack."""


class Candidate(NamedTuple):
    """A site: one bus for a store, and two or more for a converter."""

    terminals: tuple[Terminal, ...]
    tie: str | None = None
    """The open line or switch between them, as "line:ID", if there is one."""

    @property
    def buses(self) -> list[str]:
        """As a scenario names them."""
        return [str(at) for at in self.terminals]


def bus_named(scenario: Scenario, text: str) -> Terminal:
    """The bus "NETWORK:ID", or "ID" alone where there is one network."""
    nets = {name: network.net for name, network in scenario.networks.items()}
    text = str(text).strip()
    try:
        alone = len(nets) == 1 and ":" not in text
        network, rest = (next(iter(nets)), text) if alone else split_place(text, nets, "NETWORK:ID")
        bus = find_element(nets[network], "bus", rest)
    except InputError as error:
        raise InputError(f"the bus {text!r}: {error}") from None
    if not nets[network].bus.in_service[bus] or bus in unsupplied_buses(nets[network]):
        raise InputError(f"the bus {text!r}: has no supply. Choose another.")
    return Terminal(network, "bus", bus)


def named_candidates(
    scenario: Scenario, given: str | Iterable[Any], device: str
) -> list[Candidate]:
    """From buses for a store, and for a converter from pairs, as "A+B", "A,B" or (A, B)."""
    groups: list[Any] = []
    for one in [given] if isinstance(given, str) else given:
        if not isinstance(one, str):
            groups.append(one)
        elif device == "sop" and "+" not in one:
            groups.append(one.split(","))
        else:
            groups += [part.split("+") for part in one.split(",")]
    ties = {frozenset(one.terminals): one.tie for one in open_ties(scenario)}
    candidates = []
    for group in groups:
        terminals = tuple(bus_named(scenario, text) for text in group)
        if (len({*terminals}) > 1) != (device == "sop"):
            form = "two different buses, as A:18+B:33" if device == "sop" else "one bus"
            raise InputError(f"--candidates {'+'.join(map(str, group))}: give each site as {form}.")
        candidates.append(Candidate(terminals, ties.get(frozenset(terminals))))
    return list(dict.fromkeys(candidates))


def open_ties(scenario: Scenario) -> Iterator[Candidate]:
    """Each open line or switch that has a supply at both ends."""
    for name, network in scenario.networks.items():
        net = network.net
        dead = {*unsupplied_buses(net), *net.bus.index[~net.bus.in_service]}
        seen = set()
        for labels, columns in (
            (topology.branch_names(net), topology.branch_columns(net)),
            topology.ties(net),
        ):
            for k in np.flatnonzero(columns["open"]):
                ends = int(columns["from_bus"][k]), int(columns["to_bus"][k])
                is_tie = labels[k].startswith(("line:", "switch:")) and ends[0] != ends[1]
                if is_tie and dead.isdisjoint(ends) and frozenset(ends) not in seen:
                    seen.add(frozenset(ends))
                    yield Candidate(tuple(Terminal(name, "bus", bus) for bus in ends), labels[k])


def screened_buses(system: System, flows: dict[str, Flow]) -> Iterator[Candidate]:
    """In each network: the substation, and a few buses far apart whose voltage strays furthest."""
    for name, flow in flows.items():
        model = system.networks[name]
        buses, nodes = model.bus_nodes.T
        vm_pu = abs(flow.voltage[:, nodes])
        strain = (
            np.nanmax(vm_pu, axis=0) - np.nanmin(vm_pu, axis=0) + np.nanmax(abs(vm_pu - 1), axis=0)
        )
        chosen = [int(system.view.networks[name].net.ext_grid.bus.iloc[0])]
        rises: list[tuple[int, np.ndarray]] = []
        for k in np.argsort(-strain, kind="stable"):
            node = nodes[k]
            if len(rises) == _SCREENED:
                break
            if buses[k] not in chosen:
                own = abs(model.impedances_from(nodes[[k]])[0])
                if all(
                    own[node] + rise[at] - 2 * rise[node] > _APART * max(own[node], rise[at])
                    for at, rise in rises
                ):
                    chosen.append(int(buses[k]))
                    rises.append((node, own))
        yield from (Candidate((Terminal(name, "bus", bus),)) for bus in chosen)
