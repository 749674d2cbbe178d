"""Users' time series, from their files as they are to the steps of a run."""

from twin.series.inspection import inspect_series
from twin.series.recorded import Recorded, read_series
from twin.series.source import SeriesSource

__all__ = ["Recorded", "SeriesSource", "inspect_series", "read_series"]
