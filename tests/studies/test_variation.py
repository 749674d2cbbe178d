import numpy as np
import pytest

from twin import InputError
from twin.studies.variation import grid


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=1, 2.5,true", [1, 2.5, True]),
        ("k=N2:18,O'Neill,d'Arc", ["N2:18", "O'Neill", "d'Arc"]),
        ("""k="a,b",'c]',"d\\",e=1\"""", ["a,b", "c]", 'd",e=1']),
        ('k=["A:1","B:2"],[[1,2],[]]', [["A:1", "B:2"], [[1, 2], []]]),
        ("k={ a = 1, b = 'x,y' },{}", [{"a": 1, "b": "x,y"}, {}]),
    ],
)
def test_values_are_toml_or_text(text, values):
    assert [point.values["k"] for point in grid(text)] == values


def test_axes_make_a_grid_and_keys_can_move_together():
    expected = [{"a": a, 'b."x,y"': 10 * a, "c": c} for a in (1, 2) for c in (7, 8)]
    assert [p.values for p in grid(['a,b."x,y"=[1,10],[2,20]', "c=7,8"])] == expected
    in_python = {("a", 'b."x,y"'): np.array([(1, 10), (2, 20)]), "c": np.arange(7, 9)}
    assert [p.labels for p in grid(in_python)] == expected


def test_all_mistakes_come_at_once():
    with pytest.raises(InputError) as caught:
        grid(["a", "b=1,,2", "c,d=1,2", "e=1,1", "f=1", "f=2"])
    named = [problem.partition(":")[0].removeprefix("--vary ") for problem in caught.value.problems]
    assert named == ["a", "b", "c,d", "e", "f"]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({}, "nothing to vary"),
        ({"a": "text"}, "give a list"),
        ({key: range(100) for key in "abcde"}, "10,000,000,000 points"),
    ],
)
def test_what_is_no_grid_is_refused(vary, words):
    with pytest.raises(InputError, match=words):
        grid(vary)
