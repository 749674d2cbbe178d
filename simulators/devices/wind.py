"""A wind turbine."""

from typing import ClassVar

from twin.model.device import GeneratorDevice, SeriesKind


class WindTurbine(GeneratorDevice):
    """A wind turbine at unity power factor."""

    series_kind: ClassVar[SeriesKind] = "wind"
