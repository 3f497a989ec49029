"""Text in whatever encoding a file has.

Text that is not Unicode, and whose encoding the user did not name, is decoded as Windows-1252 and comes with
a doubt. Nothing is refused for that here: `Table.column` acts on it, if a column that is used is affected.
"""

import codecs
import re
from collections.abc import Sequence
from typing import Literal

from rogue_bayes._core.errors import InputError

# "western": the text looks like Windows-1252. "unknown": it does not, so what was decoded is wrong.
type EncodingDoubt = Literal["western", "unknown"]

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}"  # Western text has an accent here and there, and other scripts have runs
    rb"|[\xc2-\xdf][\x80-\xbf]"  # a pair from UTF-8, in a file that is damaged elsewhere
    rb"|[\x81\x8d\x8f\x90\x9d]"  # bytes that Windows-1252 does not use
)


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, EncodingDoubt | None]:
    """A text file's content as UTF-8 with no byte-order mark, and any doubt about its encoding."""
    encoding = encoding or _wide_encoding(raw)
    if encoding:
        try:
            return raw.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), None
        except (LookupError, UnicodeError) as error:
            raise InputError(f"The file cannot be read as {encoding}: {error}. Check --encoding.") from error
    raw = raw.removeprefix(codecs.BOM_UTF8)
    if _is_utf8(raw):
        return raw, None
    return raw.decode("cp1252", errors="replace").encode(), _doubt(raw)


def _is_utf8(raw: bytes) -> bool:
    if raw.isascii():
        return True
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if the start of the file shows that it is one of them."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, eight Latin letters in UTF-16 still show: every other byte is zero.
    even_bytes = raw[0:16:2]
    odd_bytes = raw[1:16:2]
    if odd_bytes == bytes(8) and 0 not in even_bytes:
        return "utf-16-le"
    if even_bytes == bytes(8) and 0 not in odd_bytes:
        return "utf-16-be"
    return None


def decode_texts(
    texts: Sequence[bytes], encoding: str | None, marked_utf8: Sequence[bool] = ()
) -> tuple[list[str], EncodingDoubt | None]:
    """The cells of one column of a binary file, and any doubt about them.

    They need not share an encoding: R marks some as UTF-8, and `encoding` is that of the others.
    """
    decoded = []
    undecodable = []
    for text, marked in zip(texts, marked_utf8 or [False] * len(texts), strict=True):
        try:
            decoded.append(text.decode("utf-8" if marked or not encoding else encoding))
        except (UnicodeError, LookupError):
            decoded.append(text.decode("cp1252", errors="replace"))
            undecodable.append(text)
    if not undecodable:
        return decoded, None
    if encoding:  # it was named, and is wrong
        return decoded, "unknown"
    return decoded, _doubt(b"\n".join(undecodable))


def _doubt(raw: bytes) -> EncodingDoubt:
    return "unknown" if NOT_WESTERN.search(raw) else "western"
