"""The two ways a command fails, and the one way it warns."""

import traceback
from pathlib import Path


class InputError(ValueError):
    """Bad input. Each of `problems` names the file, the key or row, and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """A run that started could not finish. Its file keeps every finished step."""


class InputWarning(UserWarning):
    """Input that was used, but not quite as given: a filled gap, say."""


def located(error: BaseException, *callers: str) -> str:
    """The last line of a plugin's own file that `error` passed, and not of a library it called.

    The plugin's file is the first that is not one of `callers`, our own files or folders.
    """
    frames = traceback.extract_tb(error.__traceback__)
    others = (f for f in frames if not any(map(Path(f.filename).is_relative_to, callers)))
    file = next(others, frames[-1]).filename
    return f"{Path(file).name}, line {[f for f in frames if f.filename == file][-1].lineno}"
