"""The lines of an OpenDSS script, split into names and values as OpenDSS splits them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_VALUE = r"""\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:[^\s,=!/]|/(?!/))+"""
_TOKEN = re.compile(rf"(?P<comment>!|//)|(?P<equals>=)|(?P<value>{_VALUE})")
_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}


class Word(NamedTuple):
    """One parameter of a command."""

    name: str
    """In lower case, and empty if the value is known by its position."""
    value: str
    """Without its brackets or quotes."""


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines outside block comments, which run from a line's start to a line's end."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        elif "*/" in line:
            in_comment = False


def words_of(line: str) -> list[Word]:
    """A line's parameters, up to any comment."""
    words: list[Word] = []
    name = ""
    for token in _TOKEN.finditer(line):
        if token.lastgroup == "comment":
            break
        text = token.group()
        if token.lastgroup == "equals":
            name = words.pop().value.lower() if words and not words[-1].name else ""
            continue
        if text[0] in _CLOSING:
            text = text[1:].removesuffix(_CLOSING[text[0]])
        words.append(Word(name, text))
        name = ""
    return words


def written(value: str) -> str:
    """A value as one token. Raises `ValueError` if OpenDSS could read more into it than text."""
    if re.fullmatch(r"[\w.+%-]+", value):
        return value
    if "=" in value or re.search(r"(^|[\s,(\[{\"'])@|[\x00-\x08\x0a-\x1f]", value):
        raise ValueError(f"the value {value[:40]!r} is not a number, a name or a list. Correct it")
    for opening, closing in _CLOSING.items():
        if closing not in value:
            return opening + value + closing
    raise ValueError(f"the value {value[:40]!r} has too many brackets. Correct it")
