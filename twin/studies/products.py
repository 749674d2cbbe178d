"""What a study leaves beside its runs: a report, and for a sweep its table."""

from pathlib import Path

from .folder import publish
from .study import Study


def check_replaceable(folder: Path, swept: bool, force: bool) -> list[str]:
    return []


def write_products(study: Study, folder: Path, swept: bool) -> None:
    if swept:
        study.csv = folder / "sweep.csv"
        publish(study.csv, study.table.to_csv(index=False).encode())
