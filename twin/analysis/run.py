"""A run read from its file, and the opening of files and folders of them."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from twin.analysis.reading import Snapshot, opened
from twin.analysis.steps import network_steps
from twin.analysis.tables import table_pieces
from twin.analysis.totals import by_day, summarise
from twin.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Run(Snapshot):
    """One run, as it stood when it was opened. Open a live one again to see its later steps."""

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

    def figure(
        self,
        name: str,
        *,
        device: str | Iterable[str] = (),
        network: str | Iterable[str] = (),
        start: str | date | None = None,
        end: str | date | None = None,
        width: str | float | None = None,
        font_size: float | None = None,
    ) -> Any:
        """An Altair chart, as the report draws it: "network", "voltages", "storage" and so on.

        It can be narrowed to some devices, networks and a period on the scenario's clock. For a
        paper, `width` is "column", "page" or millimetres, and `font_size` is in points.
        """
        from twin.analysis.figures import Choice, Paper, charts

        choice = Choice.of(device, network, start, end)
        return charts(self, self.summary, name, choice, Paper.of(width, font_size))[name]

    def figures(self) -> dict[str, Any]:
        """Every chart that has something to show for this run, by name."""
        from twin.analysis.figures import Choice, charts

        return charts(self, self.summary, None, Choice(), None)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "data"}


Source = str | PathLike[str] | Run


def open_run(path: str | PathLike[str]) -> Run:
    """Open a run file, finished or not."""
    if is_folder(path):
        raise InputError(f"{path}: is a folder. Open a study with twin.open_study.")
    return Run(path)


def show(files: Source | Iterable[Source]) -> Any:
    """The summary of a run file, or a list of them for a list of files or a study's folder."""
    summaries = [run.summary for run in open_runs(files)]
    single = isinstance(files, Run) or (isinstance(files, str | PathLike) and not is_folder(files))
    return summaries[0] if single else summaries


def is_folder(source: object) -> bool:
    """Whether `source` is the path of a folder."""
    return isinstance(source, str | PathLike) and Path(source).expanduser().is_dir()


def open_runs(files: Source | Iterable[Source]) -> list[Run]:
    """Every run in some files and folders, or all that is wrong with them."""
    runs = []
    problems: list[str] = []
    for source in [files] if isinstance(files, str | PathLike | Run) else files:
        found: Sequence[Source] = [source]
        if not isinstance(source, Run) and is_folder(source):
            found = sorted(Path(source).expanduser().glob("*.h5"))
            problems += [] if found else [f"{source}: holds no run files, which end in .h5."]
        for one in found:
            try:
                runs.append(one if isinstance(one, Run) else Run(one))
            except InputError as error:
                problems += error.problems
    if problems or not runs:
        raise InputError(*problems or ["Give at least one run file."])
    return runs
