"""The two ways a command fails, the one way it warns, and the hints that go into the messages."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_MOST_LISTED = 20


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


def nearest(word: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `word` is most likely a misspelling of."""
    spellings = {name.casefold(): name for name in known}
    matches = get_close_matches(str(word)[:100].casefold(), spellings, 1, cutoff)
    return spellings[matches[0]] if matches else None


def choices(word: object, known: Iterable[str]) -> str:
    """One sentence: the nearest name, or else all of them."""
    names = [*known]
    if near := nearest(word, names):
        return f"Did you mean {near!r}?"
    if not names:
        return "There are none yet: add it."
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_LISTED])}{more}."
