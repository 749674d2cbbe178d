"""Numbers that an OpenDSS script takes from another file."""

import pytest

from twin.errors import InputError
from twin.readers.grids.opendss.script import read_script


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [("mult=(file=day.csv)", "", "holds no numbers"), ("npts=(file=day.csv)", "1e9", "from 0 to")],
)
def test_they_are_checked_like_those_in_the_script(tmp_path, words, content, message):
    (tmp_path / "day.csv").write_text(content)
    (tmp_path / "Master.dss").write_text(f"New Circuit.Small\nNew Loadshape.day {words}")
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read_script(tmp_path / "Master.dss")
