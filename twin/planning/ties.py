"""What a planner would try first: closing a tie, and opening the loop again at its best place."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pandapower.topology import create_nxgraph

from twin.model.forecast import Array
from twin.model.tariff import LIMIT_TOLERANCE
from twin.network import PowerFlow, System
from twin.network.system import power_flow_of
from twin.network.tables import Index
from twin.planning.candidates import Candidate
from twin.scenario import Scenario

_HOURS_A_YEAR = 8760
_MOST_TRIED = 12
"""In a longer loop, only the lines that carry least while it is closed are tried."""


class ClosedTie(NamedTuple):
    """What switching does, against the grid as it is."""

    opened: str | None
    """The line that is opened instead. None if no other place is better."""
    annual_saving: float
    violations_removed: int
    confirmed: bool
    """Whether the figures hold under the scheme, and not only with no control."""


def closed_tie(
    system: System,
    candidate: Candidate,
    series: Mapping[str, Array],
    injections: Array,
    steps: Index,
    weights: Array,
) -> ClosedTie | None:
    """The tie's figures over the whole period with no control.

    The place to open is chosen on the weighted `steps`. Where a scheme has devices to hold the
    limits with, that costs money, so the place that breaks the fewest limits comes first.
    """
    name = candidate.terminals[0].network
    is_passive = not system.view.devices
    network = system.view.networks[name]
    if candidate.tie is None or network.phases == 3:
        return None
    closed = replace(network, net=_with_tie_closed(network.net, candidate.tie))
    view = replace(system.view, networks={**system.view.networks, name: closed})
    drivers = system.drivers(name, series)
    given = injections[0, :, system.span[name]]
    tariff = system.view.tariff(name, series)

    def outcome(model: PowerFlow, at: Index | slice, shares: Any) -> tuple[float, float]:
        """The count of broken limits, and the mean cost an hour."""
        flow = model.solve(drivers[at], given[at])
        buses, nodes = model.bus_nodes.T
        low_pu, high_pu = network.voltage_band(buses)
        vm_pu = abs(flow.voltage[:, nodes])
        broken = (np.maximum(low_pu - vm_pu, vm_pu - high_pu) > LIMIT_TOLERANCE).sum(axis=1)
        overloaded = np.zeros((len(model.tables.branch_names), len(vm_pu)), dtype=bool)
        np.logical_or.at(overloaded, model.rated[:, 0], abs(flow.loading).T > 1 + LIMIT_TOLERANCE)
        import_mw = np.zeros(len(drivers))
        import_mw[at] = flow.import_mw
        if np.isnan(import_mw).any() or len(buses) < len(system.networks[name].bus_nodes):
            return np.inf, np.inf
        counts = broken + overloaded.sum(axis=0)
        return float(np.sum(counts * shares)), float(
            np.average(tariff.cost(import_mw)[at], weights=shares)
        )

    def rank(broken: float, cost: float) -> tuple[float, float]:
        return 0.0 if is_passive else broken, cost

    loop = _least_loaded(
        power_flow_of(view, name), _loop(network.net, candidate), drivers[steps], given[steps]
    )
    models = {line: power_flow_of(view, name, [line]) for line in loop}
    outcomes = {line: outcome(model, steps, weights) for line, model in models.items()}
    as_it_is = outcome(system.networks[name], steps, weights)
    allowed = [
        line
        for line, (broken, cost) in outcomes.items()
        if broken <= as_it_is[0] and rank(broken, cost) < rank(*as_it_is)
    ]
    if not allowed:
        return ClosedTie(None, 0.0, 0, confirmed=True)
    best = min(allowed, key=lambda line: rank(*outcomes[line]))
    before, after = (
        outcome(model, slice(None), np.ones(len(drivers)))
        for model in (system.networks[name], models[best])
    )
    if not np.isfinite([*before, *after]).all():
        return None
    saving = (before[1] - after[1]) * _HOURS_A_YEAR
    return ClosedTie(best, saving, round(before[0] - after[0]), confirmed=is_passive)


def switched(scenario: Scenario, candidate: Candidate, opened: str) -> Scenario:
    """The scenario with the candidate's tie closed, and the line `opened` out of service."""
    name = candidate.terminals[0].network
    network = scenario.networks[name]
    net = _with_tie_closed(network.net, str(candidate.tie))
    net.line.loc[int(opened.removeprefix("line:")), "in_service"] = False
    return replace(scenario, networks={**scenario.networks, name: replace(network, net=net)})


def _with_tie_closed(filed: Any, tie: str) -> Any:
    net = copy.deepcopy(filed)
    table, index = tie.split(":")
    if table == "switch":
        net.switch.loc[int(index), "closed"] = True
    else:
        net.line.loc[int(index), "in_service"] = True
        net.switch.loc[(net.switch.et == "l") & (net.switch.element == int(index)), "closed"] = True
    return net


def _loop(net: Any, candidate: Candidate) -> list[str]:
    """The lines between the tie's ends, by way of the substations if need be."""
    graph = create_nxgraph(net)
    graph.add_edges_from(
        ("supply", bus, ("ext_grid", 0), {}) for bus in net.ext_grid.bus[net.ext_grid.in_service]
    )
    path = nx.shortest_path(graph, *(at.index for at in candidate.terminals))
    keys = (key for start, end in nx.utils.pairwise(path) for key in graph[start][end])
    return [f"line:{index}" for table, index in keys if table == "line"]


def _least_loaded(
    meshed: PowerFlow, lines: list[str], drivers: Array, injections: Array
) -> list[str]:
    voltage = meshed.solve(drivers, injections).voltage
    branches = [meshed.tables.branch_names.index(line) for line in lines]
    start, end = meshed.tables.ends[branches].T
    currents = abs(
        (voltage[:, start] - voltage[:, end]) / meshed.tables.branches.impedance[branches]
    )
    return [lines[k] for k in np.argsort(np.nansum(currents, axis=0))[:_MOST_TRIED]]
