from datetime import date

import pytest

from twin import InputError
from twin.limits import MAX_SCENARIO_BYTES
from twin.scenario.document import read_document
from twin.scenario.overrides import override, parse_assignments

TEXT = '# Größe\n[time]\nstart = 2024-01-31\n[series."Süd"]\nfile = "a.csv"\n'
KEYS = {"time": {"start": date(2024, 1, 31)}, "series": {"Süd": {"file": "a.csv"}}}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_is_read_as_any_editor_saves_it(tmp_path, encoding, line_end):
    (tmp_path / "scenario.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    document = read_document(tmp_path)
    assert (document.keys, document.name, document.folder) == (KEYS, tmp_path.name, tmp_path)


def test_a_code_page_is_harmless_in_a_comment_and_never_guessed_in_a_name(tmp_path):
    file = tmp_path / "a.toml"
    file.write_bytes("seed = 1 # Größe".encode("cp1252"))
    assert read_document(file).keys == {"seed": 1}
    file.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"'S\?d' is not UTF-8"):
        read_document(file)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('a = 1\nfile = "C:\\data\\x.csv"', "line 2.*single quotes"),
        ("grid = “ieee33”", "straight quotes"),
        ("a = 1\na = 2\n", "once"),
        ("a = 0,5", "numbers as 0.5"),
        ("a = " + "[" * 100_000, "nested more than"),
        ("a = " + "[" * 40 + "]" * 40, "nested more than"),
        ("a." * 1_000_000 + "a = 1", "nested more than"),
        ('"=".' * 500_000 + "a = 1", "nested more than"),
        ("".join(f"[k{n}{'.a' * 30}]\n" for n in range(10_000)), "310,000 keys and tables"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * (MAX_SCENARIO_BYTES + 1), "may be 4 MB"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_toml_is_refused_with_its_fix(tmp_path, text, said):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"a.toml: .*{said}"):
        read_document(tmp_path / "a.toml")


def test_a_dict_that_holds_itself_is_refused():
    keys = {}
    keys["control"] = keys
    with pytest.raises(InputError, match="nested"):
        read_document(keys)


def test_a_missing_scenario_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'case1'"):
        read_document("case_1")
    with pytest.raises(InputError, match="twin init"):
        read_document(tmp_path)


def test_values_are_toml_or_else_text():
    texts = [
        "a=200",
        "b = 1e9",
        'c=["N:1", "N:2"]',
        "d=N1:30",
        "e=2024-01-31",
        "f=1#2",
        "g=x=y",
        'h="4"',
    ]
    assert [*parse_assignments(texts).values()] == [
        200,
        1e9,
        ["N:1", "N:2"],
        "N1:30",
        date(2024, 1, 31),
        "1#2",
        "x=y",
        "4",
    ]
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_assignments(["control.bins"])


def test_overrides_make_tables_index_lists_and_quote_dots():
    document = read_document({"buses": ["a", "b"], "gone": 1})
    for key, value in {
        "buses.1": "c",
        "buses.2": "d",
        'loads."L 1.2"': "s",
        "events.0.type": "trip",
        "gone": None,
    }.items():
        override(document, key, value)
    assert document.keys == {
        "buses": ["a", "c", "d"],
        "loads": {"L 1.2": "s"},
        "events": [{"type": "trip"}],
    }


def test_a_path_in_an_override_can_be_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = read_document("case1")
    for name, meant in [("mine.csv", str(tmp_path / "mine.csv")), ("profiles.csv", "profiles.csv")]:
        (tmp_path / name).touch()
        override(document, "series.price.file", name)
        assert document.keys["series"]["price"]["file"] == meant
