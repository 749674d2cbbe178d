"""The plant's flow against a plain `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import twin
from twin.model.grid import Network, Terminal
from twin.model.plant_errors import PlantErrors
from twin.readers.grids.plain import plain_net
from twin_simulators.plant.balanced import BalancedFeeder
from twin_simulators.plant.feeder import Layout, Loading


def feeder_of(net, **errors):
    filed = Network(net, (), "price", "price", 0.95, 1.05)
    return BalancedFeeder(PlantErrors(**errors).true_network("N", filed).network)


def assert_agrees(row, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    tables = [net[f"res_{name}"] for name in ("line", "trafo", "trafo3w", "impedance", "dcline")]
    loading = np.concatenate([table.loading_percent for table in tables[:3]])
    rated = np.r_[net.line.max_i_ka.notna(), net.trafo.rated, [True] * len(net.trafo3w)] > 0
    expected = {
        "vm_pu": net.res_bus.vm_pu,
        "va_degree": net.res_bus.va_degree,
        "loading_percent": np.where(rated, np.nan_to_num(loading), np.nan),
        "import_mw": net.res_ext_grid.p_mw.sum(),
        "import_mvar": net.res_ext_grid.q_mvar.sum(),
    }
    if net.xward.empty:  # pandapower reports no loss for its inner branch
        expected["loss_mw"] = sum(table.pl_mw.sum() for table in tables)
    for key, values in expected.items():
        np.testing.assert_allclose(row[key], values, rtol=0, atol=1e-6, err_msg=key)


@pytest.fixture
def net(tiny_net):
    """The tiny feeder behind a phase-shifting transformer with taps."""
    net = tiny_net()
    net.ext_grid.loc[0, "bus"] = pp.create_bus(net, 110.0, index=70)
    pp.create_transformer(net, 70, 0, "25 MVA 110/10 kV", index=5)
    return plain_net(net, "test")


@pytest.mark.parametrize(
    "name", ["mv_oberrhein", "example_multivoltage", "create_cigre_network_mv", "case14", "case145"]
)
def test_real_grids_agree_with_runpp(plant_flow, name):
    net = plain_net(getattr(pn, name)(), name)
    assert_agrees(plant_flow(feeder_of(net)), net)


def test_wards_motors_and_dc_lines_come_along(plant_flow, net):
    pp.create_ward(net, 1, 0.1, 0.05, 0.02, 0.01)
    pp.create_motor(net, 2, 0.2, 0.9)
    pp.create_storage(net, 2, 0.1, 1.0, scaling=0.5)
    pp.create_dcline(net, 1, 3, 0.3, 2.0, 0.01, 0.99, 0.98)
    assert_agrees(plant_flow(feeder_of(net)), net)


def test_each_capacitor_step_tap_and_outage_is_seen(plant_flow, net):
    feeder = feeder_of(net)
    for steps, tap, opened in [(0, 0, ()), (3, 0, ()), (3, -2, ()), (1, -2, (2,)), (0, 0, ())]:
        row = plant_flow(
            feeder,
            (2, 0.3 - 0.1j, 0.2 * steps),
            opened=tuple(f"line:{line}" for line in opened),
            taps=((5, tap),),
        )
        fresh = copy.deepcopy(net)
        pp.create_sgen(fresh, 2, 0.3, -0.1)
        pp.create_shunt(fresh, 2, -0.2, step=steps, max_step=4)
        fresh.trafo.loc[5, "tap_pos"] = tap
        fresh.line.loc[list(opened), "in_service"] = False
        assert_agrees(row, fresh)
        assert row["unserved_mw"] == 0.5 * len(opened)


def test_a_voltage_dependent_load_does_not_rescale_a_device_on_its_bus(plant_flow, net):
    net.load.loc[2, ["const_z_p_percent", "const_i_p_percent", "const_i_q_percent"]] = 50, 30, 100
    row = plant_flow(feeder_of(net), (3, 0.2))
    vm_pu = row["vm_pu"][3]
    net.load.loc[2, ["const_z_p_percent", "const_i_p_percent", "const_i_q_percent"]] = 0
    net.load.loc[2, ["p_mw", "q_mvar"]] = 0.5 * (0.2 + 0.3 * vm_pu + 0.5 * vm_pu**2), 0.2 * vm_pu
    pp.create_sgen(net, 3, 0.2)
    assert_agrees(row, net)


def test_the_plants_impedances_can_differ(plant_flow, net):
    row = plant_flow(feeder_of(net, impedance_factor=1.3))
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= 1.3
    assert_agrees(row, net)


def test_a_network_cut_off_at_its_slack_serves_nothing(plant_flow, net):
    row = plant_flow(feeder_of(net), opened=("trafo:5",))
    assert row["converged"]
    assert (row["import_mw"], row["loss_mw"], row["unserved_mw"]) == (0, 0, 1.5)
    np.testing.assert_equal(row["vm_pu"], [np.nan] * 4 + [1.0])


def test_a_step_diverges_alone_on_a_network_of_any_base(net):
    net.sn_mva, net.f_hz = 100.0, 60.0
    mva = np.array([[-300], [0]], dtype=complex)
    loading = Loading(Layout(), {}, [Terminal("", "bus", 3)], mva, np.zeros((2, 1)))
    columns = feeder_of(net).solve(loading).columns
    assert columns["converged"].tolist() == [False, True]
    assert_agrees({key: rows[1].tolist() for key, rows in columns.items()}, net)


def test_a_flow_near_collapse_is_still_solved(plant_flow, net):
    row = plant_flow(feeder_of(net), (3, -10.0))
    pp.create_load(net, 3, 10.0)
    assert_agrees(row, net)
    assert row["vm_pu"][3] < 0.7


def test_logged_injections_replay_through_a_fresh_net(simulated, tiny_scenario, tiny_net, restless):
    data = simulated(tiny_scenario(), scheme=restless)
    assert len(set(data["devices/SCB/step"])) > 1
    for name in "AB":
        net = tiny_net()
        places = [
            (device, k, pp.create_sgen(net, int(terminal[2:]), 0.0))
            for device in tiny_scenario()["devices"]
            for k, terminal in enumerate(data[f"devices/{device}/terminal"])
            if terminal.startswith(name.encode())
        ]
        for step in range(24):
            net.load["scaling"] = data["series/load/actual"][step]
            for device, k, sgen in places:
                for key in ("p_mw", "q_mvar"):
                    net.sgen.loc[sgen, key] = data[f"devices/{device}/{key}"][step, k]
            pp.runpp(net, numba=False)
            logged = [data[f"networks/{name}/{key}"][step] for key in ("vm_pu", "import_mw")]
            np.testing.assert_allclose(logged[0], net.res_bus.vm_pu, rtol=0, atol=1e-6)
            assert logged[1] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)
    banks = 0.1 * data["devices/SCB/step"] * data["networks/A/vm_pu"][:, 1] ** 2
    np.testing.assert_allclose(data["devices/SCB/q_mvar"][:, 0], banks)


def test_a_tap_changer_moves_the_plant_and_stays_put_when_off(simulated, tiny_scenario, net, event):
    class Stepping(twin.Controller):
        def decide(self, observation):
            return twin.Decision({"T": twin.Setpoint(step=-min(observation.step, 4))})

    net.trafo["tap_changer_type"] = None  # as in SimBench, where pandapower ignores the tap
    scenario = tiny_scenario(
        load=np.ones(24),
        networks={"A": {"grid": net, "load": "load", "price": "price"}},
        devices={"T": {"type": "oltc", "trafo": "A:trafo:5", "moves_per_day": 3}},
        events=[event("trip", 2, 3, device="T"), event("open", 3, 4, branch="A:trafo:5")],
    )
    data = simulated(scenario, scheme=Stepping)
    assert data["devices/T/tap"][:6].tolist() == [0, -1, -1, -1, -3, -3]
    vm_pu = data["networks/A/vm_pu"][:, 0]
    assert vm_pu[0] + 0.01 < vm_pu[1] == vm_pu[2] < vm_pu[4] - 0.02
