"""What every command has in common: exit codes, warnings, `--json`, and text that stays text."""

import errno
import json
import math
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from rich.cells import cell_len

from twin.errors import InputError, InputWarning, RunError

if TYPE_CHECKING:
    from twin.analysis.columns import Table

Value = TypeVar("Value")

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_NOTE_WIDTH = 100
_READER_GONE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second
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
    """Aligned lines, with numbers to the right and their decimal points under each other."""
    values = list(rows)
    columns = [[row[place] for row in values] for place in range(len(header))]
    numeric = [any(type(value) in (int, float) for value in column) for column in columns]
    return _aligned([header, *zip(*map(_texts, columns), strict=True)], numeric)


def printed(listing: "Table", *notes: str) -> list[str]:
    """A table of results with its note. The winner has a star."""
    listing = listing.flattened()
    heads = [head.lines for head in listing.header]
    height = max(map(len, heads))
    header = zip(*([""] * (height - len(lines)) + lines for lines in heads), strict=True)
    body = [[" ".join(c.text.splitlines()) + " *" * c.best for c in row] for row in listing.rows]
    note = " ".join(filter(None, [*notes, listing.note]))
    return [*_aligned([*header, *body], listing.numeric), *textwrap.wrap(note, _NOTE_WIDTH)]


def _aligned(lines: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[str]:
    """Nothing is cut short to fit a terminal."""
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(text: str, width: int, is_number: bool) -> str:
        gap = " " * (width - cell_len(text))
        return gap + text if is_number else text + gap

    joined = ("  ".join(map(padded, line, widths, numeric)).rstrip() for line in lines)
    return [line for line in joined if line]


def _texts(column: Sequence[Any]) -> list[str]:
    """A column's cells. Its numbers get the decimals that the finest of them needs."""
    texts = [cell(value) for value in column]
    plain = [
        place
        for place, value in enumerate(column)
        if isinstance(value, float) and math.isfinite(value) and "e" not in texts[place]
    ]
    decimals = min(max((len(texts[k].partition(".")[2]) for k in plain), default=0), 6)
    for place in plain:
        texts[place] = f"{column[place]:z,.{decimals}f}"
    return texts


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
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        if error.errno not in _READER_GONE:
            raise
        # As after `| head`. Python would try again at exit, so the rest goes nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
