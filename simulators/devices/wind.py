"""A wind turbine."""

from typing import ClassVar

from twin.model.device import GeneratorDevice, SeriesKind


class WindTurbine(GeneratorDevice):
    """A wind turbine.

    `GeneratorDevice` has its equations.
    """

    series_kind: ClassVar[SeriesKind] = "wind"
