"""The pages on scenarios and commands say what the code does."""

import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import twin
from twin import limits
from twin.cli import app
from twin.readers.grids import matpower_text

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def commands(page):
    return [shlex.split(line)[1:] for block in blocks(page, "sh") for line in block.splitlines()]


def answer(words):
    result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def write_a_users_files():
    """Two feeders from one substation with an open line between their ends, and German exports."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 10)
    pp.create_ext_grid(net, 0)
    for ends in [(0, 1), (1, 2), (0, 3), (3, 4), (2, 4)]:
        pp.create_line(net, *ends, 4, "NA2XS2Y 1x150 RM/25 12/20 kV", in_service=ends != (2, 4))
    pp.create_loads(net, [1, 2, 3], [1.0, 2.2, 0.4], [0.3, 0.7, 0.1])
    pp.to_json(net, "feeder.json")
    times = pd.date_range("2024-06-01", periods=96, freq="h", tz="Europe/Berlin", name="Time")
    pd.Series(80 - 40 * np.cos(times.hour / 3.5), times, name="Price [EUR/MWh]").to_csv(
        "prices.csv"
    )
    times = pd.date_range("2023-05-20", "2023-06-08", freq="15min", name="Zeit")
    hours = np.arange(len(times)) / 4
    columns = {
        "Load": 400 - 120 * np.cos(hours / 24 * 2 * np.pi),
        "Wind forecast": 25 + 15 * np.sin(hours / 9),
        "Wind": 25 + 15 * np.sin(hours / 9) + 4 * np.sin(hours / 5),
    }
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M", "float_format": "%.1f"}
    pd.DataFrame(columns, times).to_csv("measured.csv", **german)


def test_the_key_tables_are_up_to_date():
    page = (DOCS / "scenario.md").read_text("utf-8")
    refreshed = runpy.run_path(str(DOCS / "scenario_keys.py"))["refreshed"]
    assert refreshed(page) == page, "run: python docs/scenario_keys.py"


def test_the_stated_sizes_are_the_limits():
    section = (DOCS / "faults.md").read_text("utf-8").partition("## Limits")[2]
    stated = {int(n.replace(",", "")) for n in re.findall(r"\d[\d,]*\d", section)}
    assert len(stated) > 5
    named = [*vars(limits).items(), *vars(matpower_text).items()]
    assert stated <= {value for name, value in named if name.startswith(("MAX_", "_MAX_"))}


def test_the_shortest_scenario_is_complete():
    twin.init(".").write_text(blocks("scenario.md", "toml")[0])
    assert twin.check(".")["devices"]["Battery"]["terminals"] == ["Town:18"]


def test_every_command_is_described_and_is_a_function():
    page = (DOCS / "commands.md").read_text("utf-8")
    for name in get_command(app).commands:
        assert f"| `twin {name}" in page
        assert callable(getattr(twin, name))


def test_the_examples_of_commands_work(capsys):
    assert all(answer(words) for words in commands("commands.md"))
    exec(blocks("commands.md", "python")[0], {})
    assert float(capsys.readouterr().out) == pytest.approx(13_265.5, rel=1e-4)


def test_from_ones_own_files_to_a_comparison():
    write_a_users_files()
    Path("study.toml").write_text(blocks("your-own-grid.md", "toml")[0])
    *preparation, comparison = commands("your-own-grid.md")
    grid, _, _, checked, baseline = map(answer, preparation)
    assert grid["open_lines"] == [{"id": 4, "buses": [2, 4]}]
    assert checked["series"]["load"]["max"] == pytest.approx(1, abs=0.01)
    assert (baseline["status"], baseline["steps"]) == ("complete", 24)
    by_scheme = {summary["scheme"]: summary for summary in answer(comparison)}
    assert by_scheme["none"]["cost"] == pytest.approx(baseline["cost"])
    assert by_scheme["mpc"]["objective"] < baseline["objective"]
