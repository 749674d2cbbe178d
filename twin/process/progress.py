"""Progress bars on stderr, shown only where a person is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


@contextmanager
def progress_bar(
    description: str, total: int, *, done: int = 0, show: bool = True
) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each of `total` pieces of work."""
    console = Console(stderr=True)
    # In a notebook that lacks ipywidgets, rich would warn at every refresh.
    can_draw = find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    if not (show and can_draw):
        yield lambda: None
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=total, completed=done)
        yield lambda: progress.advance(task)
