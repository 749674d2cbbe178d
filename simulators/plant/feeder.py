"""What the plant asks of one network's solver, whichever program is behind it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from twin.model.grid import Terminal
from twin.network.conversion import Array, Complex, Index

from .blame import Json


class Layout(NamedTuple):
    """What changes a network's matrices."""

    opened: tuple[str, ...] = ()
    """As "line:ID" or "trafo:ID"."""
    taps: tuple[tuple[str, float], ...] = ()
    """Transformers, named likewise, and their positions."""


class Loading(NamedTuple):
    """A network in some plant steps of one layout. The first axis of each array is the step."""

    layout: Layout
    series: Mapping[str, Array]
    terminals: Sequence[Terminal]
    """Where devices inject."""
    mva: Complex
    """(step, terminal)."""
    shunt_mvar: Array
    """(step, terminal): reactive power at 1 pu, which goes with the square of the voltage."""

    def at(self, steps: Index, mva: Complex) -> "Loading":
        """Some of the steps, with other powers at the terminals."""
        series = {name: values[steps] for name, values in self.series.items()}
        return self._replace(series=series, mva=mva, shunt_mvar=self.shunt_mvar[steps])


class Solved(NamedTuple):
    """A network's power flows in some plant steps."""

    columns: Json
    """The run file's datasets for this network, as arrays."""
    terminal_vm_pu: Array
    """(step, terminal): NaN where a terminal is cut off or the flow diverged."""
    state: Any = None
    """Where its own controls stand after the last step, JSON-safe."""


class Feeder(Protocol):
    """One network's solver. It keeps no state: what its own controls remember is passed in."""

    def supplies(self, at: Terminal, opened: tuple[str, ...]) -> bool:
        """Whether a terminal has a supply while the branches `opened` are open."""

    def terminal_voltages(self, loading: Loading, state: Any) -> Array:
        """`Solved.terminal_vm_pu` alone, with the network's own controls held."""

    def solve(self, loading: Loading, state: Any) -> Solved:
        """The power flow of each step in turn."""
