"""Working out one MATLAB expression. Only numbers come out, and nothing is ever run."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from twin.readers.grids.matlab_tokens import MAX_VALUES, NotUnderstoodError, Token
from twin.readers.grids.matlab_values import (
    CONSTANTS,
    FUNCTIONS,
    Matrix,
    Subscript,
    joined,
    matrix,
    operate,
    select,
    span,
)

Variables = Mapping[str, Matrix | list[str] | NotUnderstoodError]
"""By dotted name. One that could not be worked out holds the error, to be raised if it is used."""

_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("==", "~=", "!=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_PREFIXES = ("+", "-", "~", "!")


class Expression:
    """A cursor over a statement's tokens, whose methods read on and return what they read."""

    def __init__(self, tokens: list[Token], variables: Variables) -> None:
        self._tokens = [*tokens, *[Token("stop", "", tokens[-1].line, False)] * 3]
        self._at = 0
        self._variables = variables
        self._in_row = False
        self._end: int | None = None
        self.work = 0
        """How many numbers have been computed."""

    def peek(self, ahead: int = 0) -> Token:
        """A coming token, which is not consumed."""
        return self._tokens[self._at + ahead]

    def accept(self, text: str) -> bool:
        """Consume the next token if it is `text`, and say whether it was."""
        found = self.peek().text == text
        self._at += found
        return found

    def expect(self, text: str) -> None:
        """The empty text is the statement's end."""
        if self.peek().text != text:
            raise self._unexpected()
        self._at += bool(text)

    def name(self) -> str:
        """Consume a name, which may have dots, as in mpc.bus."""
        parts = []
        while True:
            if self.peek().kind != "name":
                raise self._unexpected()
            parts.append(self._take().text)
            if not self.accept("."):
                return ".".join(parts)

    def variable(self, name: str) -> Matrix:
        """The value that earlier statements gave to `name`."""
        value = self._variables.get(name)
        if isinstance(value, NotUnderstoodError):
            raise value
        if value is None:
            raise ValueError(f"`{name}` is neither set above nor a function that we know")
        if isinstance(value, list):
            raise ValueError(f"`{name}` is text")
        return value

    def value(self, level: int = 0) -> Matrix:
        """Consume and evaluate an expression whose operators bind at `level` or tighter."""
        if level == len(_LEVELS):
            return self._signed(exponent=False)
        parts = [self.value(level + 1)]
        while self.peek().text in _LEVELS[level] and not self._starts_cell():
            sign, right = self._take().text, self.value(level + 1)
            parts = [*parts, right] if sign == ":" else [operate(sign, parts[0], right)]
            if len(parts) > 3:
                raise ValueError("a range has at most three parts")
        if len(parts) > 1:
            return span(parts[0], parts[1] if len(parts) == 3 else matrix(1), parts[-1])
        return parts[0]

    def subscripts(self, of: Matrix | None) -> list[Subscript]:
        """What follows an opening parenthesis: subscripts into `of`, or arguments."""
        outer = self._in_row, self._end
        self._in_row = False
        found: list[Subscript] = []
        while not found or self.accept(","):
            if of is not None:
                alone = not found and not self._comma_follows()
                self._end = of.size if alone else of.shape[min(len(found), 1)]
            found.append(None if self.accept(":") else self.value())
        self.expect(")")
        self._in_row, self._end = outer
        return found

    def texts(self) -> list[str]:
        """What follows an opening brace: a cell array of strings."""
        found = []
        while not self.accept("}"):
            if self.peek().kind == "text":
                text = self.peek().text
                found.append(text[1:-1].replace(2 * text[0], text[0]))
            elif self.peek().text not in (",", ";", "\n"):
                raise self._unexpected()
            self._take()
        return found

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _unexpected(self) -> NotUnderstoodError:
        token = self.peek()
        what = f"{token.text[:40]!r} is not expected here" if token.text else "it ends too soon"
        return NotUnderstoodError(token.line, what)

    def _comma_follows(self) -> bool:
        depth = 0
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            depth += (text in ("(", "[")) - (text in (")", "]"))
            if depth < 0 or (depth == 0 and text == ","):
                return text == ","
        return False

    def _starts_cell(self) -> bool:
        token = self.peek()
        if not (self._in_row and token.spaced):
            return False
        return token.text == "(" or (token.text in ("+", "-") and not self.peek(1).spaced)

    def _signed(self, exponent: bool) -> Matrix:
        signs = []
        while self.peek().text in _PREFIXES:
            signs.append(self._take().text)
        value = self._primary()
        while not exponent and self.peek().text in ("^", ".^", "'", ".'"):
            sign = self._take().text
            value = value.T if "'" in sign else operate(sign, value, self._signed(exponent=True))
        for sign in reversed(signs):
            value = operate(sign if sign in "+-" else "==", matrix(0), value)
        self.work += value.size * (1 + len(signs))
        if self.work > 50 * MAX_VALUES:
            raise ValueError("it takes far more arithmetic than any grid needs")
        return value

    def _primary(self) -> Matrix:
        if self.peek().kind == "number":
            return matrix(_number(self._take()))
        if self.accept("["):
            return self._matrix()
        if self.accept("("):
            inner = self._arguments()
            if len(inner) > 1:
                raise ValueError("a comma is not expected in parentheses; write decimals with `.`")
            return inner[0]
        name = self.name()
        called = not self._starts_cell() and self.accept("(")
        if name not in self._variables:
            if name in FUNCTIONS and called:
                return self._call(name)
            if name in CONSTANTS and not called:
                return matrix(CONSTANTS[name])
            if name == "end" and self._end is not None and not called:
                return matrix(self._end)
        value = self.variable(name)
        return select(value, self.subscripts(value)) if called else value

    def _call(self, name: str) -> Matrix:
        arguments = self._arguments()
        try:
            return matrix(FUNCTIONS[name](*arguments))
        except TypeError:
            raise ValueError(f"we do not know `{name}` with {len(arguments)} arguments") from None

    def _arguments(self) -> list[Matrix]:
        given = self.subscripts(None)
        values = [value for value in given if value is not None]
        if len(values) < len(given):
            raise ValueError("a lone `:` is not expected here")
        return values

    def _matrix(self) -> Matrix:
        outer, self._in_row = self._in_row, True
        rows: list[tuple[int, Matrix]] = []
        while not self.accept("]"):
            if not (self.accept(";") or self.accept("\n")):
                rows.append((self.peek().line, self._row()))
        self._in_row = outer
        widths = Counter(row.shape[1] for _, row in rows if row.size)
        for line, row in rows:
            if row.size and row.shape[1] != (usual := widths.most_common(1)[0][0]):
                reason = f"this row has {row.shape[1]} numbers where others have {usual}"
                raise NotUnderstoodError(line, reason)
        return joined([row for _, row in rows], axis=0)

    def _row(self) -> Matrix:
        start = self._at
        cells: list[float | Matrix] = []
        while self.peek().text not in (";", "\n", "]"):
            after = self.peek(1)
            # Nearly every cell is a bare number, and large cases have a million of them.
            bare = after.text in (",", ";", "\n", "]") or after.kind == "number"
            cells.append(
                _number(self._take()) if bare and _is_number(self.peek()) else self.value()
            )
            if not (self.accept(",") or self.peek().spaced or self.peek().text in (";", "\n", "]")):
                raise self._unexpected()
        _refuse_decimal_commas(self._tokens[start : self._at])
        if all(isinstance(cell, float) for cell in cells):
            return matrix(cells)
        return joined([matrix(cell) for cell in cells], axis=1)


def _is_number(token: Token) -> bool:
    return token.kind == "number"


def _number(token: Token) -> float:
    return float(token.text.lower().replace("d", "e"))


def _refuse_decimal_commas(row: list[Token]) -> None:
    """In `1 2 0,5 0,3` MATLAB would see six numbers, and every later column would shift."""
    tight = [
        comma
        for before, comma, after in zip(row, row[1:], row[2:], strict=False)
        if comma.text == "," and before.text.isdigit() and _is_number(after) and not after.spaced
    ]
    if tight and any(_is_number(a) and _is_number(b) for a, b in pairwise(row)):
        raise NotUnderstoodError(tight[0].line, "this row seems to have decimal commas, not `.`")
