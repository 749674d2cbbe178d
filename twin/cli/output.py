"""What every command has in common: exit codes, warnings, `--json`, and text that stays text."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NoReturn, TypeVar

from rich.cells import cell_len

from twin.errors import InputError, InputWarning, RunError

Value = TypeVar("Value")

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def respond(
    work: Callable[[], Value], describe: Callable[[Value], Iterable[str]], as_json: bool
) -> Value:
    """Do `work`, and print its value as JSON or as the lines that `describe` makes of it."""
    try:
        with _warnings_once(), _stdout_to_stderr():
            value = work()
    except InputError as error:
        fail(BAD_INPUT, *error.problems)
    except (RunError, OSError) as error:
        fail(FAILED, str(error))
    except MemoryError:
        fail(FAILED, "out of memory. Lower control.scenarios, or use longer steps.")
    except KeyboardInterrupt as interrupt:
        notes = [*map(str, interrupt.args), *getattr(interrupt, "__notes__", ())]
        _write(" ".join(["interrupted.", *notes]), sys.stderr)
        raise SystemExit(INTERRUPTED) from None
    text = json.dumps(_json_safe(value), indent=2) if as_json else "\n".join(describe(value))
    _write(text, sys.stdout)
    return value


def fail(code: int, *problems: str) -> NoReturn:
    """Print each problem as an error, and exit with `code`."""
    for problem in problems:
        _write(f"error: {problem}", sys.stderr)
    raise SystemExit(code)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """Aligned lines, with numbers to the right. Nothing is cut short to fit a terminal."""
    values = list(rows)
    lines = [list(header), *([cell(value) for value in row] for row in values)]
    for column in range(len(header)):
        width = max(cell_len(line[column]) for line in lines)
        numbers = any(type(row[column]) in (int, float) for row in values)
        for line in lines:
            gap = " " * (width - cell_len(line[column]))
            line[column] = gap + line[column] if numbers else line[column] + gap
    return ["  ".join(line).rstrip() for line in lines if any(text.strip() for text in line)]


def cell(value: Any) -> str:
    """A value as a table shows it, with "-" for one that does not exist."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.1f}" if 1000 <= abs(value) < 1e15 else f"{value:.5g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value)) or "none"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items()) or "none"
    return str(value).replace("\n", " ")


def _write(text: str, stream: Any) -> None:
    """Users' names can hold terminal escapes, and characters that the terminal cannot show."""
    text = _CONTROL_CHARACTERS.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _json_safe(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _warnings_once() -> Iterator[None]:
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _write(f"warning: {message}", sys.stderr)

    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("ignore", FutureWarning)  # from one library to another
            warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Whatever a plugin, a solver's C code or a worker prints must stay out of the answer."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
