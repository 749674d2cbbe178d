"""Our grid and devices in a user's own mosaik world, against pandapower."""

import mosaik
import pandapower as pp
import pytest

import twin

SIMULATORS = {
    "Grid": {"python": "twin_simulators.standalone:Grid"},
    "Devices": {"python": "twin_simulators.standalone:Devices"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}


class Bench:
    """A world that counts in minutes, with steps of half an hour."""

    def __init__(self, world):
        self.world = world
        self.devices = world.start("Devices", sim_start="2024-01-08 23:00", step_size=30)
        self._inputs, self._outputs = world.start("Input", step_size=30), world.start("Output")

    def grid(self, net):
        grid = self.world.start("Grid", step_size=30).Grid(grid=net)
        return {"Grid": grid, **grid.children_dict}

    def device(self, kind, **keys):
        return self.devices.Device(type=kind, keys=keys)

    def feed(self, entity, attribute, *values):
        source = self._inputs.Function(function=lambda time: values[time // 30 % len(values)])
        self.world.connect(source, entity, ("value", attribute))

    def run(self, steps, *watched):
        logs = [self._outputs.Dict() for _ in watched]
        for log, (entity, attribute) in zip(logs, watched, strict=True):
            self.world.connect(entity, log, (attribute, "value"))
        seen = [self._outputs.get_dict(log.eid) for log in logs]
        self.world.run(until=30 * steps, print_progress=False)
        return [[v for row in one.values() for v in row["value"].values()] for one in seen]


@pytest.fixture
def bench():
    quiet = {"skip_greetings": True, "configure_logging": False}
    with mosaik.World(SIMULATORS, time_resolution=60, **quiet) as world:
        yield Bench(world)


def test_devices_on_a_grid_agree_with_pandapower(bench, tiny_net):
    net = tiny_net()
    net.ext_grid.loc[0, "bus"] = pp.create_bus(net, 110)
    pp.create_transformer(net, 4, 0, "25 MVA 110/10 kV")
    at, connect = bench.grid(net), bench.world.connect
    link = bench.device("sop", buses=["here", "there"], rated_mva=1)
    turbine = bench.device("wind", rated_mw=2)
    bank = bench.device("scb", step_mvar=0.1, steps=4, switchings_per_day=2)
    taps = bench.device("oltc", moves_per_day=2, tap_min=-9, tap_max=9, tap_initial=0)
    for entity, bus in zip([*link.children, turbine], ["Bus-3", "Bus-1", "Bus-3"], strict=True):
        connect(entity, at[bus], ("P[MW]", "P_gen[MW]"), ("Q[MVar]", "Q_gen[MVar]"))
    connect(bank, at["Bus-2"], "Q_shunt[MVar]")
    connect(taps, at["Trafo-0"], "tap")
    bench.feed(link.children[0], "P_set[MW]", 0.4)
    bench.feed(link.children[0], "Q_set[MVar]", 0.3)
    bench.feed(turbine, "series", 0.25)
    bench.feed(bank, "step_set", 3)
    bench.feed(taps, "step_set", -2)
    bench.feed(at["Bus-2"], "P_load[MW]", 0.7)
    bench.feed(at["Bus-2"], "Q_load[MVar]", 0.1)
    bench.feed(at["Grid"], "load_factor", 0.8)
    buses = [(at["Bus-3"], "Vm[pu]"), (at["Bus-3"], "Va[deg]")]
    branches = [(at["Line-1"], "loading[%]"), (at["Trafo-0"], "loading[%]")]
    found = bench.run(1, *buses, *branches, (at["Grid"], "P[MW]"), (at["Grid"], "Q[MVar]"))

    net.load["scaling"], net.trafo["tap_pos"] = 0.8, -2
    pp.create_sgens(net, [3, 1], [0.4 + 0.5, -(0.4 + 0.02 * 0.5) / 0.98], [0.3, 0])
    pp.create_load(net, 2, 0.7, 0.1)
    pp.create_shunt(net, 2, -0.3)
    pp.runpp(net, numba=False)
    loadings = [net.res_line.loading_percent[1], net.res_trafo.loading_percent[0]]
    expected = [*net.res_bus.loc[3, ["vm_pu", "va_degree"]], *loadings, *net.res_ext_grid.loc[0]]
    assert [values[0] for values in found] == pytest.approx(expected, abs=1e-5)


def test_devices_keep_the_worlds_time(bench):
    battery = bench.device("ess", capacity_mwh=1, rated_mw=0.3, discharge_efficiency=1)
    bank = bench.device("scb", step_mvar=0.1, steps=9, switchings_per_day=2)
    bench.feed(battery, "P_set[MW]", 9)
    bench.feed(bank, "step_set", 1, 9, 9, 9)
    soc, step = bench.run(4, (battery, "soc"), (bank, "step"))
    assert soc == pytest.approx([0.35, 0.2, 0.1, 0.1])
    assert step == [1, 3, 5, 5]  # midnight comes after two steps


def test_a_divergence_lasts_one_step(bench, tiny_net):
    at = bench.grid(tiny_net())
    bench.feed(at["Bus-3"], "P_load[MW]", 0, 500)
    assert bench.run(3, (at["Grid"], "converged")) == [[True, False, True]]


def test_a_wrong_key_is_named(bench):
    with pytest.raises(twin.InputError, match=r"ess-0\.rated_mv: unknown key"):
        bench.device("ess", capacity_mwh=1, rated_mv=1)


def test_a_series_is_not_guessed(bench):
    with pytest.raises(twin.InputError, match="wind-0: follows a series"):
        bench.run(1, (bench.device("wind", rated_mw=1), "P[MW]"))


def test_an_input_that_is_no_number_is_named(bench, tiny_net):
    bench.feed(bench.grid(tiny_net())["Bus-1"], "P_gen[MW]", float("nan"))
    with pytest.raises(twin.RunError, match=r"P_gen\[MW\] of Grid-0.Bus-1.*must be finite"):
        bench.run(1)
