"""The pages on scenarios and commands say what the code does."""

import json
import re
import runpy
import shlex
from pathlib import Path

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
