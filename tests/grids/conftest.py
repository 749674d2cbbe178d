import copy
import warnings

import pandapower as pp
import pytest

from twin.errors import InputWarning
from twin.readers.grids import read_grid

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % loads in kW
  10 3   0   0 0 0 1 1 0 20 1 1.1 0.9;
  20 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
  35 1 400 -30 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [10 0 0 10 -10 1.02 10 1 10 0];
mpc.branch = [
  10 20 0.02 0.01 0 6 0 0 0 0 1 -360 360;
  20 35 0.04 0.03 0 0 0 0 0 0 1 -360 360;
  35 10 0.05 0.05 0 0 0 0 0 0 0 -360 360;
];
define_constants;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture
def case_text():
    """Sixteen lines of MATPOWER: three buses, with loads of 0.8 and 0.4 MW."""
    return CASE


@pytest.fixture
def read_text(tmp_path):
    def read(text, name="small.m", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_grid(name, tmp_path).net

    return read


@pytest.fixture(scope="session")
def _town():
    net = pp.create_empty_network("town")
    pp.create_buses(net, 4, [110, 20, 20, 20], [4, 7, 9, 12], ["Grid", "Süd", "Mill", "Mill"])
    pp.create_ext_grid(net, 4)
    pp.create_transformer(net, 4, 7, "25 MVA 110/20 kV", tap_pos=-2, index=3)
    pp.create_lines(net, [7, 7, 9], [9, 12, 12], 2 / 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 12, 2, "l", closed=False)
    pp.create_loads(net, [9, 12], [0.1 + 0.2, 4 / 3], 0.2, scaling=0.9)
    pp.create_sgen(net, 12, 0.7)
    return net


@pytest.fixture
def town(_town):
    """A pandapower net with gaps in its ids, a tapped transformer and an open switch."""
    return copy.deepcopy(_town)


@pytest.fixture
def voltages():
    def solve(net):
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.to_dict()

    return solve


@pytest.fixture
def warnings_of():
    """Calls a function, and returns the text of its warnings about the input."""

    def call(function, *arguments, **keywords):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            function(*arguments, **keywords)
        return [str(one.message) for one in caught if one.category is InputWarning]

    return call


@pytest.fixture
def scenario_on(tmp_path):
    """A day in hours on one grid, with the series `price`, `load` (0.5 to 1.5) and `swing` (±1)."""
    rows = [f"50,{0.5 + hour / 23},{(-1) ** hour}" for hour in range(24)]
    (tmp_path / "day.csv").write_text("\n".join(["price,load,swing", *rows]))

    def build(grid, **keys):
        named = {"price", keys.get("load"), *keys.get("loads", {}).values()}
        named |= set(keys.get("generators", {}).values())
        file = str(tmp_path / "day.csv")
        return {
            "time": {"start": "2024-06-03", "step_minutes": 60},
            "series": {name: {"file": file, "column": name} for name in sorted(named - {None})},
            "networks": {"N": {"grid": grid, "price": "price", **keys}},
        }

    return build
