"""What a study leaves beside its runs: a report, and for a sweep its table."""

import warnings
from pathlib import Path

from twin.reporting.answers import OUR_PAGE
from twin.reporting.page import write_report
from twin.reporting.spreadsheets import write_csv
from twin.runfile.outputs import drafted, not_ours
from twin.studies import Study

_REPORT = "report.html"
_SWEEP_REPORT = "sweep.html"
_SWEEP_TABLE = "sweep.csv"
_OUR_HEADER = b",scheme,draw,file,"


def output_conflicts(folder: Path, swept: bool, force: bool) -> list[str]:
    """A message for each file, not written by twin, that the report or table would replace."""
    marks = {_SWEEP_REPORT: OUR_PAGE, _SWEEP_TABLE: _OUR_HEADER} if swept else {_REPORT: OUR_PAGE}
    return [why for name, mark in marks.items() for why in not_ours(folder / name, mark, force)]


def write_study_outputs(study: Study, folder: Path, swept: bool) -> None:
    """Write the report, and a sweep's table, and note their paths on the study."""
    if swept:
        study.csv = folder / _SWEEP_TABLE
        with drafted(study.csv, force=True) as draft:
            write_csv([study.table], draft)
    page = folder / (_SWEEP_REPORT if swept else _REPORT)
    try:
        study.report = write_report(study, page, True)
    except Exception as error:  # the figures may have taken hours, and do not depend on it
        warnings.warn(f"{page}: was not written: {type(error).__name__}: {error}", stacklevel=2)
