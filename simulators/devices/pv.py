"""A photovoltaic plant."""

from typing import ClassVar

from twin.model.device import GeneratorDevice, SeriesKind


class SolarPlant(GeneratorDevice):
    """A photovoltaic plant.

    `GeneratorDevice` has its equations.
    """

    series_kind: ClassVar[SeriesKind] = "pv"
