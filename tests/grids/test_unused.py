"""Whatever in a pandapower net would change a result is used, or named in a warning."""

import inspect
import re
import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import _init_runpp_options
from pandapower.control import DiscreteTapControl

from twin.errors import InputError
from twin.readers.grids import FLOW_OPTIONS, read_grid
from twin.readers.grids.tables import template
from twin.readers.grids.unused import RESULT_OPTIONS, SOLVER_OPTIONS
from twin.scenario import load_scenario

HERE = Path()
LISTED = tomllib.loads(Path(__file__).with_name("pandapower_columns.toml").read_text("utf-8"))


def test_every_table_is_listed():
    tables = {name for name, value in template().items() if isinstance(value, pd.DataFrame)}
    inputs = {name for name in tables if not name.startswith(("_", "res_"))}
    assert inputs == {*LISTED["columns"], *" ".join(LISTED["whole_tables"].values()).split()}


@pytest.mark.parametrize("table", LISTED["columns"])
def test_every_column_is_listed_once(table):
    """A table's optional columns are the arguments of the functions that add a row to it."""
    create = f"create_{table.replace('trafo', 'transformer')}"
    columns = set(template()[table].columns)
    for name in (create, f"{create}_from_parameters"):
        columns |= set(inspect.signature(getattr(pp, name, lambda: None)).parameters)
    columns -= {"net", "index", "kwargs", "geodata", "coords", *LISTED["labels"].split()}
    assert sorted(" ".join(LISTED["columns"][table].values()).split()) == sorted(columns)


def test_every_option_is_listed_with_the_value_that_we_run_on():
    named = inspect.signature(pp.runpp).parameters
    source = inspect.getsource(_init_runpp_options)
    others = dict(re.findall(r'kwargs\.get\("(\w+)", (.+)\)', source))
    assert "switch_rx_ratio" in others
    assert {*named, *others} - {"net", "kwargs"} <= {*RESULT_OPTIONS, *SOLVER_OPTIONS}
    for key, (ours, _) in RESULT_OPTIONS.items():
        default = repr(named[key].default) if key in named else others[key].replace('"', "'")
        assert repr(ours) == default
        assert FLOW_OPTIONS.get(key, ours) == ours or key == "voltage_depend_loads"


def test_the_columns_of_no_effect_have_none(town, voltages):
    pp.create_gen(town, 9, 0.1, vm_pu=1.02)
    pp.create_motor(town, 9, 0.1, 0.9)
    pp.create_asymmetric_load(town, 9, 0.1)
    pp.create_asymmetric_sgen(town, 12, 0.1)
    pp.create_storage(town, 12, 0.1, 1)
    pp.create_xward(town, 12, 0.1, 0.1, 0, 0, 1, 50, 1.02)
    pp.create_shunt(town, 12, 0.1)
    pp.create_impedance(town, 7, 9, 0.1, 0.1, 1)
    before = voltages(town)
    for table, columns in LISTED["columns"].items():
        for column in columns.get("no_effect", "").split():
            town[table][column] = 0.05
    assert voltages(town) == pytest.approx(before, abs=1e-12)


def test_an_ordinary_grid_gets_no_warning(town, warnings_of):
    pp.set_user_pf_options(town, tolerance_mva=1e-6, init="dc", calculate_voltage_angles=True)
    pp.create_poly_cost(town, 0, "ext_grid", 20)
    pp.create_asymmetric_load(town, 9, 0.1, 0.1, 0.1)
    DiscreteTapControl(town, 3, 0.99, 1.01, in_service=False)
    town.ext_grid["max_p_mw"] = 1000.0
    assert warnings_of(read_grid, town, HERE) == []


def test_all_that_is_not_used_is_named_from_a_file(town, warnings_of, tmp_path):
    options = {
        key: np.bool_(not ours) if isinstance(ours, bool) else "other"
        for key, (ours, _) in RESULT_OPTIONS.items()
    }
    town.user_pf_options = options | {"yet_unknown": 1}
    DiscreteTapControl(town, 3, 0.99, 1.01)
    pp.create_poly_cost(town, 0, "sgen", 20)
    pp.create_pwl_cost(town, 1, "load", [[0, 1, 5]])
    pp.create_asymmetric_load(town, 9, 0.1)
    pp.create_switch(town, 7, 0, "l", in_ka=0.1)
    town.sgen["reactive_capability_curve"] = True
    town.sgen["controllable"] = True
    town.ext_grid[["max_p_mw", "min_p_mw"]] = [1.0, 0.0]
    town.trafo["tap_changer_type"] = None
    pp.to_json(town, str(tmp_path / "town.json"))
    said = warnings_of(read_grid, "town.json", tmp_path)
    expected = [
        *(f", {key} = " for key in town.user_pf_options),
        "(DiscreteTapControl)",
        "`poly_cost` of sgen 0",
        "`pwl_cost` of load 1",
        "switch 1: its rating",
        "sgen 0: its `reactive_capability_curve`",
        "sgen 0: is `controllable`",
        "ext_grid 0: its power limits (max_p_mw, min_p_mw)",
        "trafo 3: `tap_pos` has no effect",
    ]
    assert [sum(words in one for one in said) for words in expected] == [1] * len(said)


def test_reactive_limits_that_the_caller_enforces_need_no_warning(town, warnings_of):
    pp.set_user_pf_options(town, enforce_q_lims=True)
    assert "`enforce_q_limits = true`" in warnings_of(read_grid, town, HERE)[0]
    assert warnings_of(read_grid, town, HERE, enforce_q_limits=True) == []


def test_simbenchs_taps_act(town, voltages, warnings_of):
    right = voltages(town)
    town.trafo = town.trafo.assign(tap_changer_type=None, autoTap=1, autoTapSetp=1.0)
    assert voltages(town)[7] < right[7] - 0.02
    applied, regulator = warnings_of(read_grid, town, HERE)
    assert "`tap_pos` is applied" in applied and "add an `oltc`" in regulator
    with pytest.warns(match="trafo 3"):
        assert voltages(read_grid(town, HERE).net) == pytest.approx(right)


@pytest.mark.parametrize("state", ["out of service", "at zero", "working"])
def test_only_a_working_converter_is_refused(town, scenario_on, warnings_of, voltages, state):
    right = voltages(town)
    for bus, mode, value in [(9, "vm_pu", 1.0), (12, "p_mw", 0.3 * (state != "at zero"))]:
        bus_dc = pp.create_bus_dc(town, 40)
        control = {"control_mode_ac": "q_mvar", "control_value_ac": 0}
        control |= {"control_mode_dc": mode, "control_value_dc": value}
        pp.create_vsc(town, bus, bus_dc, 0.1, 1, 0.1, **control)
    pp.create_line_dc_from_parameters(town, 0, 1, 1, 0.1, 1)
    town.vsc["in_service"] = state != "out of service"
    if state == "working":
        with pytest.raises(InputError, match=r"networks.N.grid: vsc 0, 1 .* `sop` device"):
            load_scenario(scenario_on(town))
        return
    said = warnings_of(load_scenario, scenario_on(town))
    assert ["vsc 0, 1: set to carry no power" in one for one in said] == [True] * (
        state == "at zero"
    )
    town.vsc["in_service"] = False
    assert voltages(read_grid(town, HERE).net) == pytest.approx(right)
