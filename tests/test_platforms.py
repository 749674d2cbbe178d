"""What differs between systems. `stress/walkthrough.py` tries whole commands on each."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from twin.cli import app
from twin.process.shell import command_line

ROOT = Path(__file__).parents[1]
ONLY_ON_UNIX = re.compile(
    r"\b(import|from) (fcntl|resource|termios|pwd)\b"
    r"|\bos\.(pread|pwrite|fork|killpg|setsid|gete?uid)\b|\bsignal\.SIG(KILL|ALRM|HUP|USR)"
)


def test_the_source_calls_nothing_that_windows_lacks():
    folders = ("twin", "simulators", "controllers", "scenarios")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert sources
    assert [path for path in sources if ONLY_ON_UNIX.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("system", "line"),
    [
        ("win32", r'twin resume results\a.h5 --plugin "my files\b.py"'),
        ("darwin", r"twin resume 'results\a.h5' --plugin 'my files\b.py'"),
    ],
)
def test_a_suggested_command_is_quoted_for_the_system(system, line, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        found = command_line("twin", "resume", r"results\a.h5", "--plugin", r"my files\b.py")
    assert found == line


def test_help_fits_any_code_page():
    for command in app.registered_commands:
        shown = CliRunner().invoke(app, [command.name or command.callback.__name__, "--help"])
        assert shown.exit_code == 0
        assert shown.stdout.isascii(), shown.stdout


def test_a_reader_that_has_left_the_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "twin", "show", ROOT / "tests/released/format-1/run.h5"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
