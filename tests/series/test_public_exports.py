"""Publishers' own files, against answers that were computed apart from the reader."""

import json
from datetime import date
from pathlib import Path

import pytest

from twin.model.clock import Clock
from twin.readers.series import SeriesSource, inspect_series, read_series

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data folder is absent")
EXPORTS = (
    json.loads((DATA / "expected.json").read_text("utf-8"))["exports"] if DATA.is_dir() else {}
)
ANSWERS = [
    pytest.param(DATA / "exports" / file, answer, id=f"{file[:14]}-{answer['day']}")
    for file, answers in EXPORTS.items()
    for answer in answers
]
FIGURES = ("periods_with_value", "first", "last", "mean", "min", "max")


@pytest.mark.parametrize(("path", "answer"), ANSWERS)
def test_inspection_needs_no_keys(path, answer):
    found = inspect_series(path, column=answer["column"], day=answer["day"])
    assert found["step_minutes"] == answer["step_minutes"]
    expected = {figure: answer[figure] for figure in FIGURES}
    assert found["columns"][answer["column"]]["day"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::twin.errors.InputWarning")
@pytest.mark.parametrize(("path", "answer"), ANSWERS)
def test_a_run_gets_the_same_day(path, answer):
    zone = "Etc/GMT-10" if "UTC+10" in answer["clock"] else "Europe/Berlin"
    clock = Clock(date.fromisoformat(answer["day"]), 1, answer["step_minutes"], zone)
    source = SeriesSource(file=path, column=answer["column"])
    values = read_series("x", source, clock, Path(), per_unit=False, history=False).day_ahead
    assert [values[0], values.min(), values.max()] == pytest.approx(
        [answer[figure] for figure in ("first", "min", "max")]
    )
    if len(values) == answer["periods_with_value"]:
        assert [values[-1], values.mean()] == pytest.approx(
            [answer["last"], answer["mean"]], abs=1e-4
        )
