"""A photovoltaic plant."""

from typing import ClassVar

from twin.model.device import GeneratorDevice, SeriesKind


class SolarPlant(GeneratorDevice):
    """A photovoltaic plant at unity power factor."""

    series_kind: ClassVar[SeriesKind] = "pv"
