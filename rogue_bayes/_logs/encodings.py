"""Text in whatever encoding a file has."""

import codecs
import re
from collections.abc import Sequence

from rogue_bayes._core.errors import InputError

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and any doubt about its encoding (see `Table.encoding_doubt`)."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            return raw.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), None
        except (LookupError, UnicodeError) as error:
            raise InputError(f"The file cannot be read as {encoding}: {error}. Check --encoding.") from error
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace").encode(), _doubt(raw)
    return raw, None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[start:16:2] == bytes(8) and 0 not in raw[1 - start : 16 : 2]:
            return encoding
    return None


def decode_texts(
    texts: Sequence[bytes], encoding: str | None, marked_utf8: Sequence[bool] = ()
) -> tuple[list[str], str | None]:
    """The cells of one column of a binary file, which need not share an encoding, and any doubt."""
    decoded, foreign = [], []
    for text, marked in zip(texts, marked_utf8 or [False] * len(texts), strict=True):
        try:
            decoded.append(text.decode("utf-8" if marked or not encoding else encoding))
        except (UnicodeError, LookupError):
            decoded.append(text.decode("cp1252", errors="replace"))
            foreign.append(text)
    if not foreign:
        return decoded, None
    return decoded, "unknown" if encoding else _doubt(b"\n".join(foreign))


def _doubt(raw: bytes) -> str:
    # Western text has an accent here and there. Other scripts have runs, and damaged UTF-8 has pairs.
    other = re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", raw)
    return "unknown" if other else "western"
