"""Input that runs, but is probably not what was meant."""

import warnings

import pandapower as pp
import pytest

import twin
from twin import Block, Delivery, Device, InputError, InputWarning
from twin.scenario import load_scenario
from twin.scenario.builtin import builtin_scenarios


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices.WT.rated_mw": 1000}, r"devices\.WT\.rated_mw: is 1000, and N has only 25 MW"),
        ({"devices.SOP.rated_mva": 1000}, r"devices\.SOP\.rated_mva: .* divide it by 1,000"),
        ({"devices.ESS.capacity_mwh": 9000}, r"devices\.ESS\.capacity_mwh"),
        ({"series.wind.scale": -1}, r"series\.wind: runs from -0\.6 to -0\.5"),
        ({"series.wind.scale": 3}, r"series\.wind: runs from 1\.5 to 1\.8"),
        ({"networks.N.load": None}, r"networks\.N: its loads are constant, and .* series load"),
    ],
)
def test_a_likely_mistake_is_pointed_out(keys, changes, words):
    with pytest.warns(InputWarning, match=words) as caught:
        load_scenario(keys, set=changes)
    assert len(caught) == 1


def test_sound_scenarios_get_no_warning(keys, tmp_path):
    cases = builtin_scenarios()
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        for source in (keys, cases["case1"], cases["case2"], twin.init(tmp_path)):
            assert twin.check(source)["devices"]


def test_opening_what_a_switch_has_opened_is_pointed_out(keys, net):
    spare = pp.create_line(net, 1, 5, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 5, spare, "l", closed=False)
    span = {"start": "2024-10-26T08:00:00", "end": "2024-10-26T09:00:00"}
    with pytest.warns(InputWarning, match="behind an open switch"):
        load_scenario(keys | {"events": [{"type": "open", "branch": f"N:line:{spare}", **span}]})


def test_check_counts_generators_that_follow_nothing(keys):
    found = twin.check(keys, set={"networks.N.generators": {"Roof": "load"}})["networks"]["N"]
    assert found["generation_mw"] == pytest.approx(0.6)
    assert (found["generators"], found["constant_generators"]) == (2, 1)


class Unmodelled(Device):
    bus: str

    def simulate(self, setpoint, state, moment):
        return Delivery()

    def model(self, horizon):
        return [Block(cost=1)]


def test_a_broken_model_is_found_by_check_and_located_in_its_own_file(keys, tmp_path):
    keys["devices"]["X"] = {"type": Unmodelled, "bus": "N:2"}
    where = (
        r"device X \(Unmodelled\): `model` raised TypeError.*\(test_plausibility\.py, line \d+\)"
    )
    with pytest.warns(InputWarning, match=where):
        twin.check(keys)
    with pytest.raises(twin.RunError, match=where) as caught:
        twin.run(keys, out=tmp_path / "a.h5")
    assert "mpc.py" not in str(caught.value)


def test_set_names_the_table_that_was_meant(keys, problems):
    (problem,) = problems(keys, {"devices.SOB.rated_mva": 2})
    assert "--set devices.SOB: the scenario has none of that name. Did you mean 'SOP'?" in problem
    added = {"devices.C.bus": "N:2", "devices.C.type": "svc", "devices.C.rated_mvar": 1}
    assert "C" in load_scenario(keys, set=added).devices


def test_the_wrong_kind_of_argument_is_named(keys, tmp_path):
    (tmp_path / "grid.json").write_text("{}")
    for call, words in [
        (lambda: twin.check(tmp_path / "grid.json"), "is a grid or a series"),
        (lambda: twin.inspect(twin.init(tmp_path)), "is a scenario"),
        (lambda: twin.run(keys, out=tmp_path / "profiles.csv", force=True), "a run file is HDF5"),
        (lambda: twin.check(keys, set=["time.days=2"]), "Give a dict"),
        (lambda: twin.compare(keys, set="time.days=2"), "Give a dict"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
