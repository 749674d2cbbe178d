"""Whole positions against brute force, and answers that do not depend on the units' size."""

import itertools

import numpy as np
import pandapower as pp
import pytest

LOADS = np.array([0.2, 1.0, 1.7, 0.6])
PRICES = np.array([50.0, 90.0, 140.0, 70.0])
"""Each holds for six hours."""
TAPS = range(-2, 3)
CAPACITORS = range(3)


@pytest.fixture(scope="module")
def substation(tiny_net):
    """Makes the feeder behind a transformer with five taps."""

    def make():
        net = tiny_net()
        net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
        pp.create_transformer(net, high, 0, "25 MVA 110/10 kV")
        net.trafo[["tap_min", "tap_max"]] = TAPS[0], TAPS[-1]
        return net

    return make


@pytest.fixture(scope="module")
def objectives(substation):
    """(period, tap, capacitors) by runpp: each one's part of the objective, as in equation (26)."""
    net = substation()
    pp.create_shunt(net, 3, -0.7, max_step=2)
    cost = np.empty((len(LOADS), len(TAPS), len(CAPACITORS)))
    deviation = np.empty_like(cost)
    for period, tap, step in np.ndindex(cost.shape):
        net.load["scaling"] = LOADS[period]
        net.trafo["tap_pos"] = TAPS[tap]
        net.shunt["step"] = step
        pp.runpp(net, numba=False)
        cost[period, tap, step] = PRICES[period] * net.res_ext_grid.p_mw[0]
        deviation[period, tap, step] = abs(net.res_bus.vm_pu**2 - 1).sum()
    idle = np.s_[:, TAPS.index(0), 0]
    return 0.8 * cost / cost[idle].sum() + 0.2 * deviation / deviation[idle].sum()


def paths(count, moves):
    every = np.array(list(itertools.product(range(count), repeat=len(LOADS))))
    return every[abs(np.diff(every)).sum(axis=1) <= moves]


@pytest.mark.parametrize(
    ("scheme", "moves", "switchings"),
    [("oracle", 0, 1), ("mpc", 3, 2)],
)
def test_whole_positions_gain_what_brute_force_does(
    finished, tiny_scenario, substation, objectives, scheme, moves, switchings
):
    scenario = tiny_scenario(load=LOADS.repeat(6), price=PRICES.repeat(6))
    scenario["networks"] = {"A": scenario["networks"]["A"] | {"grid": substation()}}
    scenario["networks"]["A"] |= {"v_min_pu": 0.85, "v_max_pu": 1.15}
    scenario["devices"] = {"Tap": {"type": "oltc", "trafo": "A:trafo:0", "moves_per_day": moves}}
    steps = np.zeros((1, len(LOADS)), dtype=int)
    if switchings is not None:
        bank = {"type": "scb", "bus": "A:3", "step_mvar": 0.7, "steps": 2}
        scenario["devices"]["Bank"] = bank | {"switchings_per_day": switchings}
        steps = paths(len(CAPACITORS), switchings)
    taps = paths(len(TAPS), moves)
    best = objectives[range(len(LOADS)), taps[:, None], steps].sum(axis=2).min()
    summary, _ = finished(scenario, scheme, **{"control.cost_weight": 0.8})
    assert best < 0.99
    assert 1 - summary["objective"] == pytest.approx(1 - best, rel=0.01)


def test_a_tap_leaves_a_healthy_feeder_alone_outside_the_peak(finished, tiny_scenario):
    """The best of all schedules, by runpp for each hour and tap, scores 0.992616."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, vn_kv=[110.0, *[20.0] * 5])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(net, [1, 2, 3, 4], [2, 3, 4, 5], 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [2, 3, 4, 5], p_mw=0.5, q_mvar=0.15)
    load = [45, 40, 38, 37, 38, 45, 60, 72, 70, 62, 58, 60]
    load += [62, 58, 55, 58, 70, 88, 100, 97, 88, 75, 62, 50]
    price = [70, 64, 60, 58, 60, 68, 90, 115, 110, 85, 60, 42]
    price += [35, 33, 40, 58, 85, 125, 160, 170, 140, 110, 92, 78]
    scenario = tiny_scenario(load=np.array(load) / 100, price=price)
    scenario["networks"] = {"A": scenario["networks"]["A"] | {"grid": net}}
    scenario["devices"] = {"Tap": {"type": "oltc", "trafo": "A:trafo:0", "moves_per_day": 6}}
    summary, data = finished(scenario, "oracle")
    assert data["devices/Tap/step"].tolist() == [0] * 17 + [-1] * 4 + [0] * 3
    assert summary["objective"] == pytest.approx(0.992616, abs=1e-6)


def scaled(tiny_scenario, power, price):
    """Impedances fall as powers rise, so that every voltage stays the same."""
    scenario = tiny_scenario()
    scenario["series"]["price"]["scale"] = price
    for network in scenario["networks"].values():
        net = network["grid"]
        net.load[["p_mw", "q_mvar"]] *= power
        net.line[["r_ohm_per_km", "x_ohm_per_km"]] /= power
        net.line[["c_nf_per_km", "max_i_ka"]] *= power
        network["v_min_pu"] = 0.98
    for device in scenario["devices"].values():
        for key in device:
            if key.endswith(("_mw", "_mwh", "_mva", "_mvar")):
                device[key] *= power
    return scenario


@pytest.mark.parametrize("scheme", ["4", "mpc"])
def test_a_thousand_times_the_powers_or_prices_scales_the_answer_alone(
    finished, tiny_scenario, scheme
):
    large, in_large = finished(scaled(tiny_scenario, 1e3, 1e3), scheme)
    small, in_small = finished(scaled(tiny_scenario, 1e-3, 1e-3), scheme)
    assert large["fallback_steps"] == small["fallback_steps"] == 0
    assert large["cost"] / 1e6 == pytest.approx(small["cost"] * 1e6, rel=1e-5)
    assert large["objective"] == pytest.approx(small["objective"], abs=1e-5)
    assert in_large["devices/SCB/step"].tolist() == in_small["devices/SCB/step"].tolist()
    for path in ("devices/ESS/p_mw", "devices/SOP/p_mw", "devices/SVC/q_mvar"):
        assert in_large[path] / 1e3 == pytest.approx(in_small[path] * 1e3, abs=2e-3)
