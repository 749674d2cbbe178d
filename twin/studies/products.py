"""What a study leaves beside its runs: a report, and for a sweep its table."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from .study import Study

_REPORT, _SWEEP_REPORT, _SWEEP_TABLE = "report.html", "sweep.html", "sweep.csv"
_OUR_PAGE, _OUR_HEADER = b'<meta name="generator" content="sop-twin">', b",scheme,draw,file,"


def check_replaceable(folder: Path, swept: bool, force: bool) -> list[str]:
    """Our own earlier ones are replaced unasked, since the run files can make them again."""
    marks = {_SWEEP_REPORT: _OUR_PAGE, _SWEEP_TABLE: _OUR_HEADER} if swept else {_REPORT: _OUR_PAGE}
    problems = []
    for name, mark in marks.items():
        path = folder / name
        if os.path.isdir(path):  # noqa: PTH112 (never raises)
            problems.append(f"{path}: is a folder. Move it, or choose another --out.")
        elif os.path.lexists(path) and not (force or _has(path, mark)):
            problems.append(
                f"{path}: was not written by twin. Choose another --out, or add --force to "
                "replace it."
            )
    return problems


def write_products(study: Study, folder: Path, swept: bool) -> None:
    # Imported late: the report reads studies, and workers need none of it.
    from ..reporting import write_report
    from ..reporting.outputs import drafted
    from ..reporting.spreadsheets import write_csv

    if swept:
        study.csv = folder / _SWEEP_TABLE
        with drafted(study.csv, force=True) as draft:
            write_csv([study.table], draft)
    page = folder / (_SWEEP_REPORT if swept else _REPORT)
    try:
        study.report = write_report(study, page, True)
    except Exception as error:  # the figures may have taken hours, and do not depend on it
        warnings.warn(f"{page}: was not written: {type(error).__name__}: {error}", stacklevel=2)


def _has(path: Path, mark: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return mark in file.read(2**16)
    return False
