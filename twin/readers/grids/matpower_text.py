"""A MATPOWER `.m` file's matrices, after the statements that rescale them.

The file is never executed. We follow assignments, arithmetic and `if`, and stop at anything else
that could change the data.
"""

from collections.abc import Iterator

import numpy as np

from twin.errors import InputError
from twin.readers.grids.matlab_expressions import Expression
from twin.readers.grids.matlab_tokens import (
    MAX_VALUES,
    NotUnderstoodError,
    Token,
    spelled,
    statements,
)
from twin.readers.grids.matlab_values import Matrix, assigned, deleted, matrix
from twin.readers.grids.matpower import FIELDS, Case


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# In the order that MATPOWER's functions return them, which is not always that of the columns.
_COLUMNS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(*range(1, 5), *range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, 1, 2, 3, 4, 5
    ),
}
_MAX_STATEMENTS = 10_000
_HARMLESS = {"clc", "close", "disp", "display", "format", "fprintf", "warning"}
_UNBOUNDED = {"assignin", "builtin", "eval", "evalc", "evalin", "feval", "run"}
_EMPTY_STRUCTS = (["=", "struct"], ["=", "struct", "(", ")"])
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}


def case_from_text(text: str, origin: str) -> Case:
    """The MATPOWER case that a .m file would build. The file is never run."""
    script = _Script()
    try:
        with np.errstate(all="ignore"):
            script.follow(statements(text))
        return script.case()
    except NotUnderstoodError as error:
        raise InputError(
            f"{origin}, line {error.line}: {error.reason}. The file is read, never run: correct "
            "the line, or load the case in MATPOWER and write it out with savecase."
        ) from None


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, Matrix | list[str] | NotUnderstoodError] = {}
        self.prefix = "mpc."
        self.honoured: list[str] = []
        self.work = 0

    def case(self) -> Case:
        found = {field: self.variables.get(self.prefix + field) for field in FIELDS}
        names = self.variables.get(self.prefix + "bus_name")
        return Case(
            {field: value for field, value in found.items() if isinstance(value, np.ndarray)},
            names if isinstance(names, list) else [],
            tuple(self.honoured),
            dc_lines=self._has("dcline"),
            costs=self._has("gencost"),
        )

    def _has(self, field: str) -> bool:
        return bool(np.size(np.asarray(self.variables.get(self.prefix + field, []))))

    def follow(self, stream: Iterator[list[Token]]) -> None:
        open_ifs: list[int] = []
        for count, tokens in enumerate(stream):
            word = tokens[0].text
            if count > _MAX_STATEMENTS:
                raise _failure(tokens, f"the limit is {_MAX_STATEMENTS:,} statements")
            if word == "function" and count == 0:
                self._header(tokens)
            elif word in ("function", "return") or (word in _ENDS and not open_ifs):
                return
            elif word == "if":
                if self._enter_branch(tokens, stream):
                    open_ifs.append(tokens[0].line)
            elif open_ifs and word in (*_ENDS, "else", "elseif"):
                while tokens[0].text not in _ENDS:
                    tokens = _skip_branch(tokens, stream)
                open_ifs.pop()
            else:
                self._statement(tokens)
        if open_ifs:
            raise NotUnderstoodError(open_ifs[-1], "this `if` has no `end`")

    def _header(self, tokens: list[Token]) -> None:
        """Version 1 of the format returns the matrices themselves, and version 2 one struct."""
        words = [token.text for token in tokens]
        outputs = tokens[1 : words.index("=")] if "=" in words else []
        names = [token.text for token in outputs if token.kind == "name"]
        if names:
            self.prefix = f"{names[0]}." if len(names) == 1 else ""

    def _enter_branch(self, tokens: list[Token], stream: Iterator[list[Token]]) -> bool:
        """Skip to the first branch of an `if` that holds. False if none does."""
        while tokens[0].text not in _ENDS:
            if tokens[0].text == "else":
                if tokens[1:]:
                    self._statement(tokens[1:])
                return True
            reader = Expression(tokens, self.variables)
            try:
                reader.name()
                condition = reader.value()
                reader.expect("")
            except (ValueError, TypeError) as error:
                raise _failure(tokens, str(error)) from None
            if condition.size and condition.all():
                return True
            tokens = _skip_branch(tokens, stream)
        return False

    def _statement(self, tokens: list[Token]) -> None:
        words = [token.text for token in tokens]
        if _calls_unbounded(words):
            raise _failure(tokens, "it could change any of the data")
        if words[0] in _BLOCKS:
            raise _failure(tokens, f"we do not follow `{words[0]}`, and it could change the data")
        if "=" in words and words[0] == "[":
            self._unpack(tokens, words.index("="))
        elif "=" in words and words[0] not in _HARMLESS:
            self._assign(tokens)
        elif words[0] == "define_constants":
            for columns in _COLUMNS.values():
                self.variables |= {name: matrix(number) for name, number in columns.items()}
        elif words[0] in ("clear", "clearvars") and all(t.kind == "name" for t in tokens):
            for name in list(self.variables):
                if words[1:] in ([], ["all"]) or name.partition(".")[0] in words[1:]:
                    del self.variables[name]
        elif words[0] not in _HARMLESS and not self._is_set("".join(words)):
            raise _failure(tokens, "we do not know what it does, and it could change the data")

    def _is_set(self, name: str) -> bool:
        return any(key == name or key.startswith(f"{name}.") for key in self.variables)

    def _is_data(self, name: str) -> bool:
        """Whether this is one of the case's matrices, a part of one, or the struct of them all."""
        needed = [f"{self.prefix}{field}." for field in FIELDS]
        return any(key.startswith(f"{name}.") or name.startswith(key) for key in needed)

    def _unpack(self, tokens: list[Token], equals: int) -> None:
        targets = "".join(" " * t.spaced + t.text for t in tokens[1 : equals - 1])
        names = targets.replace(",", " ").split()
        columns = _COLUMNS.get("".join(t.text for t in tokens[equals + 1 :]).removesuffix("()"), {})
        roots = [name.partition("(")[0] for name in names]
        failure = _failure(tokens, "of such statements we know only idx_bus and its like")
        if any(map(self._is_data, roots)):
            raise failure
        if roots == names and len(names) <= len(columns):
            self.variables |= zip(names, map(matrix, columns.values()), strict=False)
        else:
            self.variables |= dict.fromkeys(roots, failure)
        for root in roots:
            self._forget_fields(root)

    def _forget_fields(self, name: str) -> None:
        """A struct that is assigned as a whole loses the fields that it had."""
        for key in [key for key in self.variables if key.startswith(f"{name}.")]:
            del self.variables[key]

    def _assign(self, tokens: list[Token]) -> None:
        reader = Expression(tokens, self.variables)
        reader.work = self.work
        name = reader.name()
        if [t.text for t in tokens[1:6]] in _EMPTY_STRUCTS and not self._is_set(name):
            return
        changes = name in self.variables
        try:
            self.variables[name] = self._new_value(name, reader)
        except (NotUnderstoodError, ValueError, TypeError) as error:
            failure = (
                error if isinstance(error, NotUnderstoodError) else _failure(tokens, str(error))
            )
            if self._is_data(name):
                raise failure from None
            # Costs, areas and the like matter only if the data is later computed from them.
            self.variables[name] = failure
        self._forget_fields(name)
        if self._is_data(name) and name.removeprefix(self.prefix) not in FIELDS:
            raise _failure(tokens, "it replaces the case's matrices with something else")
        self.work = reader.work
        if self.work > 50 * MAX_VALUES:
            raise _failure(tokens, "the file takes far more arithmetic than any grid needs")
        if changes and self._is_data(name):
            self.honoured.append(f"line {tokens[0].line}: {spelled(tokens)}")

    def _new_value(self, name: str, reader: Expression) -> Matrix | list[str]:
        value: Matrix | list[str]
        if reader.accept("("):
            target = reader.variable(name)
            reader.work += target.size
            subscripts = reader.subscripts(target)
            reader.expect("=")
            deletes = [reader.peek(ahead).text for ahead in range(3)] == ["[", "]", ""]
            part = reader.value()
            value = deleted(target, subscripts) if deletes else assigned(target, subscripts, part)
        else:
            reader.expect("=")
            texts = not self._is_data(name) and reader.accept("{")
            value = reader.texts() if texts else reader.value()
        reader.expect("")
        return value


def _calls_unbounded(words: list[str]) -> bool:
    return any(
        word in _UNBOUNDED and before != "." and after == "("
        for before, word, after in zip(words, words[1:], words[2:], strict=False)
    )


def _skip_branch(opening: list[Token], stream: Iterator[list[Token]]) -> list[Token]:
    """Pass over statements to the `elseif`, `else` or `end` that closes this branch."""
    depth = 0
    for tokens in stream:
        word = tokens[0].text
        if depth == 0 and word in (*_ENDS, "else", "elseif"):
            return tokens
        depth += (word in _BLOCKS) - (word in _ENDS)
    raise NotUnderstoodError(opening[0].line, f"this `{opening[0].text}` has no `end`")


def _failure(tokens: list[Token], reason: str) -> NotUnderstoodError:
    return NotUnderstoodError(tokens[0].line, f"cannot follow `{spelled(tokens)}`: {reason}")
