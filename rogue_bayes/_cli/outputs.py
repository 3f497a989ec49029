"""Keeps a command's output from destroying what cannot be made again, and a failure from losing a fit."""

import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.progress import say

# What each kind of file has near its start.
MARKS = {
    "a fit": rb"\A\x89HDF",
    "a report": rb"(?i)\A\s*<(!doctype )?html",
    "a priors file": rb'"rogue-bayes priors"',
    "a policy's state": rb'"rogue-bayes policy state"',
    "a simulated log": rb'""simulated"": true',
}
PLACEHOLDER = rb"[ -~]{0,60}\s*"  # one short line, too little for a log


def require_replaceable(out: str | Path, writes: str) -> None:
    """A command may replace the kind of file that it `writes`, and no other. A log can have any name."""
    path = Path(out).expanduser()
    found = _kind(path) if path.is_file() else None
    if found not in (None, writes):
        raise InputError(
            f"{out} looks like {found}, which would be lost. Give another --out, or delete it first."
        )


def _kind(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            start = (gzip.GzipFile(fileobj=file) if zipped else file).read(65_536)
    except (OSError, EOFError, zlib.error):
        return "a file that cannot be opened"
    # A policy's state holds its priors, so the earliest mark decides.
    if marked := [(found.start(), kind) for kind, mark in MARKS.items() if (found := re.search(mark, start))]:
        return min(marked)[1]
    return None if re.fullmatch(PLACEHOLDER, start) else "a trial's log or other data"


@contextmanager
def staging_folder(out: Path, worth_keeping: str) -> Iterator[Path]:
    """A place for files that will go into `out` together. It outlives a failure if it has `worth_keeping`.

    Making it also finds out, before any waiting, whether the output can be written.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=out))
    except OSError as error:
        raise InputError(
            f"Cannot write into {out}: {error.strerror}. Give --out a writable folder."
        ) from error
    try:
        yield staging
    finally:
        if (staging / worth_keeping).exists():
            say(f"The new {worth_keeping} could not go into {out}. It is in {_set_aside(staging, out)}")
        else:
            shutil.rmtree(staging, ignore_errors=True)


def _set_aside(staging: Path, out: Path) -> Path:
    whole, tag = out.resolve(), staging.name.removeprefix(".partial-")
    for place in (whole.parent / f"{whole.name}-new-{tag}", whole / f"new-{tag}"):
        with suppress(OSError):
            return staging.rename(place)
    return staging


def publish(staging: Path, out: Path, names: Sequence[str]) -> list[str]:
    """Move the staged files in, all or none. An earlier one that has no successor is renamed."""
    written = [name for name in names if (staging / name).exists()]
    earlier = [name for name in names if (out / name).exists()]
    renamed = {
        name: f"{Path(name).stem}.earlier{Path(name).suffix}" for name in earlier if name not in written
    }
    leaving = [*earlier, *(name for name in renamed.values() if (out / name).exists())]
    if folders := [name for name in leaving if (out / name).is_dir()]:
        raise InputError(f"{out / folders[0]} is a folder. Move it away, or give another --out.")
    # Every earlier file leaves before a new one arrives. On Windows, one that is open refuses to.
    moves = [(out / name, staging / f"earlier-{name}") for name in leaving]
    moves += [(staging / name, out / name) for name in written]
    moves += [(staging / f"earlier-{name}", out / new_name) for name, new_name in renamed.items()]
    for name in set(written) & set(earlier):
        (staging / name).chmod((out / name).stat().st_mode)
    _move_all(moves, out)
    for name, new_name in renamed.items():
        say(f"{name} came from an earlier fit, so it is now {new_name}.")
    return written


def _move_all(moves: Sequence[tuple[Path, Path]], out: Path) -> None:
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        blocked = source if source.parent == out else target
        stuck = []
        for source, target in reversed(done):
            try:
                target.replace(source)
            except OSError:
                stuck.append(str(target))
        if not isinstance(error, OSError):
            raise
        state = f"Left behind: {', '.join(stuck)}." if stuck else "Earlier output is as it was."
        raise InputError(
            f"Cannot replace {blocked}: {error.strerror or error}. {state} Close any program that has the "
            "file open, and move the new files in."
        ) from error
