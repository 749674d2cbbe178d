"""Exported tables and figures, read back as their users would."""

import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import twin
from twin.analysis.tables import TABLES
from twin.cli import app
from twin.reporting import spreadsheets
from twin.reporting.exporting import TYPESET
from twin.studies.figures import FIGURES

PAGE = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("steps", [0, 98])
def test_parquet_gives_back_every_table(eventful, cut_short, steps):
    run = twin.open_run(cut_short(eventful, steps))
    for path in twin.export(run, out="tables", format="parquet"):
        found, table = pd.read_parquet(path), run.table(path.stem)
        pd.testing.assert_frame_equal(found, table, check_dtype=False)
    assert {path.stem for path in Path("tables").iterdir()} == set(TABLES)


def test_csv_keeps_numbers_and_the_repeated_hour_and_runs_no_formula(eventful):
    twin.export(eventful, out="buses.csv", table="buses")
    found = pd.read_csv("buses.csv", float_precision="round_trip")
    table = twin.open_run(eventful).table("buses")
    np.testing.assert_array_equal(found["vm_pu"], table["vm_pu"])
    assert {"2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"} < set(found["time"])
    assert [*found["bus_name"][:3]] == ["a/b", "'=1+1", "<script>alert(1)</script>"]


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1", "\t=A1", "\r=A1"])
def test_no_kind_of_formula_survives_in_csv(text):
    spreadsheets.write_csv([pd.DataFrame({text: [text, "-5", -1.5]})], Path("t.csv"))
    assert pd.read_csv("t.csv").to_dict("list") == {f"'{text}": [f"'{text}", "-5", "-1.5"]}


def test_a_workbook_has_every_table_and_no_formula(eventful):
    twin.export(eventful, out="run.xlsx")
    book = openpyxl.load_workbook("run.xlsx")
    assert book.sheetnames == [*TABLES]
    assert not {c.data_type for sheet in book for row in sheet for c in row} & {"f", "e"}
    names = [cell.value for cell in book["buses"]["D"][1:5]]
    assert names == ["a/b", "=1+1", "<script>alert(1)</script>", "#N/A\\x07"]
    cost = pd.read_excel("run.xlsx", "networks")["cost"].sum()
    assert cost == pytest.approx(twin.show(eventful)["cost"])


def test_a_table_too_long_for_a_sheet_is_refused(eventful, monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 500)
    with pytest.raises(twin.InputError, match=r"'buses'.*Parquet"):
        twin.export(eventful, out="run.xlsx")
    assert not [*Path().iterdir()]


def test_several_runs_give_the_studys_tables_or_stacked_ones(compared):
    assert [p.stem for p in twin.export(compared, out="all")] == [
        "summary",
        "means",
        "differences",
        "samples",
    ]
    twin.export(compared, out="ranges.parquet", table="planned_ranges")
    ranges = pd.read_parquet("ranges.parquet").query("device == 'ESS'")
    assert set(ranges["scheme"]) == {"4"}
    low = twin.open_run(compared / "4.h5").data["plans/ranges/ESS"].low
    np.testing.assert_array_equal(ranges["low"], low.values.ravel())


def test_figures_for_a_paper(compared):
    twin.export(compared, out="storage.svg", figure="storage")
    texts = set(ElementTree.parse("storage.svg").getroot().itertext())
    assert {"State of charge (%)", "Scheme 4: operating ranges", "none: no control"} < texts
    (pdf,) = twin.export(compared / "4.h5", out="paper", figure="ranges_by_error", format="pdf")
    assert pdf.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"out": "x.txt"}, "must end in one of"),
        ({"out": "x.csv", "format": "pdf"}, "does not end in .pdf"),
        ({"out": "x", "format": "doc"}, "choose from xlsx"),
        ({"out": "x.csv", "table": ["buses", "daily"]}, "holds one table"),
        ({"out": "x.csv", "table": "bus"}, "choose from summary"),
        ({"out": "x.csv", "figure": "network"}, "not for csv"),
        ({"out": "x.svg"}, "holds one figure"),
        ({"out": "x.svg", "figure": "totals"}, "nothing to show"),
    ],
)
def test_mistakes_write_nothing(eventful, options, problem):
    with pytest.raises(twin.InputError, match=problem):
        twin.export(eventful, **options)
    assert not [*Path().iterdir()]


def test_nothing_is_replaced_unasked_and_a_run_file_never(eventful):
    Path("out").mkdir()
    Path("out/events.csv").write_text("mine")
    with pytest.raises(twin.InputError, match="--force"):
        twin.export(eventful, out="out")
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
    twin.export(eventful, out="out", table="events", force=True)
    assert "B:line:2" in Path("out/events.csv").read_text()
    with pytest.raises(twin.InputError, match="is a run file"):
        twin.export(eventful, out=shutil.copy(eventful, "run.csv"), force=True)


def test_the_manual_names_everything_and_its_examples_work(compared):
    shutil.copytree(compared, "results/case1", ignore=shutil.ignore_patterns("*.html"))
    shutil.copy(compared / "4.h5", "results/case1-4.h5")
    shutil.copytree("results/case1", "results/pair", ignore=shutil.ignore_patterns("[2no]*"))
    for name in (*TABLES, *TYPESET, *FIGURES, *twin.show("results/case1-4.h5")):
        assert f"`{name}`" in PAGE
    for line in re.findall("^twin ((?:show|export) .*?)(?: +#.*)?$", PAGE, re.MULTILINE):
        assert CliRunner().invoke(app, shlex.split(line.replace("ESS1", "ESS"))).exit_code == 0, (
            line
        )
    (code,) = re.findall("```python\n(.*?)```", PAGE, re.DOTALL)
    exec(code.replace("N1", "A").replace("bus=18", "bus=3"), {})
    assert Path("storage.svg").exists()
