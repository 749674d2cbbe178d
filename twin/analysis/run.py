"""A run, read from its file."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from twin.analysis.snapshot import Snapshot, opened
from twin.analysis.steps import network_steps
from twin.analysis.tables import table_pieces
from twin.analysis.totals import by_day, summarise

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

    def figure(self, name: str) -> Any:
        """An Altair chart, as the report draws it: "network", "voltages", "storage" and so on."""
        from twin.analysis.figures import charts

        return charts(self, self.summary, name)[name]

    def figures(self) -> dict[str, Any]:
        """Every chart that has something to show for this run, by name."""
        from twin.analysis.figures import charts

        return charts(self, self.summary)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "data"}
