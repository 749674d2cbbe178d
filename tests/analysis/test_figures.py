"""What the figures rest on: thinning, layout and colours."""

import io
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin
from twin.analysis.figures import thinning
from twin.analysis.figures.layout import map_layout, tree_layout
from twin.analysis.figures.style import pens
from twin.readers.grids import read_grid
from twin.runfile.topology import bus_columns


def test_thinning_keeps_every_spike_and_both_ends():
    values = np.random.default_rng(0).normal(size=35_040)
    spikes = np.arange(101, 35_000, 1_003)
    values[spikes] = 50 * (-1) ** np.arange(len(spikes))
    values[5_300:6_000] = np.nan
    kept = thinning.extremes(values)
    assert len(kept) <= thinning.MOST_POINTS + 2
    assert {0, 35_039, *spikes} <= set(kept)
    assert np.isnan(values[kept]).any(), "a long gap must still break the line"


def test_the_farthest_value_of_each_group_is_kept():
    values = np.array([[1.0, np.nan], [0.9, np.nan], [1.05, 1.0]])
    np.testing.assert_array_equal(thinning.farthest(values, 1, 2), [[0.9, np.nan], [1.05, 1.0]])


def test_spans_cover_every_marked_step():
    assert thinning.spans(np.array([1, 1, 0, 0, 1], bool)) == [(0, 2), (4, 5)]
    ((first, end),) = thinning.spans(np.arange(35_040) == 20_000)
    assert first <= 20_000 < end < first + 50


@pytest.mark.parametrize("seed", range(20))
def test_in_a_tree_no_buses_meet_and_no_edges_cross(seed):
    rng = np.random.default_rng(seed)
    edges = [(int(rng.integers(max(bus - 6, 0), bus)), bus) for bus in range(1, 60) if bus != 40]
    places = tree_layout(60, edges, [0])
    assert len(np.unique(places, axis=0)) == 60
    steps = [sorted(map(tuple, places[list(edge)])) for edge in edges]
    assert all(right[0] == left[0] + 1 for left, right in steps)
    for (a, b), (c, d) in itertools.combinations(steps, 2):
        assert a[0] != c[0] or (a[1] - c[1]) * (b[1] - d[1]) >= 0


def test_a_map_keeps_its_shape_with_north_up():
    square_in_degrees = np.array([[10.0, 59.95], [10.2, 60.05]])
    np.testing.assert_allclose(map_layout(square_in_degrees), [[0, 1], [1, 0]], atol=1e-9)
    np.testing.assert_allclose(map_layout(np.array([[3e6, 0], [3e6 + 4, 1]])), [[0, 0.25], [1, 0]])


def test_a_scheme_keeps_its_colour_in_any_company():
    company = pens(["none", "1", "2", "3", "4", "mpc", "local", "oracle", "Mine", "Yours", "4"])
    assert len({pen.colour for pen in company}) == 10
    assert len(set(company)) == 11
    assert pens(["mpc", "Mine"]) == [company[5], company[8]]


def test_a_figure_holds_the_files_values(eventful):
    run = twin.open_run(eventful)
    spec = run.figure("storage").to_dict()
    (text,) = (values for values in spec["datasets"].values() if values.startswith("k,m,v"))
    drawn, soc = pd.read_csv(io.StringIO(text)), run.data["devices/ESS"].soc.values
    np.testing.assert_allclose(drawn["v"], 100 * np.r_[0.5, soc], rtol=1e-6)
    np.testing.assert_array_equal(drawn["m"], 30 * np.arange(99))


@pytest.mark.parametrize(
    "name", ["network", "voltages", "incidents", "voltage_profile", "converter_circle"]
)
def test_a_figure_is_valid_vega_lite(eventful, name):
    assert twin.open_run(eventful).figure(name).to_dict(validate=True).keys() & {
        "concat",
        "vconcat",
    }


def test_a_wrong_name_lists_the_right_ones(eventful):
    run = twin.open_run(eventful)
    with pytest.raises(twin.InputError, match="voltages"):
        run.figure("volts")
    with pytest.raises(twin.InputError, match="nothing to show"):
        run.figure("operating_ranges")
    with pytest.raises(twin.InputError, match="buses"):
        run.table("bus")


def test_a_grid_saved_before_pandapower_3_keeps_its_coordinates(shared):
    net = read_grid("mv_oberrhein_2.0.1.json", shared / "data" / "grids").net
    columns = bus_columns(net)
    assert np.isfinite(columns["x"]).all()
    assert (columns["x"][0], columns["y"][0]) == pytest.approx((3408665.349175, 5364414.94864))


def test_a_lone_bus_and_a_device_on_a_transformer_are_drawn(tiny_scenario, tmp_path):
    lone, fed = pp.create_empty_network(), pp.create_empty_network()
    for net in (lone, fed):
        pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    pp.create_buses(fed, 2, 20.0)
    pp.create_transformer(fed, 0, 1, "25 MVA 110/20 kV")
    pp.create_switch(fed, 1, 2, "b")
    pp.create_load(lone, 0, 1.0)
    pp.create_load(fed, 2, 5.0)
    grids = {"Lone": lone, "Fed": fed}
    scenario = tiny_scenario(
        networks={n: {"grid": net, "load": "load", "price": "price"} for n, net in grids.items()},
        devices={"Tap": {"type": "oltc", "trafo": "Fed:trafo:0", "moves_per_day": 4}},
    )
    del scenario["series"]["wind"]
    run = twin.run(scenario, out=tmp_path / "run.h5")
    assert {"network", "voltages", "positions"} < run.figures().keys()
    (picture,) = twin.export(run, out=tmp_path / "network.svg", figure="network")
    assert all(text in picture.read_text() for text in (">Tap<", ">Lone<", "switch:0", "trafo:0"))
    assert set(run.table("branches")["network"]) == {"Fed"}
    twin.export(run, out=tmp_path / "branches.parquet", table="branches")
