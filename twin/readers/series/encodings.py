"""Which encoding a text file has."""

import codecs
import re

from twin.errors import InputError
from twin.readers.wide_text import wide_encoding

_CODE_PAGES = (
    *("cp1252", "gb18030", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "cp949", "big5", "iso8859_15", "iso8859_2", "cp850", "mac_roman"),
)


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that gave it."""
    encoding = encoding or _likeliest(data)
    try:
        return data.decode(encoding), encoding
    except UnicodeError:
        raise InputError(
            f"the text is cut short or is not {encoding}; set `encoding`, or save it as UTF-8"
        ) from None


def code_page_that_spells(names: list[str], data: bytes) -> str | None:
    """Code pages look alike, but the names that a user typed tell them apart."""
    if wide_encoding(data) or data.startswith(codecs.BOM_UTF8) or _decodes(data, "utf-8"):
        return None
    for page in _CODE_PAGES:
        if _decodes(data, page):
            text = data.decode(page).casefold()
            if all(name.casefold() in text for name in names):
                return page
    return None


def _likeliest(data: bytes) -> str:
    if wide := wide_encoding(data):
        return wide
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if _decodes(data, "utf-8"):
        return "utf-8"
    runs = re.findall(rb"[\x80-\xff]+", data[:200_000])
    if any(len(run) > 2 for run in runs):  # whole words outside ASCII: not a Latin alphabet
        if _decodes(data, "gb2312"):
            return "gb18030"
        from charset_normalizer import from_bytes  # slow to import, and seldom needed

        sample = b"\n".join(x for x in data[:200_000].splitlines() if not x.isascii())
        best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        if best is not None and _decodes(data, best.encoding):
            return best.encoding
    elif any(len(run) == 2 for run in runs) and _decodes(data, "gb2312"):
        return "gb18030"
    return next(page for page in ("cp1252", "cp1250", "latin-1") if _decodes(data, page))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
