"""Telling a database's address from a file's name, without ever repeating a password."""

import os
import re
from contextlib import suppress
from pathlib import Path

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike

TIMEOUT = 10.0  # seconds
# Mistyped ones too, which would otherwise become a file with the password in its name.
_ADDRESS = re.compile(
    r"://|^\W*(postgres|sqlite)[\w+]*:|^[^/\\]{2,}:[^\\]*@|\b(password|dbname)\s*=", re.IGNORECASE
)


def is_address(place: PathLike) -> bool:
    return bool(_ADDRESS.search(os.fspath(place)))


def require_plain_file(path: PathLike) -> None:
    """Writing a file over a database would destroy the trial in it."""
    if is_address(path) or _is_sqlite(Path(path).expanduser().resolve()):
        what = "That address" if is_address(path) else path
        raise InputError(
            f"{what} is a database, and a plain file is needed here. RogueTS.open resumes a trial in a "
            "database, and policy.copy_to puts one there."
        )


def _is_sqlite(path: Path) -> bool:
    with suppress(OSError):
        # One that is in use must not be opened: closing any handle on it drops this process's locks.
        if path.exists() and Path(f"{path}-wal").exists():
            return True
        if path.is_file():
            with path.open("rb") as file:
                return file.read(16) == b"SQLite format 3\0"
    return False
