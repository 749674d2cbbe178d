"""The controller's AC flow against pandapower's."""

import copy

import numpy as np
import pandapower as pp
import pytest

import twin
from twin.model.view import View
from twin.network import System, verify
from twin.scenario import load_scenario


def awkward_net(tap_side):
    """Two substations, a loop, a tap off neutral, charging, a shunt, switches and generators."""
    net = pp.create_empty_network(sn_mva=7)
    high = pp.create_buses(net, 2, 110.0, index=[100, 200])
    buses = pp.create_buses(net, 7, 20.0, index=[3, 5, 8, 13, 21, 34, 55])
    for k, (top, bottom) in enumerate(zip(high, (3, 34), strict=True)):
        pp.create_ext_grid(net, top, vm_pu=1.02 - 0.01 * k)
        pp.create_transformer(net, top, bottom, "25 MVA 110/20 kV", tap_pos=-2)
    net.trafo["tap_side"] = tap_side
    for start, end in [(3, 5), (5, 8), (8, 3), (8, 13), (21, 34), (13, 34)]:
        line = pp.create_line(net, start, end, 4.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 13, line, "l", closed=False)
    pp.create_switch(net, 13, 21, "b")
    for bus in buses[1:5]:
        pp.create_load(net, bus, 1.5, 0.5, scaling=0.8)
    pp.create_sgen(net, 8, 0.7, 0.1)
    pp.create_gen(net, 5, 0.4, vm_pu=1.04)
    pp.create_shunt(net, 13, -0.3)
    return net


def view_of(tiny_scenario, net, devices):
    networks = {"A": {"grid": net, "load": "load", "price": "price"}}
    return View.of(load_scenario(tiny_scenario(networks=networks, devices=devices)))


DEVICES = {
    "Q": {"type": "svc", "bus": "A:13", "rated_mvar": 1},
    "Tap": {"type": "oltc", "trafo": "A:trafo:0", "moves_per_day": 4},
}


@pytest.mark.parametrize("tap_side", ["hv", "lv"])
def test_flow_matches_pandapower_with_every_injection_in_use(tiny_scenario, tap_side):
    view = view_of(tiny_scenario, awkward_net(tap_side), DEVICES)
    model = System(view).networks["A"]
    flow = model.solve(np.array([[0.7]]), np.array([[0.6, -0.4, 0.5, 1.0]]))

    net = copy.deepcopy(view.networks["A"].net)
    net.load[["p_mw", "q_mvar"]] *= 0.7
    pp.create_sgen(net, 13, 0.6, -0.4)
    pp.create_shunt(net, 13, -0.5)
    net.trafo.loc[0, "tap_pos"] = 1
    pp.runpp(net, numba=False)
    assert 55 not in model.tables.node_of
    ours = abs(flow.voltage[0, list(model.tables.node_of.values())])
    assert ours == pytest.approx(net.res_bus.vm_pu[list(model.tables.node_of)], abs=1e-7)
    assert flow.import_mw[0] == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-5)
    for branch, name in enumerate(model.tables.branch_names):
        table, index = name.split(":")
        loading = 100 * abs(flow.loading[0, model.rated[:, 0] == branch]).max()
        assert loading == pytest.approx(net[f"res_{table}"].loading_percent[int(index)], abs=1e-3)


def test_slopes_predict_a_small_move(tiny_scenario):
    model = System(view_of(tiny_scenario, awkward_net("hv"), DEVICES)).networks["A"]
    series, injections = np.array([[1.0]]), np.array([[0.2, 0.1, 0.3, -1.0]])
    here = model.linearise(series, injections, np.arange(4), None, 1e-11)
    step = np.array([0.01, -0.02, 0.01, 0.01])
    up, down = (model.solve(series, injections + sign * step) for sign in (1, -1))
    assert step @ here.squared[0] == pytest.approx((up.squared - down.squared)[0] / 2, abs=1e-7)
    assert step @ here.import_mw[0] == pytest.approx((up.import_mw - down.import_mw) / 2, abs=1e-6)


def test_a_point_with_no_solution_is_nan_and_spoils_no_other(tiny_scenario, tiny_net):
    model = System(view_of(tiny_scenario, tiny_net(), {})).networks["A"]
    imports = model.solve(np.array([[1.0], [300.0], [1.0]]), np.empty((3, 0))).import_mw
    assert np.isnan(imports[1])
    assert imports[0] == imports[2] > 1.5


def test_voltage_dependent_loads_pass_the_check(tiny_scenario, tiny_net):
    net = tiny_net()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
    view = view_of(tiny_scenario, net, {})
    assert verify(view)["A"] < 1e-7
    pp.runpp(net, numba=False)
    flow = System(view).networks["A"].solve(np.ones((1, 1)), np.empty((1, 0)))
    assert abs(flow.voltage[0]) == pytest.approx(net.res_bus.vm_pu, abs=1e-7)


def test_an_unsupported_element_is_named(tiny_scenario, tiny_net):
    net = tiny_net()
    pp.create_svc(net, 2, 1.0, -10.0, 1.0, 140.0)
    with pytest.raises(twin.InputError, match=r"networks\.A\.grid: svc 0"):
        view_of(tiny_scenario, net, {})


def test_a_mismatch_is_named(tiny_scenario, tiny_net, monkeypatch):
    view, solve = view_of(tiny_scenario, tiny_net(), {}), pp.runpp

    def with_a_hidden_load(net, **options):
        pp.create_load(net, 3, 0.1)
        solve(net, **options)

    monkeypatch.setattr(pp, "runpp", with_a_hidden_load)
    with pytest.raises(twin.InputError, match="at bus 3"):
        verify(view)
