"""Made-up values in providers' real formats, against answers computed apart from the reader."""

import json
from pathlib import Path

import pytest

import twin
from twin.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error")
FIELD = Path(__file__).with_name("field")
ANSWERS = json.loads((FIELD / "expected.json").read_text("utf-8"))


@pytest.fixture
def answer(read):
    """Read one of the files, or other content in its place, as its answer says."""

    def answer(name, content=None, **changes):
        one = ANSWERS[name]
        keys = {"day": one["day"], "step": one["step_minutes"], "zone": one["timezone"]}
        return read(content or FIELD / name, **keys | one["keys"] | changes)

    return answer


def lines(name):
    return (FIELD / name).read_text("utf-8-sig").splitlines()


def expected(name):
    return pytest.approx(ANSWERS[name]["values"], abs=1e-6)


@pytest.mark.parametrize("name", ANSWERS)
def test_each_file_gives_its_day(answer, name):
    if name == "meter_register.csv":
        with pytest.warns(InputWarning, match="running total"):
            assert answer(name) == expected(name)
    else:
        assert answer(name) == expected(name)
    keys = {key: value for key, value in ANSWERS[name]["keys"].items() if key == "where"}
    json.dumps(twin.inspect(FIELD / name, **keys)["columns"], allow_nan=False)


def test_an_undated_year_plays_by_month_and_day(read):
    year = ["v", *map(str, range(8760))]
    assert read(year, "2023-06-15") == list(range(165 * 24, 166 * 24))
