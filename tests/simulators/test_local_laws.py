"""The steady state of local laws and the flow, against pandapower."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from scipy.optimize import brentq

import twin
from twin.analysis.remarks import remarks

IEEE_VOLT_VAR = [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)]
IEEE_VOLT_WATT = [(1.06, 1.0), (1.10, 0.2)]
SUN = np.repeat([0.0, 0.6, 1.0], 8)
HOURS = (0, 8, 16)
"""One hour with each level of `SUN`."""


@pytest.fixture(scope="module")
def feeder(tiny_scenario):
    """Makes a scenario of one fully loaded feeder with these devices."""

    def make(**devices):
        scenario = tiny_scenario(load=np.ones(24), wind=SUN, devices=devices)
        scenario["series"]["wind"] = {"file": scenario["series"]["wind"]["file"], "column": "wind"}
        del scenario["networks"]["B"]
        return scenario

    return make


def solar(bus, rated_mw, **keys):
    return {"type": "pv", "bus": f"A:{bus}", "series": "wind", "rated_mw": rated_mw, **keys}


def on(curve, vm_pu):
    return np.interp(vm_pu, *np.transpose(curve))


def settled_voltages(net, law):
    """The voltages with `law`, from vm_pu to (MW, Mvar), at bus 3: a root of runpp's mismatch."""
    pp.create_sgen(net, 3, 0.0)

    def mismatch(vm_pu):
        net.sgen.loc[0, ["p_mw", "q_mvar"]] = law(vm_pu)
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        return net.res_bus.vm_pu[3] - vm_pu

    mismatch(brentq(mismatch, 0.9, 1.2, xtol=1e-11))
    return net.res_bus.vm_pu.to_numpy()


@pytest.mark.parametrize("priority", ["p", "q"])
def test_volt_var_agrees_with_pandapowers_der_controller(feeder, simulated, tiny_net, priority):
    keys = {"rated_mva": 3.02, "volt_var": "ieee1547", "priority": priority}
    data = simulated(feeder(Near=solar(2, 3.0, **keys), Far=solar(3, 3.0, **keys)))
    curve = dict(zip(("vm_points_pu", "q_points_pu"), np.transpose(IEEE_VOLT_VAR), strict=True))
    for hour in HOURS:
        net = tiny_net()
        inverters = pp.create_sgens(net, [2, 3], p_mw=3.0 * SUN[hour], sn_mva=3.02)
        controller = DERController(
            net,
            inverters,
            q_model=QModelQVCurve(curve),
            saturate_sn_mva=3.02,
            q_prio=priority == "q",
            damping_coef=1.2,
        )
        controller.p_series_mw = net.sgen.p_mw.copy()
        pp.runpp(net, run_control=True, numba=False)
        assert data["networks/A/vm_pu"][hour] == pytest.approx(net.res_bus.vm_pu, abs=1e-5)
        assert data["devices/Far/q_mvar"][hour, 0] == pytest.approx(net.sgen.q_mvar[1], abs=1e-4)
    assert data["devices/Far/q_mvar"][0, 0] > 0 > data["devices/Far/q_mvar"][16, 0]
    assert (data["devices/Far/curtailed_mw"][16] > 0.01) == (priority == "q")


@pytest.mark.parametrize(
    ("volt_var", "volt_watt"),
    [
        ("ieee1547", "ieee1547"),
        ([(0.9799, 0.4), (0.98, 0.0), (1.05, 0.0), (1.0501, -0.1)], [(1.07, 1.0), (1.0701, 0.0)]),
    ],
    ids=["the standard's", "steep"],
)
def test_both_curves_agree_with_a_root_of_runpp(feeder, simulated, tiny_net, volt_var, volt_watt):
    plant = solar(3, 8.0, rated_mva=9.0, volt_var=volt_var, volt_watt=volt_watt)
    data = simulated(feeder(PV=plant))
    if volt_var == "ieee1547":
        volt_var = IEEE_VOLT_VAR
        volt_watt = IEEE_VOLT_WATT
    for hour in HOURS:

        def law(vm_pu, sun=SUN[hour]):
            return 8.0 * min(sun, on(volt_watt, vm_pu)), 9.0 * on(volt_var, vm_pu)

        expected = settled_voltages(tiny_net(), law)
        assert data["networks/A/vm_pu"][hour] == pytest.approx(expected, abs=1e-5)
    assert data["networks/A/settled"].all()
    assert data["devices/PV/curtailed_mw"][16] > 0.5


def test_steep_curves_side_by_side_each_rest_on_their_curve(feeder, simulated):
    curves = {bus: [(1.01 + 0.005 * bus, 0.0), (1.0102 + 0.005 * bus, -0.9)] for bus in (1, 2, 3)}
    plants = {f"PV{bus}": solar(bus, 2.5, rated_mva=6.0, volt_var=curves[bus]) for bus in curves}
    data = simulated(feeder(**plants))
    assert data["networks/A/settled"].all()
    for bus, curve in curves.items():
        wanted = 6.0 * on(curve, data["networks/A/vm_pu"][:, bus])
        assert data[f"devices/PV{bus}/q_mvar"][:, 0] == pytest.approx(wanted, abs=1e-3)
    assert data["devices/PV3/q_mvar"].min() < -1


class Heater(twin.Device):
    """A plugin that draws 2 MW at 1 pu, and less as the voltage falls."""

    bus: str

    def simulate(self, setpoint, state, moment):
        return twin.Delivery(p_mw=setpoint.p(default=-2.0))

    def model(self, horizon):
        return [twin.Block(p_mw=cp.Constant(np.full(horizon.steps, -2.0)))]

    def local_law(self, p_mw, q_mvar, vm_pu):
        return p_mw * vm_pu**2, q_mvar


class Relay(Heater):
    """It drops out below a voltage that its own load takes the feeder under."""

    def local_law(self, p_mw, q_mvar, vm_pu):
        return np.where(vm_pu < 0.96, 0.0, p_mw), q_mvar


def test_a_plugins_own_law_acts_in_the_plant_and_in_the_optimiser(feeder, simulated, tiny_net):
    compensator = {"type": "svc", "bus": "A:2", "rated_mvar": 0.5}
    scenario = feeder(Heater={"type": Heater, "bus": "A:3"}, SVC=compensator)
    scenario["networks"]["A"]["v_min_pu"] = 0.9
    expected = settled_voltages(tiny_net(), lambda vm_pu: (-2.0 * vm_pu**2, 0.0))
    assert simulated(scenario)["networks/A/vm_pu"][0] == pytest.approx(expected, abs=1e-5)
    data = simulated(scenario, scheme="mpc")
    predicted = data["control/networks/A/predicted_vm_pu"]
    assert predicted == pytest.approx(data["networks/A/vm_pu"], abs=1e-5)


def test_a_step_with_no_steady_state_says_so(feeder, datasets, tmp_path):
    scenario = feeder(Relay={"type": Relay, "bus": "A:3"}, PV=solar(3, 3.0))
    run = twin.run(scenario, out=tmp_path / "run.h5")
    assert datasets(tmp_path / "run.h5")["networks/A/settled"].tolist() == (SUN > 0).tolist()
    assert run.summary["unsettled_steps"] == 8
    assert "steady state" in " ".join(remarks(run.summary))
