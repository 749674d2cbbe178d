"""The README's first command, with fewer scenarios and only the schemes that its verdict names."""

from typer.testing import CliRunner

from twin.cli import app


def test_case1_opens_with_scheme_4_and_says_why_the_objective_differs(tmp_path):
    words = ["compare", "case1", "--schemes", "none,1,4", "--workers", "1", "--out", str(tmp_path)]
    for setting in ("scenarios=20", "bins=3", "typical_days=1", "intraday=central"):
        words += ["--set", f"control.{setting}"]
    answer = CliRunner().invoke(app, words, catch_exceptions=False).stdout.partition("\n\n")[0]
    winner, gain, reason = answer.splitlines()
    assert winner.startswith("Scheme 4 does best")
    assert "avoids the 8 voltage violations of no control" in gain
    assert reason.startswith("The paper's objective ranks Scheme 1 first because it scales each")
