"""Users' time series, from their files as they are to the steps of a run."""

from twin.readers.series.inspection import inspect_series
from twin.readers.series.recorded import Recorded, read_series
from twin.readers.series.source import SeriesSource

__all__ = ["Recorded", "SeriesSource", "inspect_series", "read_series"]
