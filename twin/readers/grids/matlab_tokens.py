"""Splitting MATLAB text into statements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from twin.limits import MAX_BUSES, MAX_NESTING

MAX_VALUES = 100 * MAX_BUSES
"""Numbers in a file or a matrix: a bus, its branch and its generator take about 50."""

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]*)(?:
      (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    | (?P<name>[A-Za-z][A-Za-z0-9_]*)
    | (?P<comment>[%\#][^\n]*|\Z)
    | (?P<continuation>\.\.\.[^\n]*\n?)
    | (?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
# What copying a table out of a paper or a web page leaves behind.
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\ufeff": " ", "\u200b": " ", "\x1a": " "})


class Token(NamedTuple):
    """One name, number or sign of the text."""

    kind: str
    text: str
    line: int
    spaced: bool
    """Whether a space comes before it, which makes `[1 -2]` two numbers and `[1 - 2]` one."""


class NotUnderstoodError(Exception):
    """A statement lies outside the part of MATLAB that is followed."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason


def statements(text: str) -> Iterator[list[Token]]:
    """The tokens of each statement in turn."""
    statement: list[Token] = []
    opened: list[Token] = []
    for token in _tokens(text):
        if token.text in _CLOSERS:
            opened.append(token)
            if len(opened) > MAX_NESTING:
                raise NotUnderstoodError(token.line, f"brackets nest over {MAX_NESTING} deep")
        elif opened and token.text == _CLOSERS[opened[-1].text]:
            opened.pop()
        elif token.text in (")", "]", "}"):
            raise NotUnderstoodError(token.line, f"this `{token.text}` closes nothing")
        if opened or token.text not in (";", ",", "\n"):
            statement.append(token)
        elif statement:
            yield statement
            statement = []
    if opened:
        reason = f"this `{opened[0].text}` is never closed, as if the file were cut short"
        raise NotUnderstoodError(opened[0].line, reason)
    if statement:
        yield statement


def spelled(statement: list[Token]) -> str:
    """A statement on one line, shortened if it is long."""
    text = " ".join("".join(" " * t.spaced + t.text for t in statement[:200]).split())
    return text if len(text) <= 120 else text[:117] + "..."


def _tokens(text: str) -> Iterator[Token]:
    line, continued = 1, False
    for count, match in enumerate(_TOKEN.finditer(_without_blocks(text.translate(_TYPOGRAPHY)))):
        if count > MAX_VALUES:
            reason = f"the file goes on past {MAX_VALUES:,} words, ample for {MAX_BUSES:,} buses"
            raise NotUnderstoodError(line, reason)
        kind = str(match.lastgroup)
        if kind not in ("comment", "continuation"):
            yield Token(kind, match[kind], line, continued or bool(match["space"]))
        continued = kind == "continuation"
        line += match[kind].endswith("\n")


def _without_blocks(text: str) -> str:
    """Blank the lines between `%{` and `%}`, keeping the line numbers."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    depth = 0
    for number, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)
