"""The choice of solver and formulation."""

from collections.abc import Callable
from dataclasses import dataclass

from twin.network import Linearisation

from ..conic.solvers import Solver
from .distflow import DistFlowModel
from .protocol import Formulation, NetworkData
from .sensitivity import SensitivityModel

FORMULATIONS: dict[str, Callable[[NetworkData, Linearisation], Formulation]] = {
    "sensitivity": SensitivityModel,
    "distflow": DistFlowModel,
}
"""By their names in `control.model`."""
FALLBACK = "sensitivity"
"""The formulation that takes over where the AC flow does not bear another out."""


@dataclass(frozen=True)
class Method:
    """How to solve, and how closely."""

    solver: Solver
    formulation: str = FALLBACK
    tolerance: float = 1e-8
    """The gain, for each MWh bought, below which another round is not worth it."""
