"""OpenDSS files are read as published, and can do nothing but describe a feeder."""

from pathlib import Path

import pytest

import twin
from twin.cli.inspection import inspection_lines


def test_inspect_lists_phases_regulators_and_ties(feeder, opendss):
    found = twin.inspect(feeder())
    vm_pu, loss_mw = opendss(feeder())
    assert found["loss_kw"] == pytest.approx(1e3 * loss_mw, rel=1e-6)
    assert found["v_min_pu"] == pytest.approx(min(vm_pu.values()), abs=1e-7)
    assert found["buses_by_phases"] == {"1": 1, "2": 0, "3": 6}
    assert [(one["name"], one["phases"]) for one in found["regulators"]][1] == ("reg2", "2")
    assert [line["bus_names"] for line in found["open_lines"]] == [["c", "e"]]
    assert found["loops"] == 0
    assert "6 have three phases, 0 have two and 1 have one" in "\n".join(inspection_lines(found))


def test_a_run_script_from_windows_is_read_and_leaves_no_trace(feeder, tmp_path):
    (tmp_path / "Parts").mkdir()
    feeder().rename(tmp_path / "Parts" / "Small.DSS")
    script = tmp_path / "Run_small.dss"
    script.write_text(
        "Set Editor=touch\nCompile (parts\\small.dss)\nNew EnergyMeter.m Line.head\nSolve\n"
        "Show Voltages LN Nodes\nPlot Profile\nExport Powers out.csv\nSave Circuit dir=saved\n"
        "RegControl.reg1.debugtrace=yes\nSet Recorder=yes\nSolve\n"
    )
    before = Path.cwd(), sorted(tmp_path.rglob("*"))
    assert twin.inspect(script)["buses"] == 7
    assert (Path.cwd(), sorted(tmp_path.rglob("*"))) == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOScmd echo", "line 24: the command 'DOScmd' is not one"),
        ("var @c=dos\n@c echo", "line 25: the command 'dos' is not one"),
        ("New Generator.g bus1=c userm=model.so", "line 24: `usermodel` would load a program"),
        ("Redirect small.dss", "redirects to itself"),
        ("Redirect absent.dss", "line 24: .*absent.dss"),
        ("New Line.x bus1=c bus2=f linecode=absent", "line 24: OpenDSS says"),
    ],
)
def test_a_line_is_refused_by_its_number(feeder, line, message):
    with pytest.raises(twin.InputError, match=message):
        twin.inspect(feeder(line))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CalcVoltageBases", "", "has no base voltage"),
        ("VoltageBases=(12.47)", "VoltageBases=(4.16)", r"3\.\d\d pu with no load"),
    ],
)
def test_volts_are_never_called_per_unit(feeder, old, new, message):
    path = feeder()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(twin.InputError, match=message):
        twin.inspect(path)
