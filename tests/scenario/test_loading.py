import json
from datetime import date
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from twin import InputError
from twin.model.clock import Clock
from twin.model.grid import Terminal
from twin.scenario import load_scenario, scenario_from_parts

SHARED = Path(__file__).parents[3] / "shared" / "cases"
TAP = {"type": "oltc", "trafo": "N:trafo:0", "moves_per_day": 4}


def followed(scenario):
    triples = [
        ((f.table, f.column, int(index)), f.profile)
        for f in scenario.networks["N"].followers
        for index in f.index
    ]
    assert len(dict(triples)) == len(triples), "a value follows two series"
    return dict(triples)


def test_a_built_in_scenario_is_found_by_name():
    case = load_scenario("case1")
    assert (case.name, case.control.scheme, case.seed) == ("case1", "4", 0)
    assert case.clock == Clock(date(2022, 1, 3), 1, 60, "UTC")
    assert case.terminals["SOP"] == (Terminal("N1", "bus", 30), Terminal("N2", "bus", 18))
    assert case.networks["N1"].net is not case.networks["N2"].net


@pytest.mark.parametrize(
    ("name", "steps"), [("real_week", 168), ("hard_week", 168), ("oberrhein", 96)]
)
def test_cases_on_real_files_load_as_written(name, steps):
    if not (SHARED / name).exists():
        pytest.skip("the cases on real data are not beside this checkout")
    case = load_scenario(SHARED / name)
    assert case.name == name
    assert {len(series.actual) for series in case.series.values()} == {steps}


def test_what_is_left_out_gets_its_default_and_the_callers_dict_is_not_changed(keys, net):
    scenario = load_scenario(keys, set={"devices.ESS.rated_mw": np.float64(3)}, seed=7)
    network = scenario.networks["N"]
    assert (network.v_min_pu, network.v_max_pu, network.export_price) == (0.95, 1.05, "price")
    assert (scenario.control.scheme, scenario.seed) == ("mpc", 7)
    assert scenario.settings["devices"]["ESS"]["soc_initial"] == 0.5
    assert scenario.devices["ESS"].rated_mw == 3
    assert keys["devices"]["ESS"]["rated_mw"] == 1
    assert network.net is not net


@pytest.mark.parametrize(
    ("columns", "intraday", "actual", "exact"),
    [
        ({"column": "ahead"}, None, 0.5, True),
        ({"day_ahead": "ahead", "intraday": "near"}, 0.55, 0.55, True),
        ({"day_ahead": "ahead", "actual": "real"}, None, 0.6, False),
        ({"day_ahead": "ahead", "intraday": "near", "actual": "real"}, 0.55, 0.6, False),
        ({"day_ahead": "ahead", "intraday": "real", "actual": "Real"}, 0.6, 0.6, True),
        ({"day_ahead": "ahead", "error": {"model": "normal", "sigma": 0.1}}, None, None, False),
    ],
)
def test_the_three_levels(keys, frame, columns, intraday, actual, exact):
    wind = load_scenario(keys, set={"series.wind": {"file": frame, **columns}}).series["wind"]
    assert wind.forecast.day_ahead == pytest.approx([0.5] * 24)
    assert wind.intraday == (intraday and pytest.approx([intraday] * 24))
    assert wind.actual == (actual and pytest.approx([actual] * 24))
    assert wind.forecast.exact_intraday is exact


def test_a_zone_in_any_case_and_a_quoted_step_are_understood(keys):
    clock = load_scenario(
        keys, set={"time.timezone": "europe/berlin", "time.step_minutes": "15"}
    ).clock
    assert (clock.timezone, clock.steps) == ("Europe/Berlin", 96)


def test_recorded_values_are_not_clipped(keys, frame):
    frame["real"] = 1.02
    assert load_scenario(keys).series["wind"].actual == pytest.approx([1.02] * 24)


def test_a_series_takes_the_strictest_kind_that_it_is_used_as(keys):
    solar = {"type": "pv", "bus": "N:2", "rated_mw": 1, "series": "load"}
    changes = {"devices.PV": solar, "networks.N.generators.Roof": "wind"}
    kinds = {n: s.forecast.kind for n, s in load_scenario(keys, set=changes).series.items()}
    assert kinds == {"price": "any", "load": "pv", "wind": "wind"}


def test_history_needs_a_past_day_that_is_whole_in_every_series(keys, frame, problems):
    def with_gap(start, end):
        gapped = frame.copy()
        gapped.loc[start:end, "real"] = np.nan
        error = {"model": "history"}
        return {"file": gapped, "day_ahead": "ahead", "actual": "real", "error": error}

    keys["series"]["wind"] = with_gap("2024-10-23 06:00", "2024-10-24 12:00")
    assert load_scenario(keys).series["wind"].forecast.past_errors[-1] == pytest.approx([0.1] * 24)
    (problem,) = problems(keys, {"series.load": with_gap("2024-10-25 01:00", "2024-10-25 12:00")})
    assert "series.load.error, series.wind.error: `history` needs a day" in problem


def test_single_elements_take_their_own_series(keys):
    changes = {
        "networks.N.loads.School": "wind",
        "networks.N.generators": {"Weir": "load", "sgen:0": "wind"},
    }
    assert followed(load_scenario(keys, set=changes)) == {
        ("load", "p_mw", 0): "load",
        ("load", "q_mvar", 0): "load",
        ("load", "p_mw", 1): "wind",
        ("load", "q_mvar", 1): "wind",
        ("sgen", "p_mw", 0): "wind",
        ("sgen", "q_mvar", 0): "wind",
        ("gen", "p_mw", 0): "load",
    }


def test_a_grids_own_profiles_become_series_unless_a_key_overrides_them(keys, net, problems):
    times = pd.date_range("2016-06-01", periods=96, freq="15min").strftime("%d.%m.%Y %H:%M")
    values = {"A_pload": 0.1, "A_qload": 0.2, "B_pload": 0.3, "B_qload": 0.4, "PV/1": 0.5}
    net["profiles"] = {"load": pd.DataFrame({"time": times, **values})}
    net.load["profile"], net.sgen["profile"] = ["A", "B"], ["PV/1"]
    changes = {"networks.N.load": None, "networks.N.loads.1": "load"}
    assert "`networks.N.start`" in problems(keys, changes)[0]
    scenario = load_scenario(keys, set=changes | {"networks.N.start": date(2016, 6, 1)})
    assert followed(scenario) == {
        ("load", "p_mw", 0): "N.A_pload",
        ("load", "q_mvar", 0): "N.A_qload",
        ("load", "p_mw", 1): "load",
        ("load", "q_mvar", 1): "load",
        ("sgen", "p_mw", 0): "N.PV%2F1",
    }
    own = {name: series.actual[0] for name, series in scenario.series.items() if "." in name}
    assert own == pytest.approx({"N.A_pload": 0.1, "N.A_qload": 0.2, "N.PV%2F1": 0.5})


def test_a_tap_that_did_nothing_is_made_to_act_without_changing_the_flow(keys, net):
    def voltage(grid):
        pp.runpp(grid, numba=False)
        return grid.res_bus.vm_pu[1]

    net.gen["in_service"] = False
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = None, 3
    scenario = load_scenario(keys, set={"devices.Tap": TAP})
    ours = scenario.networks["N"].net
    assert scenario.devices["Tap"].initial_step == 0
    assert voltage(ours) == pytest.approx(voltage(net), abs=1e-9)
    ours.trafo["tap_pos"] = -2
    assert voltage(ours) == pytest.approx(voltage(net) / (1 - 2 * 0.015), abs=1e-3)


def test_a_tap_that_acts_starts_where_the_grid_has_it(keys, net):
    net.trafo["tap_pos"] = 3
    tap = load_scenario(keys, set={"devices.Tap": TAP}).devices["Tap"]
    assert (tap.initial_step, tap.positions) == (3, range(-9, 10))


@pytest.mark.parametrize(
    ("column", "value", "said"),
    [
        ("tap_changer_type", "Tabular", "'Tabular'"),
        ("tap_step_percent", np.nan, "no tap_step_percent"),
        ("tap_side", None, "no tap_side"),
        ("tap_max", np.nan, "no tap_max"),
    ],
)
def test_a_tap_that_cannot_be_moved_is_refused(keys, net, problems, column, value, said):
    net.trafo[column] = value
    assert any("devices.Tap" in p and said in p for p in problems(keys, {"devices.Tap": TAP}))


def test_events_get_zones_and_ids_and_all_is_rebuilt_from_saved_settings(keys):
    # The second 02:15 of this day comes after the first 02:45.
    span = {"start": "2024-10-27T02:45+02:00", "end": "2024-10-27T02:15+01:00"}
    keys["time"] |= {"start": "2024-10-27", "timezone": "Europe/Berlin"}
    keys["events"] = [
        {
            "type": "open",
            "branch": "N:line:Second",
            "start": "2024-10-27T08:00",
            "end": "2024-10-28",
        },
        {"type": "commands_lost", **span},
    ]
    changes = {"devices.Tap": TAP, "control.options.since": date(2024, 1, 1)}
    first = load_scenario(keys, set=changes)
    assert first.clock.steps == 25
    assert first.events[0].branch == "N:line:1"
    assert first.events[0].start.timestamp() == first.clock.times[9]
    saved = json.loads(json.dumps(first.settings))
    again = scenario_from_parts("again", saved, first.networks, first.series, draw=2)
    for part in ("settings", "clock", "devices", "terminals", "control", "plant", "events"):
        assert getattr(again, part) == getattr(first, part)
    assert again.draw == 2


def test_neither_a_scenario_nor_saved_settings_can_load_code(keys, problems, tmp_path):
    plugin, mark = tmp_path / "mine.py", tmp_path / "ran"
    plugin.write_text(f"open({str(mark)!r}, 'w').close()")
    changes = {"control.scheme": f"{plugin}:Mine", "devices.ESS.type": f"{plugin}:Mine"}
    assert len(problems(keys, changes)) == 2
    sound = load_scenario(keys)
    saved = {**sound.settings, "control": {"scheme": f"{plugin}:Mine"}}
    with pytest.raises(InputError, match="cannot load code"):
        scenario_from_parts("run.h5", saved, sound.networks, sound.series)
    assert not mark.exists()
