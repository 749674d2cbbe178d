"""Planning a day that has not happened, and fitting a grid to what pandapower measured."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin

METERS = (6, 10, 14, 18, 22, 25, 29, 33)


def test_a_plan_needs_no_actual_values_and_is_the_runs(tiny_scenario):
    def described(actual_until):
        scenario = tiny_scenario()
        times = pd.date_range("2024-01-07", periods=48, freq="h")
        wind = 0.5 + 0.2 * np.cos(np.arange(48) / 4)
        actual = np.where(np.arange(48) < actual_until, 0.9 * wind, np.nan)
        table = pd.DataFrame({"time": times, "wind": wind, "wind_actual": actual})
        scenario["series"]["wind"]["file"] = table
        return scenario

    plan = twin.plan(described(20), scheme="4", out="plan.xlsx")
    run = twin.run(described(48), scheme="4", out="run.h5")
    sheets = pd.read_excel("plan.xlsx", sheet_name=None)
    key = ["device", "terminal", "time", "error_low_mw"]
    ours, theirs = (
        t.sort_values(key, kind="stable") for t in (sheets["ranges"], run.table("planned_ranges"))
    )
    np.testing.assert_allclose(ours[["low", "high"]], theirs[["low", "high"]], atol=1e-9)
    steps = sheets["schedules"].query("device == 'SCB' and fixed_ahead").step
    assert steps.tolist() == run.data["plans/schedules/SCB"].step.values.tolist()
    assert plan["cost_low"] < plan["expected_cost"] < plan["cost_high"]

    empty = twin.plan(described(20), scheme="1", soc={"ESS": 0.1}, out="plan.html")
    charged = [row["p_mw"] for row in empty["schedules"] if row["device"] == "ESS"]
    assert sum(charged) < -0.8
    with pytest.raises(twin.InputError, match="stops at"):
        twin.run(described(20), out="never.h5")


def test_the_plan_names_the_hours_and_buses_at_risk(tiny_scenario):
    load = np.where(np.arange(24) == 18, 1.6, 0.5)
    described = tiny_scenario(load=load, devices={})
    described["networks"]["A"]["v_min_pu"] = 0.97
    risks = twin.plan(described, scheme="none", out="plan.csv")["risks"]
    assert {(r["time"][11:16], r["network"], r["element"]) for r in risks} == {
        ("18:00", "A", "bus:2"),
        ("18:00", "A", "bus:3"),
    }
    assert len(pd.read_csv("plan-risks.csv")) == 2


def voltages(net, loads):
    """By step and bus, interpolated between pandapower's flows at a few loads."""
    levels = np.linspace(loads.min(), loads.max(), 5)
    found = []
    for level in levels:
        net.load["scaling"] = level
        pp.runpp(net, numba=False)
        found.append(net.res_bus.vm_pu.to_numpy())
    return np.vander(loads, 4) @ np.polyfit(levels, np.array(found), 3)


@pytest.mark.parametrize(("spread", "seed"), [(0.3, 1), (0.3, 2), (0.0, 3)])
def test_calibration_finds_the_grid_and_the_lying_meter(study, feeder, spread, seed):
    described = study(7, minutes=15)
    table = described["series"]["load"]["file"]
    table["load"] *= 1.7
    loads = table["load"].to_numpy()
    random = np.random.default_rng(seed)
    true = feeder()
    factors = random.uniform(1 - spread, 1 + spread, (len(true.line), 1))
    true.line[["r_ohm_per_km", "x_ohm_per_km"]] *= factors
    real = voltages(true, loads)
    read = {
        f"N:{bus}:vm_pu": real[:, bus - 1] + random.normal(0, 0.001, len(real)) for bus in METERS
    }
    read["N:14:vm_pu"] += 0.02
    read["U 22"] = 12.66 * read.pop("N:22:vm_pu")
    read["N:6:vm_pu"][100:130] = np.nan
    pd.DataFrame({"time": table["time"], **read}).drop(range(300, 320)).to_csv(
        "scada.csv", index=False
    )

    found = twin.calibrate(
        described, measurements="scada.csv", out="fit", map={"U 22": "N:22:vm_kv"}
    )
    assert found["suspect"] == ["N:14:vm_pu"]
    assert found["rms_after_pu"] == pytest.approx(0.001, rel=0.15)
    before, after = (
        np.sqrt(np.mean((voltages(net, loads) - real) ** 2))
        for net in (feeder(), pp.from_json("fit/N.json"))
    )
    assert after < (before / 3 if spread else 0.0005)
    assert twin.check("fit/scenario.toml")["networks"]["N"]["buses"] == 33
    with pytest.raises(twin.InputError, match="scenario's own files"):
        twin.calibrate("fit/scenario.toml", measurements="scada.csv", out="fit", force=True)


def test_what_no_meter_sees_keeps_the_files_value(study, feeder):
    described = study(1, minutes=15)
    table = described["series"]["load"]["file"]
    true = feeder()
    true.line["r_ohm_per_km"] *= 1.2
    real = voltages(true, table["load"].to_numpy())
    read = pd.DataFrame({"time": table["time"], "N:18:vm_pu": real[:, 17].round(4)})
    found = twin.calibrate(described, measurements=read, out="fit")
    lateral = feeder().line.query("to_bus >= 20 and to_bus <= 22 and in_service")
    assert {f"N: line impedance line:{index}" for index in lateral.index} <= {
        *found["undetermined"]
    }
    fitted = pp.from_json("fit/N.json").line.r_ohm_per_km
    assert fitted[lateral.index].tolist() == pytest.approx(lateral.r_ohm_per_km.tolist())
    with pytest.raises(twin.InputError, match=r"'N:81:vm_pu'.*no bus '81'"):
        twin.calibrate(
            described, measurements=read.rename(columns={"N:18:vm_pu": "N:81:vm_pu"}), out="b"
        )
