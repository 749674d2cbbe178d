"""A run file as it stood at one moment, since a live one goes on growing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

from twin.errors import InputError
from twin.runfile import RunFile, open_file
from twin.runfile.reader import as_damage


class Snapshot:
    """Which run a file held when it was opened, and how many of its steps."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._place = self.path.absolute()
        with open_file(self.path) as file, as_damage(self.path):
            self._status, self._steps_done = file.status, file.steps_done
            self._fingerprint = file.h5.attrs["fingerprint"]


@contextmanager
def opened(run: Snapshot) -> Iterator[RunFile]:
    """The run's file, cut to the steps that it had when the run was opened."""
    with open_file(run._place) as file, as_damage(run.path):
        if file.h5.attrs["fingerprint"] != run._fingerprint or file.steps_done < run._steps_done:
            raise InputError(f"{run.path}: another run has replaced it. Open it again.")
        yield replace(file, path=run.path, status=run._status, steps_done=run._steps_done)
