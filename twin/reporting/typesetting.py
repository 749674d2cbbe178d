"""A table as LaTeX or Markdown. Whatever a name holds, it comes out as that text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from twin.analysis.columns import MISSING, Cell, Heading, Table

_LATEX = {
    **{mark: f"\\{mark}" for mark in "{}$&#%_"},
    # After the end of a row, LaTeX would take these two for its options.
    **{mark: f"{{{mark}}}" for mark in "[*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "²": "$^2$",
}
_ALONE_OR_INPUT = r"""% Compile this file, or \input it into a document that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\twintableend{}
\else
  \documentclass{article}
  \usepackage[a4paper,landscape,margin=15mm]{geometry}
  \usepackage{booktabs}
  \def\twintableend{\end{document}}
  \begin{document}
\fi
"""
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$]")


def latex(tables: Sequence[tuple[Table, str]]) -> str:
    """Each table as a booktabs float, under its caption."""
    floats = ["\n".join(_latex_lines(table.flattened(), caption)) for table, caption in tables]
    return "\n".join([_ALONE_OR_INPUT, *(f"{one}\n" for one in floats), "\\twintableend\n"])


def markdown(tables: Sequence[tuple[Table, str]]) -> str:
    """Each table in GitHub's Markdown, followed by its caption."""
    return "\n".join(
        "\n".join([*_markdown_lines(table.flattened()), "", _markdown_text(caption), ""])
        for table, caption in tables
    )


def _latex_lines(table: Table, caption: str) -> Iterable[str]:
    sides = ["r" if numeric else "l" for numeric in table.numeric]
    yield r"\begin{table*}"
    yield r"  \centering\small\setlength{\tabcolsep}{4pt}"
    yield rf"  \caption{{{_latex_text(caption)}}}"
    yield r"  \smallskip"
    yield rf"  \begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}"
    yield r"    \toprule"
    yield _latex_row(map(_latex_heading, table.header, sides))
    yield r"    \midrule"
    yield from (_latex_row(map(_latex_cell, row)) for row in table.rows)
    yield r"    \bottomrule"
    yield r"  \end{tabular}"
    yield r"\end{table*}"


def _latex_row(texts: Iterable[str]) -> str:
    return rf"    {' & '.join(texts)} \\"


def _latex_heading(head: Heading, side: str) -> str:
    lines = r"\\".join(map(_latex_text, head.lines))
    stacked = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"
    return stacked if len(head.lines) > 1 else lines


def _latex_cell(cell: Cell) -> str:
    if cell.number and cell.text == MISSING:
        return "--"
    text = _latex_text(cell.text)
    if cell.number:
        text = re.sub(r"(?<![\w}])-", "$-$", text).replace(r" \%", r"\,\%")
    return rf"\textbf{{{text}}}" if cell.best else text


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in _on_one_line(text))
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # pairs of these would become one sign


def _markdown_lines(table: Table) -> Iterable[str]:
    header = [_markdown_text(" ".join(head.lines)) for head in table.header]
    lines = [header, *([_markdown_cell(cell) for cell in row] for row in table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    columns = list(zip(widths, table.numeric, strict=True))
    lines.insert(1, ["-" * (width - 1) + "-:"[numeric] for width, numeric in columns])
    for line in lines:
        padded = (
            text.rjust(width) if numeric else text.ljust(width)
            for text, (width, numeric) in zip(line, columns, strict=True)
        )
        yield f"| {' | '.join(padded)} |"


def _markdown_cell(cell: Cell) -> str:
    text = _markdown_text(cell.text)
    return f"**{text}**" if cell.best else text


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _on_one_line(text))


def _on_one_line(text: str) -> str:
    """With control characters spelled out, as the other exports have them."""
    return "".join(
        repr(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in " ".join(text.split())
    )
