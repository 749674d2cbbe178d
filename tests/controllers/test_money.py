"""Tariffs, device costs and horizons, against an independent MILP and plain arithmetic."""

import h5py
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import twin

EFFICIENCY = 0.95


def substation():
    """A slack, and a bus behind a line that loses nothing worth counting."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, vn_kv=20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.001, 0.1, 0.1, 0.0, max_i_ka=10)
    pp.create_load(net, 1, p_mw=1.0)
    return net


def scenario(prices, devices, load=0.0, start="2024-01-01", minutes=60, **control):
    times = pd.date_range(start, periods=len(prices), freq="h", tz="UTC")
    table = pd.DataFrame({"time": times, "price": prices, "load": load})
    return {
        "time": {"start": start, "days": len(prices) // 24, "step_minutes": minutes},
        "series": {name: {"file": table, "column": name} for name in ("price", "load")},
        "networks": {"N": {"grid": substation(), "price": "price", "load": "load"}},
        "devices": devices,
        "control": {"cost_weight": 1, **control},
    }


def battery(hours, **keys):
    size = {"capacity_mwh": hours, "rated_mw": 1.0, "soc_min": 0.0, "soc_max": 1.0}
    return {"B": {"type": "ess", "bus": "N:0", **size, **keys}}


def best_saving(prices, hours, load=0.0, wear=0.0, per_mw=0.0):
    """What the best whole-period schedule saves.

    Variables: charge, discharge, energy, mode, peak.
    """
    n = len(prices)
    load = np.broadcast_to(load, n)
    eye, one = sparse.eye(n), np.ones((n, 1))
    rows = sparse.bmat(
        [
            [-EFFICIENCY * eye, eye / EFFICIENCY, eye - sparse.eye(n, k=-1), None, None],
            [eye, None, None, -eye, None],
            [None, eye, None, eye, None],
            [eye, -eye, None, None, -one],
        ]
    )
    start = np.r_[hours / 2, np.zeros(n - 1)]
    upper = np.r_[start, np.zeros(n), np.ones(n), -load]
    limits = LinearConstraint(rows, np.r_[start, np.full(3 * n, -np.inf)], upper)
    low, high = np.zeros(4 * n + 1), np.r_[np.ones(2 * n), np.full(n, hours), np.ones(n), np.inf]
    low[3 * n - 1] = high[3 * n - 1] = hours / 2
    cost = np.r_[prices, wear - prices, np.zeros(2 * n), per_mw]
    whole = np.r_[np.zeros(3 * n), np.ones(n), 0]
    found = milp(cost, constraints=limits, bounds=Bounds(low, high), integrality=whole)
    return per_mw * load.max() - found.fun


def wavy_prices(days, seed=3):
    hours = np.arange(24 * days)
    levels = np.random.default_rng(seed).uniform(30, 130, days).repeat(24)
    return levels + 25 * np.sin((hours - 14) * np.pi / 12) + 15 * np.cos(hours * np.pi / 6)


@pytest.fixture
def run(tmp_path):
    def go(described, scheme):
        return twin.run(described, scheme=scheme, out=tmp_path / f"{scheme}.h5", force=True)

    return go


def test_a_horizon_past_midnight_earns_what_a_milp_does(run):
    prices = wavy_prices(4)
    best = best_saving(prices, 8)
    far = -run(scenario(prices, battery(8), horizon_hours=72), "oracle").summary["cost"]
    near = -run(scenario(prices, battery(8)), "oracle").summary["cost"]
    assert 0.998 * best < far < 1.0001 * best
    assert near < 0.97 * best


def test_wear_and_a_demand_charge_are_weighed_as_a_milp_does(run):
    prices = wavy_prices(4)
    load = 1 + 0.6 * np.random.default_rng(1).random(len(prices))
    described = scenario(prices, battery(4, wear_cost=12), load, horizon_hours=36)
    described["networks"]["N"]["demand_charge"] = 3100
    saved = run(described, "none").summary["cost"] - run(described, "oracle").summary["cost"]
    assert saved == pytest.approx(best_saving(prices, 4, load, 12, 3100 * 4 / 31), rel=0.005)


def test_mpc_does_not_peek_at_tomorrows_prices(run):
    def asked(tomorrow):
        described = scenario(np.r_[wavy_prices(1), tomorrow], battery(8), horizon_hours=36)
        described["series"]["price"]["published"] = "13:00"
        return run(described, "mpc").data["devices/B"].asked_p_mw.values[:, 0]

    cheap, dear = asked(np.full(24, 5.0)), asked(np.full(24, 400.0))
    assert (cheap[:13] == dear[:13]).all()
    assert cheap[13:24].sum() > dear[13:24].sum() + 1


@pytest.mark.parametrize("scheme", ["mpc", "1", "3", "4"])
def test_fuel_is_burnt_when_it_pays_and_a_depot_charges_when_it_is_cheap(run, scheme):
    prices = np.tile(60 + 50 * np.sin((np.arange(24) - 9.3) * np.pi / 12), 2)
    depot = {"rated_mw": 0.5, "energy_mwh": 1.5, "from": "20:00", "until": "07:00"}
    devices = {
        "G": {"type": "generator", "bus": "N:1", "rated_mw": 0.4, "fuel_cost": 70, "carbon": 0.5},
        "D": {"type": "flexible_load", "bus": "N:1", **depot},
    }
    load = np.where(np.arange(48) == 8, 1.5, 0.5)
    described = scenario(prices, devices, load, carbon_price=40)
    described["networks"]["N"]["import_limit_mw"] = 1.3
    done = run(described, scheme)
    expected = np.where(prices > 70 + 0.5 * 40, 0.4, 0.0)
    expected[8] = 0.2
    assert done.data["devices/G"].p_mw.values[:, 0] == pytest.approx(expected, abs=1e-3)
    drawn = -done.data["devices/D"].p_mw.values[:, 0]
    assert drawn == pytest.approx(0.5 * np.isin(np.arange(48), [26, 27, 28]), abs=1e-3)
    assert done.summary["overloads"] == 0
    # The second night's energy is still owed, so the adjusted cost charges for it.
    assert done.summary["stored_energy_change_mwh"] == pytest.approx(-1.5, abs=1e-3)


def test_each_part_of_the_bill_follows_from_the_powers(run, tiny_scenario, restless):
    """Over the end of March 2024, on whose last day Berlin's clocks go forward."""
    described = tiny_scenario()
    described["time"] = {"start": "2024-03-30", "days": 3, "timezone": "Europe/Berlin"}
    described["time"] |= {"step_minutes": 60, "plant_step_minutes": 20}
    described["networks"]["A"] |= {"demand_charge": 9000, "carbon": 0.4, "export_price": 20}
    described["networks"]["B"] |= {"import_limit_mw": 1.6}
    described["devices"]["ESS"]["wear_cost"] = 15
    described["devices"]["WT"] |= {"rated_mw": 2.0, "volt_watt": [[0.99, 1], [1.01, 0]]}
    described["devices"]["WT"]["curtailment_cost"] = 30
    described["control"]["carbon_price"] = 80
    done = twin.run(described, scheme=restless, out=run(described, "none").path, force=True)
    with h5py.File(done.path) as file:
        a, b = (file[f"networks/{name}/import_mw"][()] for name in "AB")
        price, wind = (file[f"series/{name}/actual"][()] for name in ("price", "wind"))
        given = {name: file[f"devices/{name}/p_mw"][:, 0] for name in ("ESS", "WT")}
    hourly = a.reshape(-1, 3).mean(axis=1)
    assert len(hourly) == 71
    parts = {
        "energy": (np.where(a < 0, 20, price) @ a + price @ b) / 3,
        "demand": 9000 * (hourly[:47].max() * 2 / 31 + hourly[47:].max() * 1 / 30),
        "devices": (15 * given["ESS"].clip(0).sum() + 30 * (2 * wind - given["WT"]).sum()) / 3,
        "carbon": 80 * 0.4 * a.clip(0).sum() / 3,
    }
    summary = done.summary
    assert min(parts.values()) > 1
    assert summary["cost_parts"] == pytest.approx(parts)
    assert summary["cost"] == pytest.approx(sum(parts.values())) == done.daily.cost.sum()
    assert summary["emissions_t"] == pytest.approx(parts["carbon"] / 80)
    assert summary["networks"]["A"]["peak_import_mw"] == pytest.approx(hourly.max())
    assert summary["overloads"] == (b > 1.6002).sum() > 0
    assert "import limit" in done.table("violations").kind.tolist()
    earned = done.table("earnings").set_index("device").earnings["ESS"]
    assert earned == pytest.approx((given["ESS"] @ price - 15 * given["ESS"].clip(0).sum()) / 3)


def test_a_battery_leaks_and_charges_at_its_own_rate(run):
    prices = np.where(np.arange(24) < 12, 10.0, 200.0)
    leaky = battery(8, charge_mw=0.25, self_discharge_per_h=0.01)
    idle = run(scenario(prices, leaky, minutes=30), "none").data["devices/B"].soc
    assert idle[-1] == pytest.approx(0.5 * 0.99**24)
    used = run(scenario(prices, leaky), "mpc").data["devices/B"]
    assert used.p_mw.min() == pytest.approx(-0.25, abs=1e-5)
    assert used.p_mw.max() == pytest.approx(1.0, abs=1e-5)
    assert used.soc[-1] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"devices.B.wear_cost": -1}, "devices.B.wear_cost"),
        ({"networks.N.import_limit_mw": -0.5}, "networks.N.import_limit_mw.*least"),
        ({"networks.N.carbon": -1}, "networks.N.carbon"),
        ({"devices.D.energy_mwh": 9}, "devices.D.*takes 9 hours.*has 8"),
        ({"devices.D.from": "25:00"}, "devices.D.from.*clock time"),
    ],
)
def test_check_names_bad_values(change, message):
    depot = {"rated_mw": 1, "energy_mwh": 2, "from": "22:00", "until": "06:00"}
    devices = battery(2) | {"D": {"type": "flexible_load", "bus": "N:1", **depot}}
    with pytest.raises(twin.InputError, match=message):
        twin.check(scenario(wavy_prices(1), devices, 1.0), set=change)
