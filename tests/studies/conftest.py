import textwrap

import pytest

import twin
import twin.reporting.study_outputs


def _no_report(study, out, force):
    return out


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def real_report(monkeypatch):
    """A report takes longer than these runs, so only a test that puts this back writes one."""
    real = twin.reporting.study_outputs.write_report
    monkeypatch.setattr(twin.reporting.study_outputs, "write_report", _no_report)
    return real


@pytest.fixture(scope="session")
def one_feeder(tiny_scenario):
    """Makes a scenario that is quicker still: feeder A with wind and a battery."""

    def make(**changes):
        scenario = tiny_scenario(**changes)
        del scenario["networks"]["B"]
        battery = scenario["devices"]["ESS"] | {"bus": "A:3"}
        return scenario | {"devices": {"WT": scenario["devices"]["WT"], "ESS": battery}}

    return make


@pytest.fixture(scope="session")
def drawn(one_feeder, tmp_path_factory):
    """Three schemes on three draws, run one after another."""
    folder = tmp_path_factory.mktemp("drawn")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(twin.reporting.study_outputs, "write_report", _no_report)
        return twin.compare(
            one_feeder(), schemes="none,local,oracle", runs=3, out=folder, workers=1
        )


@pytest.fixture
def scheme_file(tmp_path):
    """Writes a controller `name` whose `decide` runs `body` and then sends no set-points."""

    def write(name, body="pass"):
        path = tmp_path / f"{name.lower()}.py"
        path.write_text(
            "import os, pathlib, time\nimport twin\n\n"
            f"class {name}(twin.Controller):\n"
            "    def decide(self, observation):\n"
            f"{textwrap.indent(textwrap.dedent(body), ' ' * 8)}\n"
            "        return twin.Decision({})\n"
        )
        return f"{path}:{name}"

    return write
