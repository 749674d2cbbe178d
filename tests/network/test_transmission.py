"""Meshed grids, generators that hold a voltage, and branch limits, against pandapower's `runpp`."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import twin
from twin.model.grid import Follower, Network
from twin.model.view import View
from twin.network import PowerFlow, verify
from twin.network.tables import tables_of
from twin.readers.grids.plain import plain_net
from twin.scenario import load_scenario
from twin_simulators.plant.balanced import BalancedFeeder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def network_of(net, columns=(("load", "p_mw"), ("load", "q_mvar")), **keys):
    followers = tuple(Follower(t, c, net[t].index.to_numpy(), "load") for t, c in columns)
    return Network(plain_net(net, "grid"), followers, "price", "price", 0.9, 1.1, **keys)


def both_flows(plant_flow, network, level, opened=()):
    """The plant's row, and the controller's voltages by bus, import and loadings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twin.InputWarning)
        row = plant_flow(BalancedFeeder(network), series={"load": level}, opened=opened)
    model = PowerFlow(tables_of(network, opened, {}), [])
    flow = model.solve(np.array([[level]]), np.empty((1, 0)))
    vm_pu = abs(flow.voltage[0, list(model.tables.node_of.values())])
    return row, vm_pu, flow


def assert_both_match(plant_flow, network, level, net):
    row, vm_pu, flow = both_flows(plant_flow, network, level)
    for ours in (row["vm_pu"], vm_pu):
        assert ours == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    for ours in (row["import_mw"], flow.import_mw[0]):
        assert ours == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "enforce"), [("case39", False), ("case118", True), ("create_cigre_network_hv", False)]
)
def test_transmission_grids_are_solved(plant_flow, name, enforce):
    network = network_of(getattr(pn, name)(), enforce_q_limits=enforce)
    net = copy.deepcopy(network.net)
    net.load[["p_mw", "q_mvar"]] *= 0.95
    pp.runpp(net, numba=False, enforce_q_lims=enforce)
    assert_both_match(plant_flow, network, 0.95, net)


def test_a_generator_on_the_slacks_bus_lowers_the_import(plant_flow, tiny_net):
    net = tiny_net()
    pp.create_gen(net, 0, 2.0)
    network = network_of(net)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(-0.48, abs=0.01)
    assert_both_match(plant_flow, network, 1.0, net)


def test_motors_and_asymmetric_loads_follow_a_series_and_can_be_unserved(plant_flow, tiny_net):
    net = tiny_net()
    net.load["in_service"] = False
    pp.create_motor(net, 3, 0.4, cos_phi=0.8, efficiency_percent=80.0)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.3)
    network = network_of(net, [("motor", "pn_mech_mw"), ("asymmetric_load", "p_a_mw")])
    net.motor["scaling"] = net.asymmetric_load["scaling"] = 0.5
    pp.runpp(net, numba=False)
    assert_both_match(plant_flow, network, 0.5, net)
    assert both_flows(plant_flow, network, 0.5, ("line:2",))[0]["unserved_mw"] == pytest.approx(0.4)


def test_an_mva_rating_limits_power_and_not_current(plant_flow, tiny_net):
    net = tiny_net()
    net.ext_grid["vm_pu"] = 1.08
    net.line["limits_mva"] = True
    row, _, flow = both_flows(plant_flow, network_of(net), 1.0)
    pp.runpp(net, numba=False)
    share = np.hypot(net.res_line.p_from_mw[0], net.res_line.q_from_mvar[0]) / (3**0.5 * 3)
    assert row["loading_percent"][0] == pytest.approx(100 * share)
    assert abs(flow.loading).max() == pytest.approx(share)


def alone(tiny_scenario, net, devices=None, **keys):
    network = {"grid": net, "load": "load", "price": "price", **keys}
    return tiny_scenario(networks={"A": network}, devices=devices or {})


def test_a_branchs_own_loading_limit_is_counted_and_kept(tiny_scenario, tiny_net, tmp_path):
    net = tiny_net()
    net.line["max_loading_percent"] = [32.0, np.nan, np.nan]
    battery = {"type": "ess", "bus": "A:3", "capacity_mwh": 4.0, "rated_mw": 1.0}
    scenario = alone(tiny_scenario, net, {"B": battery})
    left = twin.run(scenario, out=tmp_path / "none.h5")
    hours_above = int((left.data["networks/A"].loading_percent[:, 0] > 32.01).sum())
    assert left.summary["overloads"] == hours_above > 0
    assert left.table("violations")["limit"].tolist() == [32.0]
    kept = twin.run(scenario, scheme="oracle", out=tmp_path / "oracle.h5").summary
    assert kept["max_loading_percent"] == pytest.approx(32, abs=0.01)


def test_reactive_limits_are_applied_or_warned_of(plant_flow, tiny_scenario, tiny_net, simulated):
    net = tiny_net()
    pp.create_gen(net, 3, 0.1, vm_pu=1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    said = "networks.A: .* gen 0 .*`enforce_q_limits = true`"
    with pytest.warns(twin.InputWarning, match=said):
        twin.check(alone(tiny_scenario, net))
    network = network_of(net)
    with pytest.warns(twin.InputWarning, match=said):
        plant_flow(BalancedFeeder(network, "A"), series={"load": 1.0})
    with warnings.catch_warnings():
        warnings.simplefilter("error", twin.InputWarning)
        run = simulated(alone(tiny_scenario, net, enforce_q_limits=True))
    net.load["scaling"] = run["series/load/actual"][12]
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert run["networks/A/vm_pu"][12] == pytest.approx(net.res_bus.vm_pu, abs=1e-8)


def test_a_wrong_import_is_found_though_all_voltages_agree(tiny_scenario, tiny_net, monkeypatch):
    view = View.of(load_scenario(alone(tiny_scenario, tiny_net())))
    runpp = pp.runpp

    def with_a_hidden_load(net, **options):
        pp.create_load(net, 0, 0.1)
        runpp(net, **options)

    monkeypatch.setattr(pp, "runpp", with_a_hidden_load)
    with pytest.raises(twin.InputError, match="imports"):
        verify(view)
