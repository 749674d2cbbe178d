"""Opening what runs and studies leave on disk."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from twin.analysis import Run
from twin.errors import InputError

Source = str | PathLike[str] | Run


def open_run(path: str | PathLike[str]) -> Run:
    """Open a run file, finished or not."""
    if is_folder(path):
        raise InputError(f"{path}: is a folder. Open a study with twin.open_study.")
    return Run(path)


def show(files: Source | Iterable[Source]) -> Any:
    """The summary of a run file, or a list of them for a list of files or a study's folder."""
    summaries = [run.summary for run in open_runs(files)]
    single = isinstance(files, Run) or (isinstance(files, str | PathLike) and not is_folder(files))
    return summaries[0] if single else summaries


def is_folder(source: object) -> bool:
    return isinstance(source, str | PathLike) and Path(source).expanduser().is_dir()


def open_runs(files: Source | Iterable[Source]) -> list[Run]:
    """Every run in some files and folders, or all that is wrong with them."""
    runs, problems = [], list[str]()
    for source in [files] if isinstance(files, str | PathLike | Run) else files:
        found: list[Source] = [source]
        if not isinstance(source, Run) and is_folder(source):
            found = [*sorted(Path(source).expanduser().glob("*.h5"))]
            problems += [] if found else [f"{source}: holds no run files, which end in .h5."]
        for one in found:
            try:
                runs.append(one if isinstance(one, Run) else Run(one))
            except InputError as error:
                problems += error.problems
    if problems or not runs:
        raise InputError(*problems or ["Give at least one run file."])
    return runs
