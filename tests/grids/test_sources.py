import json
import sys
import tomllib
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pytest

from twin.errors import InputError, InputWarning
from twin.readers.grids import find_element, inspect_grid, is_grid, named, read_grid, tables

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
HERE = Path()
ANSWERS = json.loads((DATA / "expected.json").read_bytes())["grids"] if DATA.is_dir() else {"": {}}


@pytest.mark.skipif(not DATA.is_dir(), reason="the folder of public grids is absent")
@pytest.mark.parametrize("name", ANSWERS)
def test_public_grids_give_their_answers(name):
    found = inspect_grid(DATA / "grids" / name)
    for key, answer in ANSWERS[name].items():
        ours = found[key.replace("vmin", "v_min")]
        assert ours == pytest.approx(answer, abs=0.006 if key.endswith("_kw") else 1e-5), key


def test_ieee33_is_baran_and_wus_feeder_and_each_caller_has_a_copy():
    read_grid("ieee33", HERE).net.load["p_mw"] = 0.0
    found = inspect_grid("ieee33")
    assert (found["loss_kw"], found["v_min_bus"]) == (pytest.approx(202.68, abs=0.01), 18)
    assert found["unrated_lines"] == 37
    assert found["open_lines"][-1] == {"id": 37, "buses": [25, 29]}


def test_a_net_from_python_is_never_changed(town):
    before = pp.to_json(town)
    net = read_grid(town, HERE).net
    net.load.loc[0, "p_mw"] = 9.0
    net.bus.loc[4, "name"] = "other"
    assert pp.to_json(town) == before


def test_a_grid_of_pandapowers(voltages):
    net = read_grid("pandapower:simple_four_bus_system", HERE).net
    assert voltages(net) == voltages(pandapower.networks.simple_four_bus_system())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pandapower:from_pickle", "builds no grid"),
        ("pandapower:create_empty_network", "builds no grid"),
        ("pandapower:mv_oberrein", "Try mv_oberrhein"),
        ("grid.p", "pickles are never read"),
        ("absent.m", "no such file"),
        ("ieee34", "A grid is"),
    ],
)
def test_sources_that_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_grid(source, HERE)


def test_simbench_is_optional(monkeypatch):
    named.simbench_net.cache_clear()
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match="pip install simbench"):
        read_grid("simbench:1-MV-rural--0-sw", HERE)


def test_what_is_a_grid(town):
    assert all(map(is_grid, [town, "ieee33", "simbench:x", "A.M", Path("a.json")]))
    assert not any(map(is_grid, ["prices.csv", "absent.xlsx"]))


def test_all_mistakes_are_named_at_once(town):
    town.ext_grid["in_service"] = False
    town.load.loc[1, "p_mw"] = float("nan")
    town.line.loc[0, "to_bus"] = 99
    with pytest.raises(InputError) as caught:
        read_grid(town, HERE)
    expected = ["load 1: `p_mw` is nan", "line 0: `to_bus` is 99", "no slack"]
    assert all(a in b for a, b in zip(expected, caught.value.problems, strict=True))


def test_text_is_never_taken_for_true(town):
    town.switch["closed"] = "open"
    with pytest.raises(InputError, match="switch 0: `closed` is 'open'"):
        read_grid(town, HERE)


def test_the_limit_on_buses(town, monkeypatch):
    monkeypatch.setattr(tables, "MAX_BUSES", 3)
    with pytest.raises(InputError, match="has 4 buses, and the limit is 3"):
        read_grid(town, HERE)


def test_a_slack_generator_becomes_an_ext_grid(town, voltages):
    town.ext_grid = town.ext_grid.iloc[:0]
    pp.create_gen(town, 4, 0, 1.02, slack=True)
    net = read_grid(town, HERE).net
    assert net.gen.empty and net.ext_grid.bus.tolist() == [4]
    assert voltages(net) == pytest.approx(voltages(town))


def test_inspection_shows_where_a_converter_could_go(town):
    found = json.loads(json.dumps(inspect_grid(town), allow_nan=False))
    assert found["open_switches"] == [{"id": 0, "buses": [12, 9], "on": "line:2"}]
    assert [found["transformers"][0][key] for key in ("id", "tap_pos", "tap_max")] == [3, -2, 9]
    assert (found["loops"], found["load_mw"]) == (0, pytest.approx(1.47))
    town.switch["closed"] = True
    pp.create_ext_grid(town, 12, va_degree=-150)
    assert inspect_grid(town)["loops"] == 2


def test_finding_elements(town):
    assert (
        find_element(town, "bus", "9"),
        find_element(town, "bus", "Süd"),
        find_element(town, "trafo", "3"),
    ) == (
        9,
        7,
        3,
    )
    for text, message in {
        "8": "from 4 to 12, with gaps: the nearest are 7 and 9",
        "grid": "Similar names: 'Grid'",
        "Mill": "Use an id: 9, 12",
    }.items():
        with pytest.raises(InputError, match=message):
            find_element(town, "bus", text)
    with pytest.raises(InputError, match="no gen at all"):
        find_element(town, "gen", "0")


def test_a_number_that_is_only_a_name_is_found(town):
    town.bus["name"] = ["7", "1001", "1002", "1003"]
    assert (find_element(town, "bus", "1002"), find_element(town, "bus", "7")) == (9, 7)


def test_case2_has_105_buses_on_rated_cables():
    folder = ROOT / "scenarios" / "case2"
    scenario = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    nets = {name: read_grid(n["grid"], folder).net for name, n in scenario["networks"].items()}
    assert sum(len(net.bus) for net in nets.values()) == 105
    for net in nets.values():
        pp.runpp(net, numba=False)
        assert net.res_line.loading_percent.between(0, 100).all()
        assert net.line.c_nf_per_km.gt(0).all()
    for device in scenario["devices"].values():
        for name, bus in (text.split(":") for text in device.get("buses") or [device["bus"]]):
            assert find_element(nets[name], "bus", bus) == int(bus)


def test_inspection_shows_names_and_generators_and_needs_none(town):
    assert {"id": 7, "name": "Süd"} in inspect_grid(town)["named_buses"]
    pp.create_sgen(town, 7, 0.2, name="Roof", index=9)
    roof = {"id": "sgen:9", "name": "Roof", "bus": 7, "p_mw": 0.2}
    assert roof in inspect_grid(town)["generators"]
    del town.bus["name"], town.sgen["name"]
    assert inspect_grid(town)["named_buses"] == []


def test_inspection_points_out_loads_in_kilowatts(town):
    town.load["p_mw"] *= 1000
    with pytest.warns(InputWarning, match="Check the units"):
        assert not inspect_grid(town)["converged"]
