"""CSV and its relatives, as rows of text."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace

from twin.errors import InputError
from twin.limits import MAX_SERIES_CELLS
from twin.readers.series.cells import Cells, collect, too_many_cells

_QUOTED = re.compile(r'"[^"]*"')


def text_cells(text: str, encoding: str) -> Cells:
    """The rows of a text whose cells are parted by commas, semicolons, tabs, bars or spaces."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file; save it as CSV or xlsx, or set `encoding`")
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError("this is HTML or XML, not a table; download it as CSV or xlsx")
    declared = re.match(r'"?sep=([^"\n])"?[,;]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    if declared:
        text = text[declared.end() - 1 :]
    # A comment's stray quote would swallow the rows that follow it.
    text = re.sub(r'(?m)^#.*".*$', lambda found: found[0].replace('"', ""), text)
    if separator and text.count(separator.strip(" ") or "\n") > MAX_SERIES_CELLS:
        raise too_many_cells()
    text = re.sub(r'(?<![^,;\t\n])="', '"', text) if '="' in text else text  # Excel's ="text"
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(
        (line.strip(" \n") + "\n" for line in io.StringIO(text)),
        delimiter=separator or "\x1f",
        skipinitialspace=True,
    )
    try:
        cells = collect((reader.line_num, [c.strip() for c in row]) for row in reader)
    except csv.Error:
        raise InputError(
            f"line {reader.line_num}: a cell never ends; close the quote that opens it"
        ) from None
    return replace(cells, encoding=encoding, separator=separator)


def _without_marks(quoted: re.Match[str]) -> str:
    return re.sub(r"[\s;|,]", "", quoted[0])


def _separator(text: str) -> str | None:
    """The mark that most rows hold. A comma comes late, since numbers hold it too."""
    lines = [_QUOTED.sub(_without_marks, x).strip(" ") for x in text[:500_000].split("\n")[:600]]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    body = [line for line in lines if re.search(r"\d", line)] or lines
    words = [line for line in lines if re.search(r"[^\W\d]", line)]
    headers = [line for line in words if not re.search(r"\d[-/.:]\d", line)]
    for mark in "\t;|,":
        if mark == "|" and headers and not any(mark in line for line in headers):
            continue  # as in the area code BZN|FR
        inner = [line.strip().rstrip(mark) if mark != "," else line for line in body]
        if 2 * sum(mark in line for line in inner) <= len(body):
            continue
        decimal_commas = (
            mark == ","
            and not any("," in line for line in words)
            and all(re.fullmatch(r"[-+]?[\d.]+(,\d+)?", x) for x in set(body) - set(words))
        )
        return None if decimal_commas else mark
    for mark in "\t;":
        if 2 * sum(line.endswith(mark) for line in body) > len(body):
            return mark
    widths = Counter(len(line.split()) for line in body)
    return " " if widths and widths.most_common(1)[0][0] > 1 else None
