"""Telling a database from a plain file, by its address or its content, without ever repeating a password."""

import os
import re
from contextlib import suppress
from pathlib import Path

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike

TIMEOUT = (
    10.0  # seconds that a call waits by default. It is here so that `RogueTS` has it without SQLAlchemy.
)
_SQLITE_HEADER = b"SQLite format 3\0"
# Mistyped addresses too, which would otherwise become a file with the password in its name.
_ADDRESS = re.compile(
    r"""
      ://                             # any URL
    | ^\W*(postgres|sqlite)[\w+]*:    # one with its slashes wrong
    | ^[^/\\]{2,}:[^\\]*@             # user:password@host, but not a Windows drive
    | \b(password|dbname)\s*=         # PostgreSQL's form with keywords
    """,
    re.IGNORECASE | re.VERBOSE,
)


def is_address(place: PathLike) -> bool:
    """Whether it looks like a database's address, and not the path of a file."""
    return bool(_ADDRESS.search(os.fspath(place)))


def require_plain_file(path: PathLike) -> None:
    """Refuse a database, since writing a file over one would destroy the trial in it."""
    if is_address(path) or _is_sqlite(Path(path).expanduser().resolve()):
        safe_name = "That address" if is_address(path) else path
        raise InputError(
            f"{safe_name} is a database, and a plain file is needed here. RogueTS.open resumes a trial in a "
            "database, and policy.copy_to puts one there."
        )


def _is_sqlite(path: Path) -> bool:
    with suppress(OSError):
        # One that is in use has a write-ahead log. It must not be opened, because closing any handle on it
        # drops this process's locks.
        if path.exists() and Path(f"{path}-wal").exists():
            return True
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return False
