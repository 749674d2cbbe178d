import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, SplineCharacteristic
from pandapower.io_utils import to_dict_of_dfs

from twin.errors import InputError, InputWarning
from twin.readers.grids import grid_from_json, grid_to_json, is_grid, pandapower_excel, read_grid


def to_excel(net, path):
    """What pandapower.to_excel writes, without its need for xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, False, False, True, False).items():
            table.to_excel(writer, sheet_name=name)


@pytest.mark.filterwarnings("ignore:tap_dep")
@pytest.mark.parametrize("form", ["json", "xlsx", "net"])
def test_the_flow_is_pandapowers_own_and_no_object_is_kept(town, tmp_path, voltages, form):
    ConstControl(town, "load", "p_mw", 0)
    curve = SplineCharacteristic(town, [-9, 0, 9], [8, 12, 13])
    town.trafo = town.trafo.drop(columns="tap_dependency_table").assign(
        tap_dependent_impedance=True, vk_percent_characteristic=curve.index
    )
    source = town if form == "net" else f"town.{form}"
    if form != "net":
        (pp.to_json if form == "json" else to_excel)(town, str(tmp_path / source))
    with pytest.warns(InputWarning) as caught:
        net = read_grid(source, tmp_path).net
    assert {"controllers are not run" in str(w.message) for w in caught} == {True, False}
    assert net.controller.empty and net.res_bus.empty and "characteristic" not in net
    assert voltages(net) == pytest.approx(voltages(town), abs=1e-10)


def test_the_round_trip_is_exact(town, tmp_path, voltages):
    town.line.loc[1, "max_i_ka"] = 99999
    town.sgen["max_p_mw"] = np.inf
    town.bus.loc[4, "name"] = '{"_module": "os"}'
    net = read_grid(town, tmp_path).net
    net.trafo["rated"] = False
    back = grid_from_json(grid_to_json(net), "run.h5")
    for table in ("bus", "line", "trafo", "load", "sgen", "switch", "ext_grid"):
        pd.testing.assert_frame_equal(back[table], net[table], check_exact=True)
    assert back.line.max_i_ka.isna().tolist() == [False, True, False]
    assert voltages(pp.from_json_string(grid_to_json(net))) == pytest.approx(voltages(net))


def test_a_version_1_file_in_kilowatts(read_text):
    def table(*rows):
        return {key: {str(i): row[key] for i, row in enumerate(rows)} for key in rows[0]}

    on = {"name": None, "type": None, "in_service": True}
    line = {"from_bus": 0, "to_bus": 1, "length_km": 1, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.1}
    old = {
        "bus": table({**on, "vn_kv": 10}, {**on, "vn_kv": 10}),
        "line": table({**on, **line, "c_nf_per_km": 0, "imax_ka": 0.2, "df": 1, "parallel": 1}),
        "load": table({**on, "bus": 1, "p_kw": 500, "q_kvar": 100, "scaling": 1}),
        "sgen": table({**on, "bus": 1, "p_kw": -200, "q_kvar": 0, "scaling": 1}),
        "gen": {"bus": {}, "p_kw": {}, "vm_pu": {}},
        "ext_grid": table({**on, "bus": 0, "vm_pu": 1, "va_degree": 0}),
        "parameters": {"parameter": {"version": 1.4, "f_hz": 50, "sn_kva": 1000}},
    }
    net = read_text(json.dumps(old), "old.json")
    assert (net.load.p_mw[0], net.sgen.p_mw[0], net.line.max_i_ka[0]) == (0.5, 0.2, 0.2)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("this", "Thing"),
        ("builtins", "eval"),
        ("numpy", "load"),
        ("pandapower.file_io", "function"),
    ],
)
@pytest.mark.parametrize("place", ["top", "cell", "escaped"])
def test_foreign_names_are_refused(module, name, place):
    marker = {"_module": module, "_class": name, "_object": "1"}
    if place != "top":
        cells = json.dumps({"columns": ["object"], "index": [0], "data": [[marker]]})
        cells = cells.replace("_", "\\u005f") if place == "escaped" else cells
        marker = {"_module": "pandas", "_class": "DataFrame", "_object": cells}
    with pytest.raises(InputError, match=f"run.h5: refused, since it names '{module}.{name}'"):
        grid_from_json(json.dumps({"anything": marker}), "run.h5")
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus": {"_module": "pandas", "_class": "DataFrame", "_object": "/b.json"}}', "outside"),
        ('{"bus": {"name": ', "not valid JSON"),
        ("[" * 50 + "]" * 50, "nested more than"),
        ("[" * 100_000, "nested more than"),
        ("[1, 2]", "not a pandapower grid"),
        ('{"name": "prices"}', "no `bus` table"),
        ('{"bus": {"vn_kv": {"0": 1}}, "version": "99.0", "format_version": "99.0"}', "newer"),
    ],
    ids=lambda text: text[:20],
)
def test_other_json_gets_one_line(text, message):
    with pytest.raises(InputError, match=message) as caught:
        grid_from_json(text, "grid.json")
    assert "\n" not in str(caught.value)


def test_workbooks(town, tmp_path, monkeypatch):
    path = tmp_path / "town.xlsx"
    to_excel(town, path)
    pd.DataFrame({"bus": [1]}).to_excel(tmp_path / "series.xlsx")
    assert is_grid(path) and not is_grid(tmp_path / "series.xlsx")

    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book["sgen"][1]]
    book["sgen"].cell(2, header.index("in_service") + 1, " FALSE")
    book["sgen"].cell(2, header.index("p_mw") + 1, "0.25")
    book["sgen"].cell(1, header.index("p_mw") + 1, "P MW")
    book["sgen"].insert_rows(1, 2)
    book["sgen"].insert_cols(1)
    book["sgen"]["A1"] = "Generators of the town"
    book.save(path)
    assert read_grid(path, tmp_path).net.sgen.loc[0, ["p_mw", "in_service"]].tolist() == [0.25, 0]

    book["bus"]["B2"] = '{"_module": "this", "_class": "Thing", "_object": ""}'
    book.save(path)
    with pytest.raises(InputError, match=r"names 'this\.Thing'"):
        read_grid(path, tmp_path)
    monkeypatch.setattr(pandapower_excel, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_grid(path, tmp_path)
