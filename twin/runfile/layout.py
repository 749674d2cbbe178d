"""Every group and dataset of a new run file. docs/run-file.md describes them."""

import platform
from importlib.metadata import version

import h5py
import numpy as np

from twin.model.clock import moments_of
from twin.model.controller import CONTROL_STATUSES, Controller
from twin.model.device import Device, DiscreteDevice, GeneratorDevice, StorageDevice
from twin.model.grid import Network
from twin.model.storage_value import electricity_per_mwh
from twin.plugins import Plugins
from twin.runfile import topology
from twin.runfile.datasets import (
    UTC_SECONDS,
    blank,
    constant,
    coordinate,
    flag,
    named_group,
    ordered_group,
    state_slots,
)
from twin.runfile.inputs import fingerprint, write_inputs
from twin.runfile.names import DEVICE_STATUSES, FORMAT_VERSION, state_datasets
from twin.scenario.resolved import Scenario, Series

_LIBRARIES = ("mosaik", "pandapower", "numpy", "scipy", "cvxpy", "clarabel", "scs", "h5py")
_NOTE_BYTES = 400
_FIRST_STATE_BYTES = 2**14


def lay_out(
    file: h5py.File,
    scenario: Scenario,
    controller: type[Controller],
    plugins: Plugins,
) -> None:
    """Create every group and dataset at its full size, and mark the file as running."""
    # HDF5 keeps text attributes on a heap. This holds room there for every later status.
    file.attrs["status"] = " " * 256
    time = _root(file, scenario, controller, fingerprint(scenario, plugins))
    networks, devices, series = (ordered_group(file, n) for n in ("networks", "devices", "series"))
    for name, network in scenario.networks.items():
        _network(named_group(networks, name), network, time)
    for name in scenario.devices:
        _device(named_group(devices, name), scenario, name, time)
    for name, one in scenario.series.items():
        _series(named_group(series, name), one, time)
    control_time = time
    if scenario.plant_clock.substeps > 1:
        control_time = coordinate(file, "control_time", scenario.clock.times, UTC_SECONDS)
    _control(file.create_group("control"), scenario, control_time)
    _plans(file.create_group("plans"), scenario, controller, control_time)
    _events(file.create_group("events"), scenario)
    write_inputs(file, scenario, plugins)
    state_slots(file, _FIRST_STATE_BYTES)
    file.attrs.modify("status", "running")


def bytes_needed(scenario: Scenario, controller: type[Controller]) -> int:
    """Roughly how large the file will be."""
    row = sum(
        3 * one.phases * len(one.net.bus) + len(topology.branch_names(one.net)) + 10
        for one in scenario.networks.values()
    )
    row += 5 * len(scenario.series) + sum(10 + 10 * len(t) for t in scenario.terminals.values())
    row *= scenario.plant_clock.substeps
    if controller.plans_ranges:
        ranged = sum(len(scenario.terminals[name]) for name in _ranged(scenario))
        row += 2 * scenario.control.bins * ranged
    return scenario.clock.steps * (8 * row + _NOTE_BYTES) + 2**20


def _root(
    file: h5py.File, scenario: Scenario, controller: type[Controller], digest: str
) -> h5py.Dataset:
    clock = scenario.plant_clock
    file.attrs.update(
        format_version=FORMAT_VERSION,
        name=scenario.name,
        scheme=scenario.control.scheme,
        seed=scenario.seed,
        draw=scenario.draw,
        needs_foresight=int(controller.needs_foresight),
        step_minutes=scenario.clock.step_minutes,
        plant_step_minutes=clock.step_minutes,
        timezone=clock.timezone,
        carbon_price=scenario.control.carbon_price,
        fingerprint=digest,
        version_twin=version("sop-twin"),
        version_python=platform.python_version(),
        **{f"version_{library}": version(library) for library in _LIBRARIES},
    )
    time = coordinate(file, "time", clock.times, UTC_SECONDS)
    lengths = [len(clock.steps_of(day)) for day in range(clock.days)]
    constant(file, "day_number", np.repeat(np.arange(clock.days), lengths), [time])
    constant(file, "steps_done", np.int64(0))
    constant(file, "seconds", 0.0, units="s")
    constant(file, "failure", np.zeros((), "S1000"))
    return time


def _network(group: h5py.Group, network: Network, time: h5py.Dataset) -> None:
    net = network.net
    group.attrs.update(v_min_pu=network.v_min_pu, v_max_pu=network.v_max_pu)
    low_pu, high_pu = network.voltage_band()
    bus_columns = topology.bus_columns(net) | {"v_min_pu": low_pu, "v_max_pu": high_pu}
    tables = {
        "bus": (net.bus.index.to_numpy(np.int64), bus_columns),
        "branch": (topology.branch_names(net), topology.branch_columns(net)),
        "tie": topology.ties(net),
    }
    for table, (labels, columns) in tables.items():
        if len(labels) or table != "tie":
            dim = coordinate(group, table, labels)
            for column, values in columns.items():
                constant(group, f"{table}_{column}", values, [dim])
    nodes = [group["bus"]]
    if network.phases == 3:
        nodes.append(_phases(group, network, time))
    blank(group, "vm_pu", [time, *nodes], "pu")
    blank(group, "va_degree", [time, *nodes], "degree")
    blank(group, "loading_percent", [time, group["branch"]], "%")
    for name in ("import_mw", "loss_mw", "unserved_mw"):
        blank(group, name, [time], "MW")
    blank(group, "import_mvar", [time], "Mvar")
    for name in ("price", "export_price"):
        blank(group, name, [time], "1/MWh")
    for name, units in (("carbon", "t/MWh"), ("import_limit_mw", "MW"), ("export_limit_mw", "MW")):
        if getattr(network, name) is not None:
            blank(group, name, [time], units)
    group.attrs["demand_charge"] = network.demand_charge
    flag(group, "converged", time)
    flag(group, "settled", time)


def _phases(group: h5py.Group, network: Network, time: h5py.Dataset) -> h5py.Dataset:
    """What only a network that is solved phase by phase has. Returns the dimension `phase`."""
    blank(group, "unbalance_percent", [time, group["bus"]], "%")
    if network.unbalance_max_percent is not None:
        group.attrs["unbalance_max_percent"] = network.unbalance_max_percent
    if controls := network.own_controls():
        control = coordinate(group, "control", controls)
        places = (element.split(":") for element in controls)
        names = [network.net[table]["name"][int(index)] for table, index in places]
        constant(group, "control_name", names, [control])
        blank(group, "position", [time, control], "1")
    return coordinate(group, "phase", np.arange(1, 4))


def _device(group: h5py.Group, scenario: Scenario, name: str, time: h5py.Dataset) -> None:
    device, terminals = scenario.devices[name], scenario.terminals[name]
    group.attrs.update(type=scenario.settings["devices"][name]["type"], **_traits(device))
    if isinstance(device, StorageDevice):
        group.attrs["electricity_per_mwh"] = _storage_value(device, scenario)
    terminal = _terminal(group, scenario, name)
    for part in ("network", "table", "index"):
        constant(group, f"terminal_{part}", [getattr(t, part) for t in terminals], [terminal])
    blank(group, "p_mw", [time, terminal], "MW")
    blank(group, "q_mvar", [time, terminal], "Mvar")
    _setpoints(group, "asked_", time)
    blank(group, "asked_law_p_mw", [time, terminal], "MW")
    blank(group, "asked_law_q_mvar", [time, terminal], "Mvar")
    blank(group, "curtailed_mw", [time], "MW")
    blank(group, "cost_per_h", [time], "1/h")
    blank(group, "carbon_t_per_h", [time], "t/h")
    if terminals[0].table != "bus":
        blank(group, "tap", [time], "1")
    flag(group, "status", time, DEVICE_STATUSES)
    state = device.initial_state()
    for key, dataset in state_datasets(state).items():
        blank(group, dataset, [time]).attrs.update(state_key=key, initial=float(state[key]))


def _storage_value(device: StorageDevice, scenario: Scenario) -> float:
    """Where it must be measured, that is done on the first day's forecast."""
    moments = moments_of(scenario.plant_clock, 0)
    if device.followed_series is not None:
        forecast = scenario.series[device.followed_series].forecast.day_ahead
        moments = [now._replace(series=float(forecast[now.number])) for now in moments]
    return electricity_per_mwh(device, moments)


def _traits(device: Device) -> dict[str, float | str]:
    traits: dict[str, float | str] = {
        "stores_energy": int(isinstance(device, StorageDevice)),
        "links": int(device.has_dc_link),
        "discrete": int(isinstance(device, DiscreteDevice)),
        "generator": int(isinstance(device, GeneratorDevice)),
    }
    if isinstance(device, StorageDevice):
        traits["capacity_mwh"] = device.capacity_mwh
    if device.followed_series is not None:
        traits["series"] = device.followed_series
    if isinstance(rated_mva := getattr(device, "rated_mva", None), int | float):
        traits["rated_mva"] = rated_mva
    return traits


def _terminal(group: h5py.Group, scenario: Scenario, name: str) -> h5py.Dataset:
    return coordinate(group, "terminal", [*map(str, scenario.terminals[name])])


def _setpoints(group: h5py.Group, prefix: str, time: h5py.Dataset) -> None:
    blank(group, f"{prefix}p_mw", [time, group["terminal"]], "MW")
    blank(group, f"{prefix}q_mvar", [time, group["terminal"]], "Mvar")
    blank(group, f"{prefix}step", [time], "1")


def _series(group: h5py.Group, series: Series, time: h5py.Dataset) -> None:
    forecast = series.forecast
    exact = series.actual is None or np.array_equal(series.actual, forecast.day_ahead)
    group.attrs.update(kind=forecast.kind, uncertain=int(forecast.error is not None or not exact))
    group.attrs["hidden_swing"] = series.hidden_swing
    constant(group, "day_ahead", np.asarray(forecast.day_ahead, float), [time], "1")
    blank(group, "intraday", [time], "1")
    blank(group, "actual", [time], "1")


def _control(group: h5py.Group, scenario: Scenario, time: h5py.Dataset) -> None:
    network = coordinate(group, "network", list(scenario.networks))
    flag(group, "status", time, CONTROL_STATUSES)
    flag(group, "error_outside", time)
    blank(group, "note", [time], dtype=f"S{_NOTE_BYTES}")
    blank(group, "solve_s", [time], "s")
    for name in ("iterations", "measurement_age"):
        blank(group, name, [time], "1", "<i4")
    for name in ("primal_residual_mw", "dual_residual_mw", "error_mw"):
        blank(group, name, [time], "MW")
    blank(group, "predicted_import_mw", [time, network], "MW")
    for name in ("cost_weight", "deviation_weight"):
        blank(group, name, [time, network], "1")
    beliefs = ordered_group(group, "networks")
    for name, one in scenario.networks.items():
        own = named_group(beliefs, name)
        bus = coordinate(own, "bus", one.net.bus.index.to_numpy(np.int64))
        blank(own, "predicted_vm_pu", [time, bus], "pu", "<f4")
        blank(own, "impedance_factor", [time], "1")
        blank(own, "residual_pu", [time], "pu")
        blank(own, "suspect", [time, bus], "1", "i1")
    ranges = ordered_group(group, "ranges")
    for name, (quantity, units) in _ranged(scenario).items():
        own = named_group(ranges, name, quantity=quantity)
        terminal = _terminal(own, scenario, name)
        blank(own, "low", [time, terminal], units)
        blank(own, "high", [time, terminal], units)
        blank(own, "excess", [time], units)


def _ranged(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The devices that can have a range, with its quantity and unit."""
    return {
        name: ("soc", "1") if isinstance(device, StorageDevice) else ("p_mw", "MW")
        for name, device in scenario.devices.items()
        if isinstance(device, StorageDevice) or device.has_dc_link
    }


def _plans(
    group: h5py.Group, scenario: Scenario, controller: type[Controller], time: h5py.Dataset
) -> None:
    clock = scenario.clock
    midnights = clock.times[[clock.steps_of(day).start for day in range(clock.days)]]
    day = coordinate(group, "day", midnights, UTC_SECONDS)
    blank(group, "seconds", [day], "s")
    blank(group, "rounding_gap", [day], "1")
    blank(group, "error_span_mw", [time, coordinate(group, "edge", ["low", "high"])], "MW")
    schedules = ordered_group(group, "schedules")
    for name in scenario.devices:
        own = named_group(schedules, name)
        _terminal(own, scenario, name)
        _setpoints(own, "", time)
    if controller.plans_ranges:
        ranges = ordered_group(group, "ranges")
        for name, (quantity, units) in _ranged(scenario).items():
            own = named_group(ranges, name, quantity=quantity)
            bins = coordinate(own, "bin", np.arange(scenario.control.bins))
            dims = [time, bins, _terminal(own, scenario, name)]
            blank(own, "low", dims, units)
            blank(own, "high", dims, units)


def _events(group: h5py.Group, scenario: Scenario) -> None:
    events = scenario.events
    if not events:
        return
    dims = [coordinate(group, "event", np.arange(len(events)))]
    targets = [getattr(e, "device", None) or getattr(e, "branch", "") for e in events]
    delays = [getattr(e, "delay_steps", 0) * e.type.endswith("_late") for e in events]
    spans = [event.steps_on(scenario.plant_clock) for event in events]
    constant(group, "type", [event.type for event in events], dims)
    constant(group, "target", targets, dims)
    constant(group, "start", [int(e.start.timestamp()) for e in events], dims, UTC_SECONDS)
    constant(group, "end", [int(e.end.timestamp()) for e in events], dims, UTC_SECONDS)
    constant(group, "first_step", [span.start for span in spans], dims)
    constant(group, "end_step", [span.stop for span in spans], dims)
    constant(group, "delay_steps", delays, dims)
