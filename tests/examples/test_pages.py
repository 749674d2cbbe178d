"""The tutorials, followed to the letter in an empty folder."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from twin.cli import app

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(page):
    """Save each file where the line before it says, and run each command."""
    text = (DOCS / page).read_text("utf-8")
    for before, language, block in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?\n)(?=```)", text, re.S):
        if language == "sh":
            for line in block.splitlines():
                obey(*shlex.split(line))
        else:
            how, name = re.search(r"(as|to the end of) `(.+)`:$", before).groups()
            with Path(name).open("x" if how == "as" else "a", encoding="utf-8") as file:
                file.write(block)


def obey(program, *words):
    if program == "python":
        runpy.run_path(*words, run_name="__main__")
        return
    result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
    assert (program, result.exit_code) == ("twin", 0), result.stderr
    if words[0] == "run":
        summary = json.loads(result.stdout)
        assert (summary["status"], summary["fallback_steps"]) == ("complete", 0)
        assert not result.stderr


def test_your_own_device(capsys, datasets):
    follow("your-own-device.md")
    assert "The heat pump passes." in capsys.readouterr().out
    data = datasets("heating.h5")
    drawn, price = -data["devices/Heating/p_mw"][:, 0], data["series/price/actual"]
    assert drawn @ price < 0.9 * (0.3 * data["series/homes/actual"]) @ price
    assert data["devices/Heating/soc"][-1] == pytest.approx(0.5, abs=1e-4)

    code = Path("heat_pump.py").read_text()
    Path("heat_pump.py").write_text(code.replace("drawn <= self.rated_mw,", ""))
    with pytest.raises(AssertionError, match="allows what physics does not deliver"):
        obey("python", "heat_pump.py")


def test_your_own_controller(capsys, datasets):
    follow("your-own-controller.md")
    assert "The shaver passes." in capsys.readouterr().out
    shaved = datasets("shaved.h5")["devices/Battery/p_mw"]
    assert shaved.min() < -0.01 < 0.01 < shaved.max()
    myopic, timetable = map(datasets, sorted(Path("results").glob("*.h5")))
    assert abs(myopic["devices/Link/q_mvar"]).max() > 0.1
    assert timetable["devices/Battery/p_mw"][[0, 12, 18], 0] == pytest.approx([-0.1, 0, 0.1])


def test_coupling_with_mosaik(capsys, datasets):
    follow("mosaik.md")
    here, remote = datasets("factory.h5"), datasets("remote.h5")
    assert here["devices/Factory/p_mw"][5:8, 0] == pytest.approx([-0.12, -0.25, -0.38])
    assert (here["networks/Park/vm_pu"] == remote["networks/Park/vm_pu"]).all()
    voltages = re.findall(r"Bus-18': ([\d.]+)", capsys.readouterr().out)
    assert float(voltages[0]) == pytest.approx(0.91309, abs=1e-5)  # Baran and Wu's, undisturbed
    assert float(voltages[-1]) < 0.905
