"""Random small grids and devices: energy balances and limits hold under every scheme."""

import numpy as np
import pandapower as pp
import pytest


def random_net(random):
    net, count = pp.create_empty_network(), int(random.integers(3, 8))
    pp.create_buses(net, count, 10.0)
    pp.create_ext_grid(net, 0, vm_pu=random.uniform(0.99, 1.02))
    pairs = [(int(random.integers(bus)), bus) for bus in range(1, count)]
    for start, end in pairs + [(0, count - 1)] * int(random.random() < 0.4):
        r, x, km = random.uniform([0.2, 0.1, 0.3], [0.7, 0.4, 1.5])
        pp.create_line_from_parameters(net, start, end, km, r, x, 250.0, 0.25)
    for bus in range(1, count):
        pp.create_load(net, bus, *random.uniform([0.05, 0.0], [0.4, 0.15]))
    return net


def random_scenario(seed, tiny_scenario):
    random = np.random.default_rng(seed)
    nets = {name: random_net(random) for name in "ABC"[: random.integers(1, 4)]}
    wind = random.uniform(0, 1, 24)
    scenario = tiny_scenario(
        load=random.uniform(0.3, 1.1, 24),
        price=random.normal(50, 60, 24),
        wind=wind,
        wind_actual=np.clip(wind + random.normal(0, 0.15, 24), 0, 1),
        networks={n: {"grid": net, "load": "load", "price": "price"} for n, net in nets.items()},
    )
    scenario["series"]["wind"]["intraday"] = "wind_actual"

    def bus(name=None):
        name = name or random.choice(list(nets))
        return f"{name}:{random.integers(1, len(nets[name].bus))}"

    for device in scenario["devices"].values():
        device["bus"] = bus()
    ends = [bus(name) for name in nets] if len(nets) > 1 else ["A:1", "A:2"]
    scenario["devices"]["SOP"] = {"type": "sop", "buses": ends, "rated_mva": 0.6}
    scenario["devices"]["WT"] |= {"rated_mw": random.uniform(0.5, 3), "curtailable": True}
    return scenario, nets


@pytest.mark.parametrize(
    ("seed", "scheme"),
    list(enumerate(["none", "local", "1", "2", "3", "4", "mpc", "oracle", "1", "4"])),
)
def test_energy_balances_and_limits_hold(finished, tiny_scenario, seed, scheme):
    scenario, nets = random_scenario(seed, tiny_scenario)
    summary, data = finished(scenario, scheme)
    bought = sum(data[f"networks/{n}/import_mw"] - data[f"networks/{n}/loss_mw"] for n in nets)
    given = sum(data[f"devices/{name}/p_mw"].sum(axis=1) for name in scenario["devices"])
    used = sum(net.load.p_mw.sum() for net in nets.values()) * data["series/load/actual"]
    assert bought + given == pytest.approx(used, abs=1e-6)

    link = data["devices/SOP/p_mw"] + 1j * data["devices/SOP/q_mvar"]
    assert (link.real + 0.02 * abs(link)).sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert abs(link).max() <= 0.6 + 1e-9
    p_mw, soc = data["devices/ESS/p_mw"][:, 0], data["devices/ESS/soc"]
    assert soc == pytest.approx(0.5 - np.maximum(p_mw / 0.95, p_mw * 0.95).cumsum() / 2)
    assert 0.1 - 1e-9 <= soc.min() <= soc.max() <= 0.9 + 1e-9
    assert abs(np.diff(data["devices/SCB/step"])).sum() <= 4
    if scheme not in ("none", "local"):
        assert summary["voltage_violations"] == summary["overloads"] == 0
        assert data["control/status"].max() < 3
