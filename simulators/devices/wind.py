"""A wind turbine."""

from typing import ClassVar

from twin.model.device import GeneratorDevice, SeriesKind


class WindTurbine(GeneratorDevice):
    """A wind turbine at unity power factor.

    It has rated_mw · series(t) available. If it is curtailable, 0 ≤ P ≤ available.
    """

    series_kind: ClassVar[SeriesKind] = "wind"
