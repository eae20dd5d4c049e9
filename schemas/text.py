"""Finds out how a text file is encoded."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FALLBACK = "cp1252"
_SAMPLE_BYTES = 200
_MOSTLY = 0.7
"""Latin text in UTF-16 has a zero high byte in more than this share of its characters."""


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:_SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes and high_bytes.count(0) > _MOSTLY * len(high_bytes):
            return encoding
    return None


def decoded(data: bytes, encoding: str | None = None) -> str:
    """A file's text, in the encoding that it shows, else `encoding`, else UTF-8, else Windows-1252.

    Raises `UnicodeError`.
    """
    known = marked_encoding(data) or encoding
    if known:
        return data.decode(known)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode(FALLBACK)
