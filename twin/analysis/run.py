"""A run, read from its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from twin.analysis.steps import network_steps
from twin.analysis.tables import table_pieces
from twin.analysis.totals import by_day, summarise
from twin.errors import InputError
from twin.runfile import RunFile, open_file
from twin.runfile.reader import as_damage

if TYPE_CHECKING:
    import xarray as xr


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

    @cached_property
    def data(self) -> "xr.DataTree":
        """The file's groups with their labels, cut to whole steps. Values are read when used."""
        import xarray as xr

        with opened(self):
            # Through a Python file, HDF5 takes no lock, so a live run opens too.
            raw = self._place.open("rb", buffering=0)
        tree = xr.open_datatree(raw, engine="h5netcdf", decode_timedelta=False, cache=False)
        return tree.drop_nodes(["inputs", "state"]).isel(time=slice(self._steps_done))

    def table(self, name: str) -> pd.DataFrame:
        """A tidy table, as `twin export` writes it: "buses", "devices", "violations" and so on."""
        with opened(self) as file:
            return pd.concat(table_pieces(file, name), ignore_index=True)

    def figure(self, name: str) -> Any:
        """An Altair chart, as the report draws it: "network", "voltages", "storage" and so on."""
        from twin.analysis.figures import charts

        return charts(self, name)[name]

    def figures(self) -> dict[str, Any]:
        """Every chart that has something to show for this run, by name."""
        from twin.analysis.figures import charts

        return charts(self)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "data"}


@contextmanager
def opened(run: Run) -> Iterator[RunFile]:
    """The run's file, cut to the steps that it had when the run was opened."""
    with open_file(run._place) as file, as_damage(run.path):
        if file.h5.attrs["fingerprint"] != run._fingerprint or file.steps_done < run._steps_done:
            raise InputError(f"{run.path}: another run has replaced it. Open it again.")
        yield replace(file, path=run.path, status=run._status, steps_done=run._steps_done)
