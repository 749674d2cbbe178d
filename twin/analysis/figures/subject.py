"""A run as the figures see it: its open file, its name in a legend, and its pen."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.figures.style import Pen, pens
from twin.analysis.reading import Snapshot, local_times, members, opened
from twin.analysis.steps import network_steps
from twin.runfile import RunFile


@dataclass(frozen=True)
class Subject:
    """An open run file, with its label and pen in a figure."""

    file: RunFile
    label: str
    pen: Pen

    @cached_property
    def steps(self) -> dict[str, pd.DataFrame]:
        """Each network's accounts, with a row for each step."""
        return network_steps(self.file)

    @cached_property
    def devices(self) -> dict[str, Any]:
        """Each device's HDF5 group, by name."""
        return members(self.file, "devices")

    @cached_property
    def networks(self) -> dict[str, Any]:
        """Each network's HDF5 group, by name."""
        return members(self.file, "networks")

    @cached_property
    def minutes(self) -> Any:
        """Each whole step's start and then the last one's end, in UTC minutes."""
        length = self.file.plant_step_minutes
        return int(self.file.h5["time"][0]) // 60 + length * np.arange(self.done + 1)

    @property
    def done(self) -> int:
        """The number of whole steps."""
        return self.file.steps_done

    @property
    def scheme(self) -> str:
        """The name of the scheme that was run."""
        return str(self.file.h5.attrs["scheme"])

    def stamps(self, steps: Any) -> list[str]:
        """The local times of some steps, for a reader."""
        return list(local_times(self.file)[steps].strftime("%a %d %b %Y, %H:%M"))


def scheme_label(summary: Mapping[str, Any]) -> str:
    """A scheme's name in a legend or a table, which marks a yardstick."""
    name = summary["scheme"]
    return (f"Scheme {name}" if name.isdigit() else name) + " (yardstick)" * summary["yardstick"]


@contextmanager
def subjects_of(runs: Sequence[Snapshot], labels: Sequence[str]) -> Iterator[list[Subject]]:
    """The runs as subjects, with their files open."""
    with ExitStack() as stack:
        files = [stack.enter_context(opened(run)) for run in runs]
        looks = pens(str(file.h5.attrs["scheme"]) for file in files)
        yield [Subject(*parts) for parts in zip(files, labels, looks, strict=True)]
