"""Writing files so that each appears whole, and replaces nothing unasked."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from twin.errors import InputError
from twin.runfile import is_run_file


def check_free(paths: Iterable[Path], force: bool) -> None:
    """Raise `InputError` for each path that may not be written. A run file never may."""
    problems = []
    for path in paths:
        if path.is_dir() or is_run_file(path):
            what = "a folder" if path.is_dir() else "a run file"
            problems.append(f"{path}: is {what}. Choose another --out.")
        elif os.path.lexists(path) and not force:
            problems.append(f"{path}: exists. Choose another --out, or add --force to replace it.")
    if problems:
        raise InputError(*problems)


def not_ours(path: Path, mark: bytes, force: bool) -> list[str]:
    """Why `path` may not be replaced. A file with our `mark` may: the runs can make it again."""
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        return [f"{path}: is a folder. Move it, or choose another --out."]
    if force or not os.path.lexists(path):
        return []
    with suppress(OSError), path.open("rb") as file:
        if mark in file.read(2**16):
            return []
    return [f"{path}: was not written by twin. Choose another --out, or add --force to replace it."]


@contextmanager
def drafted(path: Path, force: bool) -> Iterator[Path]:
    """A name to write to, which becomes `path` if all goes well and `check_free` still agrees."""
    with _replacing(path) as draft:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
        yield draft
        check_free([path], force)


def publish(path: Path, data: bytes) -> None:
    """Put `data` in the place of whatever is at `path`, and force it to the disk."""
    with _replacing(path) as draft, draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
