"""Writing files so that each appears whole, and replaces nothing unasked."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..runfile import is_run_file


def check_free(paths: Iterable[Path], force: bool) -> None:
    problems = []
    for path in paths:
        if path.is_dir() or is_run_file(path):
            what = "a folder" if path.is_dir() else "a run file"
            problems.append(f"{path}: is {what}. Choose another --out.")
        elif os.path.lexists(path) and not force:
            problems.append(f"{path}: exists. Choose another --out, or add --force to replace it.")
    if problems:
        raise InputError(*problems)


@contextmanager
def drafted(path: Path, force: bool) -> Iterator[Path]:
    """A name to write to, which becomes `path` if all goes well."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        yield draft
        check_free([path], force)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
