"""Every kind of tap changer, in plant and controller, against pandapower's `runpp`."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin
from twin.model.taps import raising_direction, regulated_bus
from twin.model.view import View
from twin.network import System
from twin.scenario import load_scenario
from twin_simulators.plant.balanced import BalancedFeeder

BOTH = ["A:trafo:0", "A:trafo:1"]


@pytest.fixture(scope="module")
def substation():
    """Two transformers in parallel through a coupler, and one with three windings."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 10.0])
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 1, 2, "b")
    for bus in (1, 2):
        pp.create_transformer(net, 0, bus, "25 MVA 110/20 kV")
    pp.create_transformer3w(net, 0, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [1, 3, 4], [25.0, 8.0, 8.0], [15.0, 3.0, 3.0])
    net.trafo[["tap_min", "tap_max"]] = net.trafo3w[["tap_min", "tap_max"]] = [-2, 2]
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": range(-2, 3),
            "voltage_ratio": [1.05, 1.01, 1.0, 0.98, 0.97],
            "angle_deg": 0.0,
            "vk_percent": [11.0, 11.5, 12.0, 12.2, 13.0],
            "vkr_percent": 0.3,
        }
    )
    return net


def keys_of(tiny_scenario, net, *places):
    devices = {
        f"T{k}": {"type": "oltc", "trafo": place, "moves_per_day": 4, "tap_min": -2, "tap_max": 2}
        for k, place in enumerate(places)
    }
    network = {"grid": net, "load": "load", "price": "price"}
    return tiny_scenario(networks={"A": network}, devices=devices)


TABLE = {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 0}
SHIFTER = {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 2.0}


@pytest.mark.filterwarnings("ignore::twin.InputWarning")
@pytest.mark.parametrize(
    ("place", "columns"),
    [
        (BOTH, {}),
        ("A:trafo:0", TABLE),
        ("A:trafo:0", SHIFTER),
        ("A:trafo3w:0", {"tap_side": "lv"}),
        ("A:trafo3w:0", {"tap_at_star_point": True, "tap_step_degree": np.nan}),
    ],
)
def test_a_tap_moves_plant_and_model_alike(plant_flow, tiny_scenario, substation, place, columns):
    net = copy.deepcopy(substation)
    table = "trafo3w" if "3w" in place else "trafo"
    for column, value in columns.items():
        net[table][column] = value
    scenario = load_scenario(keys_of(tiny_scenario, net, place))
    network = scenario.networks["A"]
    at = scenario.terminals["T0"][0]
    model = System(View.of(scenario)).networks["A"]
    flow = model.solve(np.ones((2, 1)), np.array([[0.0], [2.0]]))
    row = plant_flow(BalancedFeeder(network), series={"load": 1.0}, taps=[(at.element, 2)])

    net = copy.deepcopy(network.net)
    net[table].loc[[0, 1] if place == BOTH else [0], "tap_pos"] = 2
    pp.runpp(net, numba=False)
    expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    before, after = flow.voltage[:, list(model.tables.node_of.values())]
    assert after == pytest.approx(expected.to_numpy(), abs=1e-7)
    assert row["vm_pu"] == pytest.approx(abs(expected), abs=1e-7)
    bus = regulated_bus(net, at)
    assert abs(after - before)[bus] > 0.01
    rise = (abs(after) - abs(before))[bus]
    assert raising_direction(net, at) == (np.sign(rise) if abs(rise) > 0.005 else 0)


@pytest.mark.parametrize("model", ["sensitivity", "distflow"])
def test_one_device_keeps_parallel_transformers_equal(tiny_scenario, substation, simulated, model):
    keys = keys_of(tiny_scenario, substation, BOTH, "A:trafo3w:0")
    with warnings.catch_warnings():
        warnings.simplefilter("error", twin.InputWarning)
        run = simulated(keys, scheme="oracle", set={"control.model": model})
    assert run["devices/T0/tap"].min() < 0 and run["devices/T1/tap"].min() < 0
    first, second, _ = run["networks/A/loading_percent"].T
    assert first == pytest.approx(second)
    assert not run["control/status"].any()


def test_parallel_transformers_left_to_differ_are_warned_of(tiny_scenario, substation):
    for places in (BOTH, BOTH[:1]):
        with pytest.warns(twin.InputWarning, match=r'parallel.*\["A:trafo:\d", "A:trafo:\d"\]'):
            load_scenario(keys_of(tiny_scenario, substation, *places))
    apart = copy.deepcopy(substation)
    apart.switch["closed"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("error", twin.InputWarning)
        load_scenario(keys_of(tiny_scenario, apart, *BOTH))


def test_a_position_that_a_transformer_lacks_is_refused(tiny_scenario, substation):
    net = copy.deepcopy(substation)
    net.trafo.loc[1, "tap_max"] = 1
    with pytest.raises(twin.InputError, match="A:trafo:1 has no tap position 2"):
        load_scenario(keys_of(tiny_scenario, net, BOTH))
