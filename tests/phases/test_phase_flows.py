"""The plant's and the controller's flows by phase, against OpenDSS alone and pandapower."""

import numpy as np
import pandapower as pp
import pytest

import twin
from twin.network.phases.verification import phase_difference
from twin.scenario import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*moves by its own control")


def test_with_no_control_each_step_is_opendsss_own(on_feeder, opendss, simulated, nodes):
    """The regulators and the capacitor remember where the step before left them."""
    keys = on_feeder({})
    data = simulated(keys)
    steps = [f"solve loadmult={factor}" for factor in data["series/load/actual"]]
    for step in (0, 8, 15, 23):
        vm_pu, loss_mw = opendss(keys["networks"]["F"]["grid"], *steps[: step + 1])
        assert nodes(data, step) == pytest.approx(vm_pu, abs=1e-7)
        assert data["networks/F/loss_mw"][step] == pytest.approx(loss_mw, rel=1e-5)
    assert np.ptp(data["networks/F/position"], axis=0).max() > 2


def test_the_feeders_own_shapes_and_generators_play(on_feeder, opendss, simulated, nodes):
    more = """New Loadshape.day npts=4 interval=6 mult=(0.2 0.9 0.6 0.4)
        New PVSystem.roof bus1=d.2 phases=1 kv=7.2 kva=500 pmpp=400 daily=day
        New Generator.mill bus1=e kv=12.47 kw=300 pf=0.95 daily=day
        Load.b.daily=day"""
    keys = on_feeder({}, more)
    del keys["networks"]["F"]["load"]
    data = simulated(keys)
    first = "pvsystem.roof.irradiance=0.2", "generator.mill.kw=60", "edit load.b kw=140 kvar=60"
    vm_pu, _ = opendss(keys["networks"]["F"]["grid"], *first)
    assert nodes(data, 0) == pytest.approx(vm_pu, abs=1e-6)


def test_devices_stand_on_their_phases(on_feeder, opendss, simulated, nodes):
    class Fixed(twin.Controller):
        def decide(self, observation):
            each = twin.Setpoint(q_mvar=(0.1, -0.05, 0.02))
            return twin.Decision({"SVC": each, "ESS": twin.Setpoint(p_mw=0.09)})

    devices = {
        "WT": {"type": "wind", "bus": "F:c.3", "rated_mw": 0.4, "series": "wind"},
        "SVC": {"type": "svc", "bus": "F:b", "rated_mvar": 0.3, "per_phase": True},
        "ESS": {"type": "ess", "bus": "F:e", "capacity_mwh": 2.0, "rated_mw": 0.3},
    }
    keys = on_feeder(devices, load=np.ones(24), wind_actual=np.full(24, 0.5))
    powers = {"c.3": (200, 0), "b.1": (0, 100), "b.2": (0, -50), "b.3": (0, 20)}
    powers |= {f"e.{phase}": (30, 0) for phase in "123"}
    added = [
        f"new generator.g{k} bus1={node} phases=1 kv=7.2 kw={kw} kvar={kvar}"
        for k, (node, (kw, kvar)) in enumerate(powers.items())
    ]
    vm_pu, _ = opendss(keys["networks"]["F"]["grid"], *added)
    assert nodes(simulated(keys, scheme=Fixed), 0) == pytest.approx(vm_pu, abs=1e-6)


@pytest.mark.parametrize("load", [0.3, 1.4])
def test_the_controllers_flow_is_the_plants_for_every_load_model(on_feeder, load):
    """Some of the loads lie below their band, and some above."""
    more = "\n".join(
        f"New Load.m{model}{k} bus1=c.{1 + model % 3} phases=1 kv={kv} kw=20 kvar=10 model={model}"
        + " zipv=(0.2 0.3 0.5 0.6 0.1 0.3 0)" * (model == 8)
        for model in range(1, 9)
        for k, kv in enumerate((6.2, 7.0, 8.0))
    )
    more += "\nNew Generator.g bus1=e kv=12.47 kw=300 pf=0.9"
    more += "\nNew PVSystem.pv bus1=d.2 phases=1 kv=7.2 kva=300 pmpp=200"
    scenario = load_scenario(on_feeder({}, more, load=np.full(24, load)))
    assert phase_difference(twin.View.of(scenario), "F") < 1e-6


def test_an_unbalanced_pandapower_grid_is_solved_as_pandapower_does(tiny_scenario, simulated):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, vn_kv=[20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    zero |= {"vector_group": "Dyn", "si0_hv_partial": 0.9, "shift_degree": 150}
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1, 4, 0, 0, **zero)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 1, 2, 0.3, 0.2, 0.08, 0, 0.27, **zero)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.02, q_a_mvar=0.005, p_b_mw=0.004)
    pp.create_asymmetric_sgen(net, 2, p_c_mw=0.008)
    pp.create_load(net, 2, p_mw=0.03, q_mvar=0.01)
    networks = {"F": {"grid": net, "price": 50, "load": 1}}
    data = simulated(tiny_scenario(networks=networks, devices={}, series={}))
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    assert data["networks/F/vm_pu"][0] == pytest.approx(expected, abs=1e-4)
    unbalance = net.res_bus_3ph.unbalance_percent.to_numpy()
    assert data["networks/F/unbalance_percent"][0] == pytest.approx(unbalance, abs=0.01)


def test_a_grid_that_lacks_what_phases_need_is_said_to_be_added_up(tiny_scenario):
    keys = tiny_scenario()
    pp.create_asymmetric_load(keys["networks"]["A"]["grid"], 2, p_a_mw=0.1)
    with pytest.warns(twin.InputWarning, match="its phases are added up.*lacks r0_ohm_per_km"):
        load_scenario(keys)
    keys["networks"]["A"]["phases"] = 3
    with pytest.raises(twin.InputError, match="cannot be solved phase by phase"):
        load_scenario(keys)
