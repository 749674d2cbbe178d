import json
from functools import cache

import pytest
from typer.testing import CliRunner

import twin.reporting.study_outputs
from twin.cli import app
from twin_scenarios.paper import closed_loops, command
from twin_scenarios.paper.closed_loops import Loops
from twin_scenarios.paper.size import Size


def quicker(study):
    settings = {"control.intraday": "central", "control.typical_days": 1}
    return lambda *case, **options: study(*case, set=options.pop("set", {}) | settings, **options)


@pytest.fixture(scope="session")
def trial(tmp_path_factory):
    """The command's JSON and its findings, at a tiny size.

    To save time, the first comparison's runs serve for all four, and no report is written.
    """
    folder, kept = tmp_path_factory.mktemp("reproduction"), []
    compared, judged = Loops.compared, command.judged
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(twin.reporting.study_outputs, "write_report", lambda study, out, force: out)
        once = cache(lambda loops: compared(loops, "case1", "network"))
        patch.setattr(Loops, "compared", lambda loops, *_: once(loops))
        patch.setattr(Size, "of", classmethod(lambda cls, n: cls(n, 3, 1, (6,), (2, 20))))
        for name in ("compare", "sweep"):
            patch.setattr(closed_loops, name, quicker(getattr(closed_loops, name)))
        patch.setattr(Size, "full", False)
        patch.setattr(command, "judged", lambda found: kept.append(found) or judged(found))
        words = ["reproduce", "--scenarios", "6", "--workers", "1", "--out", str(folder), "--json"]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout), kept[0]


@pytest.fixture
def findings(trial):
    return trial[1]
