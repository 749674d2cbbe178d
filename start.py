"""Runs twin, its tests or its benchmarks from a clone, with nothing but Python installed.

    python3 start.py compare case1    any twin command
    python3 start.py test             the tests; further arguments go to pytest
    python3 start.py benchmark        the benchmarks

What each needs is installed first, into .venv or the folder that TWIN_VENV names.
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
JOBS = {
    "test": ("[test,lint,docs]", ["-m", "pytest", "-n", "auto", "--dist", "loadfile"]),
    "benchmark": ("[benchmark]", ["-m", "benchmarks"]),
}


def prepared(extras: str) -> Path:
    """The environment's Python, with the clone and `extras` installed."""
    folder = Path(os.environ.get("TWIN_VENV", ROOT / ".venv"))
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256(f"{ROOT}{extras}".encode() + (ROOT / "setup.cfg").read_bytes())
    stamp = folder / f"installed-{wanted.hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {folder}, which takes a minute or two ...", file=sys.stderr)
        install = [
            str(python),
            "-m",
            "pip",
            "install",
            "--quiet",
            "-e",
            f"{ROOT}{extras}",
        ]
        for command in ([sys.executable, "-m", "venv", str(folder)], install):
            if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
                sys.exit(f"Setting up failed at: {' '.join(command)}")
        stamp.touch()
    return python


def main(arguments: list[str]) -> None:
    """Replace this process with the job or the twin command that `arguments` name."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("twin needs Python 3.11 or later.")
    extras, command = "", ["-m", "twin"]
    if arguments and arguments[0] in JOBS:
        extras, command = JOBS[arguments.pop(0)]
        os.chdir(ROOT)
    python = prepared(extras)
    if os.name == "nt":  # where exec returns to the prompt at once
        signal.signal(signal.SIGINT, lambda *_: None)  # the child gets Ctrl-C too, and handles it
        sys.exit(subprocess.run([str(python), *command, *arguments], check=False).returncode)
    os.execv(python, [str(python), *command, *arguments])


if __name__ == "__main__":
    main(sys.argv[1:])
