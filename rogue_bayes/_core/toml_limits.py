"""Limits on a user's TOML file, which are checked before it is parsed.

The parser's time and memory grow with the square of a dotted key's length, so a small file can fill memory.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, read_toml, refuse_database, shipped

MAX_TOML_BYTES = 1_000_000
MAX_KEY_PARTS = 50

_KEY_PART = rb"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_KEY_TOO_LONG = re.compile(rb"(?:\.[ \t]*+%b[ \t]*+){%d}" % (_KEY_PART, MAX_KEY_PARTS))


def read_limited_toml(name_or_path: PathLike, folder: str, what: str) -> tuple[str, dict[str, Any]]:
    """`read_toml`, for a file that may be the user's own."""
    if str(name_or_path) not in shipped(folder):
        refuse_database(name_or_path)
        with suppress(OSError):  # `read_toml` explains a file that cannot be read
            _require_within_limits(Path(name_or_path).expanduser(), what)
    return read_toml(name_or_path, folder, what)


def _require_within_limits(file: Path, what: str) -> None:
    if not file.is_file():
        return
    size = file.stat().st_size
    if size > MAX_TOML_BYTES:
        raise InputError(
            f"The {what} {file} has {size:,} bytes, and the limit is {MAX_TOML_BYTES:,}. Check that it is "
            "the right file."
        )
    content = file.read_bytes().replace(b"\0", b"")  # so that UTF-16 can be searched too
    if _KEY_TOO_LONG.search(content):
        raise InputError(
            f"The {what} {file} is nested too deeply: a dotted key has more parts than the limit of "
            f"{MAX_KEY_PARTS}. Check its keys."
        )
