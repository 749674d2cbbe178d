"""Commands that twin suggests, written so that the user can paste them into their shell."""

import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")


def command_line(*words: str) -> str:
    """The words joined, with quotes where the shell needs them."""
    if sys.platform != "win32":
        return shlex.join(words)
    # cmd.exe takes single quotes for part of a name. It and PowerShell both know double ones.
    return " ".join(word if _PLAIN_ON_WINDOWS.fullmatch(word) else f'"{word}"' for word in words)
