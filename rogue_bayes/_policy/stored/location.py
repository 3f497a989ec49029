"""Telling a database from a plain file, by its address or its content, without ever repeating a password."""

import os
import re

from rogue_bayes._core.files import PathLike, database_is_no_file, refuse_database

TIMEOUT = (
    10.0  # seconds that a call waits by default. It is here so that `RogueTS` has it without SQLAlchemy.
)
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
    """Where a trial's place is easily given by mistake, refuse anything like an address, and any database."""
    if is_address(path):
        raise database_is_no_file("That address")
    refuse_database(path)
