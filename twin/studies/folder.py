"""A study's folder: which runs it already has, and which are still to do."""

import json
import os
import tempfile
from pathlib import Path

from twin.errors import InputError
from twin.runfile import open_file
from twin.runfile.inputs import fingerprint
from twin.studies.jobs import Job

_MOST_NAMED = 5


def baseline_path(path: Path) -> Path:
    """Where a sweep keeps the uncontrolled counterpart of the run at `path`."""
    return path.parent / "no-control" / path.name


def still_to_do(jobs: list[Job], force: bool) -> list[Job]:
    """The jobs that have no complete run. Refuses if one would replace something else."""
    remaining = []
    problems: list[str] = []
    for job in jobs:
        try:
            if not (os.path.lexists(job.path) and _is_done(job, force)):
                remaining.append(job)
        except InputError as error:
            problems += error.problems
    more = len(problems) - _MOST_NAMED
    if more > 0:
        problems[_MOST_NAMED:] = [f"{jobs[0].path.parent}: {more} more files are in the way."]
    if problems:
        raise InputError(*problems)
    return remaining


def prepare(folder: Path) -> None:
    """Make the folder, and find out now rather than after the first run if it takes no files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"{folder}: cannot hold a study: {reason}. Choose another --out."
        ) from None


def _is_done(job: Job, force: bool) -> bool:
    if job.path.is_dir():
        raise InputError(f"{job.path}: is a folder. Move it, or choose another --out.")
    try:
        with open_file(job.path) as file:
            status = file.status
            attributes = dict(file.h5.attrs)
    except InputError:
        if force:
            return False
        raise _conflict(job, "is not a readable run file") from None
    if status == "running":
        raise InputError(f"{job.path}: another run is writing it. Wait for it, or stop it first.")
    if force:
        return False
    if attributes.get("fingerprint") != fingerprint(job.scenario, job.plugins):
        raise _conflict(job, "holds a run with other inputs, or by another version of twin")
    if status != "complete":
        return False
    if job.code is None:
        raise _conflict(job, "was run with a class from Python that may have changed since")
    if job.code != json.loads(attributes.get("study", "{}")).get("code", ""):
        raise _conflict(job, "was run with other code for its controller or devices")
    return True


def _conflict(job: Job, why: str) -> InputError:
    return InputError(
        f"{job.path}: {why}. Choose another --out, delete the file to repeat only that run, or "
        "add --force to repeat them all."
    )
