"""Printing where the output's encoding lacks some characters, as a pipe does on Windows."""

import codecs
import sys
import unicodedata

PLAINLY = "rogue_bayes.plainly"  # the name of an error handler for encoding
_STAND_INS = {"−": "-", "–": "-", "—": "--", "×": "x", "≥": ">=", "≤": "<=", "≈": "~", "±": "+/-", "→": "->"}


def _spell(character: str) -> str:
    """In ASCII: σ is "sigma", and a character with no stand-in is escaped."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER "):
        return name.split()[-1].lower()
    if character == "…":
        return "..."
    return _STAND_INS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(PLAINLY, _plainly)


def printable(text: str) -> str:
    """`text` in characters that standard output can take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, PLAINLY).decode(encoding)
