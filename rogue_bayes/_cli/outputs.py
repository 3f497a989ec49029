"""Keeps a slip in --out from destroying a file that cannot be made again."""

import gzip
from pathlib import Path

from rogue_bayes._core.errors import InputError

# What each kind of file has near its start.
MARKS = {
    "a fit": b"\x89HDF",
    "a priors file": b'"rogue-bayes priors"',
    "a policy's state": b'"rogue-bayes policy state"',
    "a simulated log": b'""simulated"": true',
}
LOG_SUFFIXES = {".csv", ".tsv", ".gz", ".xlsx", ".parquet", ".jsonl", ".rds", ".rda", ".sav", ".dta"}


def require_replaceable(out: str, writes: str) -> None:
    """A command may replace the kind of file that it `writes`, but no other that we know to matter."""
    path = Path(out).expanduser()
    found = _kind(path) if path.is_file() else None
    if found not in (None, writes):
        raise InputError(
            f"{out} looks like {found}, which would be lost. Give another --out, or delete it first."
        )


def _kind(path: Path) -> str | None:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            start = file.read(65_536)
    except (OSError, EOFError):  # unreadable, so there is nothing to go by
        return None
    # A policy's state holds its priors, so the earliest mark decides.
    if marked := sorted((start.index(mark), kind) for kind, mark in MARKS.items() if mark in start):
        return marked[0][1]
    return "a trial's log" if path.suffix.lower() in LOG_SUFFIXES and start.count(b"\n") > 2 else None
