"""Recognising UTF-16 and UTF-32, which Windows tools write."""

import codecs


def wide_encoding(data: bytes) -> str | None:
    """By the byte-order mark, or else by the zero bytes that ASCII has in UTF-16."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:4000]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None
