"""Everything that is measured, before anything is judged."""

from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from twin.errors import RunError
from twin.process.progress import progress_bar
from twin_controllers.conic.solvers import SolveError

from .accuracy import Accuracy, accuracy_of
from .closed_loops import Comparison, Loops, Setting
from .day_ahead import DayAhead
from .effort import Effort, batched_seconds, efforts_of
from .size import Size


@dataclass(frozen=True)
class Case:
    """All that is measured on one of the paper's two cases."""

    accuracy: Accuracy
    efforts: dict[str, dict[str, Effort]]
    batched_seconds: float
    schemes: Comparison
    """With the paper's objective, which normalises each network by itself."""
    pooled: Comparison
    """With the networks normalised together, so that a dollar counts the same in each."""


@dataclass(frozen=True)
class Findings:
    """The measurements on both cases, and the sweep."""

    case1: Case
    case2: Case
    sweep: list[Setting]


def measure(size: Size, loops: Loops) -> Findings:
    """The runs come first: they are what an interrupted command keeps."""
    compared = {
        name: (loops.compared(name, "network"), loops.compared(name, "system"))
        for name in ("case1", "case2")
    }
    sweep = loops.swept()
    cases = {}
    with threadpool_limits(1), progress_bar("day-ahead models", len(compared)) as advance:
        for name, comparisons in compared.items():
            try:
                day = DayAhead.of(name, size.checked)
                efforts = efforts_of(day, size.timed, by_admm=name == "case1")
                cases[name] = Case(accuracy_of(day), efforts, batched_seconds(day), *comparisons)
            except SolveError as error:
                raise RunError(f"{name}: a day-ahead model has no answer: {error}") from error
            advance()
    return Findings(cases["case1"], cases["case2"], sweep)
