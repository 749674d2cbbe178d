"""What a scenario makes of a grid's own elements and voltage limits."""

import copy

import numpy as np
import pandapower as pp
import pytest

import twin
from twin.analysis.figures.style import on_common_band
from twin.errors import InputError
from twin.scenario import load_scenario
from twin.scenario.saving import network_from, network_keys

LOAD = 0.5 + np.arange(24) / 23


@pytest.mark.filterwarnings("ignore::twin.errors.InputWarning")
def test_every_kind_of_element_follows_its_series(town, scenario_on, tmp_path):
    pp.create_asymmetric_load(town, 9, 0.1, 0.2, 0.3, 0.05)
    pp.create_motor(town, 12, 0.4, 0.8, efficiency_percent=80, loading_percent=50)
    pp.create_asymmetric_sgen(town, 9, 0.05, name="Roof")
    pp.create_storage(town, 12, 0.1, 9)
    pp.create_ward(town, 9, 0.2, 0.1, 0, 0)
    singles = {"loads": {"storage:0": "load", "ward:0": "load"}, "generators": {"Roof": "load"}}
    scenario = scenario_on(town, load="load", **singles)
    found = twin.check(scenario)["networks"]["N"]
    assert (found["loads"], found["constant_loads"], found["constant_generators"]) == (4, 0, 1)
    assert found["load_mw"] == pytest.approx(1.47 + 0.6 + 0.25)
    assert [one["table"] for one in found["other_elements"]] == ["storage", "ward"]

    imports = twin.run(scenario, scheme="none", out=tmp_path / "a.h5").table("networks").import_mw
    for step in (0, 23):
        net = copy.deepcopy(town)
        for table in ("load", "asymmetric_load", "motor", "asymmetric_sgen", "storage"):
            net[table]["scaling"] *= LOAD[step]
        net.ward[["ps_mw", "qs_mvar"]] *= LOAD[step]
        pp.runpp(net, numba=False)
        assert imports[step] == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-6)


def test_series_that_move_no_power_are_named(town, scenario_on, warnings_of):
    pp.create_sgen(town, 9, 0.0)
    pp.create_sgen(town, 9, 1.0, in_service=False)
    pp.create_sgen(town, 9, 1.0, scaling=0)
    pp.create_sgen(town, pp.create_bus(town, 20), 1.0)
    pp.create_ward(town, 9, 0.2, 0.1, 0, 0)
    town.load["in_service"] = False
    scenario = scenario_on(town, load="load", generators=dict.fromkeys("01234", "load"))
    expected = ["no load in service", '"ward:0"', "`p_mw` of 0", "out of", "`scaling`", "no supply"]
    said = warnings_of(load_scenario, scenario)
    assert all(words in one for words, one in zip(expected, said, strict=True))


@pytest.mark.parametrize(
    ("element", "said"), [("ext_grid:0", "slack supplies"), ("shunt:0", "Only these can follow")]
)
def test_what_cannot_follow_a_series_is_refused(town, scenario_on, element, said):
    with pytest.raises(InputError, match=said):
        load_scenario(scenario_on(town, generators={element: "load"}))


@pytest.mark.parametrize(
    ("series", "said"), [(None, "never runs empty"), ("load", "beyond the energy"), ("swing", None)]
)
def test_storage_that_would_run_empty_is_named(town, scenario_on, warnings_of, series, said):
    pp.create_storage(town, 9, -0.5, 1, soc_percent=50, name="Shed")
    scenario = scenario_on(town, loads={"storage:0": series} if series else {})
    found = warnings_of(load_scenario, scenario)
    assert len(found) == bool(said)
    assert all(said in one and "storage 0 (Shed)" in one and "`ess`" in one for one in found)


@pytest.fixture
def limited(town, voltages):
    """Bus 9 may not rise above its saved voltage, and bus 12 not fall. The others have no limit."""
    saved = voltages(town)
    town.bus["min_vm_pu"] = [0.0, np.nan, 0.9, saved[12]]
    town.bus["max_vm_pu"] = [2.0, np.nan, saved[9], 2.0]
    return town


@pytest.mark.parametrize(
    ("keys", "warned"), [({}, 1), ({"v_min_pu": 0.95}, 0), ({"voltage_limits": "grid"}, 0)]
)
def test_limits_that_are_not_used_name_the_key(limited, scenario_on, warnings_of, keys, warned):
    said = warnings_of(load_scenario, scenario_on(limited, **keys))
    assert ["networks.N.voltage_limits" in one for one in said] == [True] * warned
    assert warnings_of(load_scenario, scenario_on("ieee33")) == []


def test_bands_go_by_nominal_voltage_and_survive_saving(limited, scenario_on):
    scenario = scenario_on(limited, voltage_limits={110: (0.9, 1.1)}, v_max_pu=1.04)
    network = load_scenario(scenario).networks["N"]
    low, high = network_from(network_keys(network), network.net).voltage_band([7, 4])
    assert (low.tolist(), high.tolist()) == ([0.95, 0.9], [1.04, 1.1])


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ("grid", "no bus of this grid has"),
        ("file", 'write "grid", or bands'),
        ({"10": [0.9, 1.1]}, "Choose from 20, 110"),
        ({"0": {"4": [0.9, 1.1]}}, "a number in quotes"),
        ({"20": [1.1, 0.9]}, "the lowest and then the highest"),
        ({"20": [90, 110]}, "in pu"),
        ({"20": [0.9, 1.1], "20.0": [0.9, 1.2]}, "two bands"),
    ],
)
def test_bad_limits_are_refused(town, scenario_on, limits, said):
    with pytest.raises(InputError, match=f"networks.N.voltage_limits: .*{said}"):
        load_scenario(scenario_on(town, voltage_limits=limits))


def test_each_bus_is_counted_and_controlled_by_its_own_limits(limited, scenario_on, tmp_path):
    scenario = scenario_on(limited, load="load", voltage_limits="grid")
    run = twin.run(scenario, scheme="none", out=tmp_path / "none.h5")
    vm_pu = run.table("buses").pivot(index="time", columns="bus", values="vm_pu")
    high = limited.bus.max_vm_pu[9]
    low = limited.bus.min_vm_pu[12]
    broken = {"bus:9": (vm_pu[9] > high + 1e-4).sum(), "bus:12": (vm_pu[12] < low - 1e-4).sum()}
    assert 0 < broken["bus:9"] < 24 and 0 < broken["bus:12"] < 24
    assert run.summary["voltage_violations"] == sum(broken.values())
    table = run.table("violations").set_index("element")
    assert table.steps.to_dict() == broken
    assert table.limit.to_dict() == {"bus:9": high, "bus:12": low}
    twin.report(run, out=tmp_path / "report.html")
    assert "each bus has its own limits" in (tmp_path / "report.html").read_text("utf-8")

    scenario["devices"] = {"Q": {"type": "svc", "bus": "N:12", "rated_mvar": 3}}
    controlled = twin.run(scenario, scheme="oracle", out=tmp_path / "oracle.h5")
    assert controlled.summary["voltage_violations"] == 0


def test_one_colour_scale_keeps_each_bus_on_its_side_of_its_limits():
    vm_pu = np.array([0.89, 1.1, 1.0, 1.01, np.nan])
    low = np.array([0.9, 0.9, 1.0, 1.0, 0.9])
    high = np.array([1.1, 1.1, 1.0, 1.0, 1.1])
    expected = [0.94, 1.05, 1.0, 1.06, np.nan]
    assert on_common_band(vm_pu, low, high) == pytest.approx(expected, nan_ok=True)
