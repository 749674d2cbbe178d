"""Follows a page to the letter, and rewrites what it prints: python docs/tutorials.py PAGE...

A block after a line that ends in "as `NAME`:" or "to the end of `NAME`:" is saved there. An `sh`
block is run. If the next block is `text`, it holds what those commands print.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

_BLOCK = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)(?=^```)", re.DOTALL | re.MULTILINE)
_SAVED = re.compile(r"(as|to the end of) `([^`]+)`:$")


def follow(page: str, obey: Callable[..., str | None]) -> str:
    """Follow a page in the working folder, and return it with what `obey` says was printed."""
    printed = None

    def followed(found: re.Match[str]) -> str:
        nonlocal printed
        before, language, block = found.groups()
        if language == "text" and printed is not None:
            block = printed
        printed = None
        if language == "sh":
            commands = block.replace("\\\n", "").splitlines()
            printed = "".join(obey(*shlex.split(command)) or "" for command in commands)
        elif saved := _SAVED.search(before):
            with Path(saved[2]).open("x" if saved[1] == "as" else "a", encoding="utf-8") as file:
                file.write(block)
        return f"{before}\n\n```{language}\n{block}"

    return _BLOCK.sub(followed, page)


def in_a_process(program: str, *words: str) -> str:
    """Run `twin` or `python`, and return its warnings and its output."""
    start = {"twin": [sys.executable, "-m", "twin"], "python": [sys.executable]}[program]
    if words[0] in ("compare", "site", "hosting"):
        words = (*words, "--workers", "1")
    done = subprocess.run([*start, *words], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{shlex.join([program, *words])} failed:\n{done.stderr}")
    return done.stderr + done.stdout


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as parent:
            folder = Path(parent, "study")
            folder.mkdir()
            os.chdir(folder)
            path.write_text(follow(path.read_text("utf-8"), in_a_process), "utf-8")
            os.chdir(path.parent)
