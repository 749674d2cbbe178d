"""A run, read from its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..runfile import RunFile, open_file
from ..runfile.reader import as_damage
from .steps import network_steps
from .totals import by_day, summarise


class Run:
    """One run, as it stood when it was opened. Open a live one again to see its later steps."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._place = self.path.absolute()
        with open_file(self.path) as file, as_damage(self.path):
            self._status, self._steps_done = file.status, file.steps_done
            self._fingerprint = file.h5.attrs["fingerprint"]

    def __repr__(self) -> str:
        return f"<Run {str(self.path)!r}: {self._status}, {self._steps_done} steps>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `twin show --json` prints. docs/analysis.md defines each figure."""
        with opened(self) as file:
            return summarise(file, network_steps(file))

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The summary's figures for each local day, indexed by its date."""
        with opened(self) as file:
            return by_day(file, network_steps(file))


@contextmanager
def opened(run: Run) -> Iterator[RunFile]:
    """The run's file, cut to the steps that it had when the run was opened."""
    with open_file(run._place) as file, as_damage(run.path):
        if file.h5.attrs["fingerprint"] != run._fingerprint or file.steps_done < run._steps_done:
            raise InputError(f"{run.path}: another run has replaced it. Open it again.")
        yield replace(file, path=run.path, status=run._status, steps_done=run._steps_done)


def open_run(path: str | PathLike[str]) -> Run:
    """Open a run file, finished or not."""
    return Run(path)
