"""How commands give their results, without destroying what cannot be made again.

`require_replaceable` stops an `--out` that names some other kind of file, such as a trial's log. And `fit`
writes its files into a `staging_folder`, from which `publish` moves them into place together. So a folder
never mixes two fits, and a late failure never loses a finished one.
"""

import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from typing import Any, Protocol

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import refuse_database, to_json
from rogue_bayes._core.progress import say


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


class FileKind(Enum):
    """What an existing file seems to be. The values are for messages."""

    FIT = "a fit"
    REPORT = "a report"
    PRIORS = "a priors file"
    POLICY_STATE = "a policy's state"
    SIMULATED_LOG = "a simulated log"
    OTHER_DATA = "a trial's log or other data"
    UNREADABLE = "a file that cannot be opened"


# A pattern that each of our kinds of file has near its start.
_MARKS = {
    FileKind.FIT: rb"\A\x89HDF",
    FileKind.REPORT: rb"(?i)\A\s*<(!doctype )?html",
    FileKind.PRIORS: rb'"rogue-bayes priors"',
    FileKind.POLICY_STATE: rb'"rogue-bayes policy state"',
    FileKind.SIMULATED_LOG: rb'""simulated"": true',  # JSON inside a CSV field
}
_PLACEHOLDER = rb"[ -~]{0,60}\s*"  # nothing, or one short line: too little for a log
_GZIP_MARK = b"\x1f\x8b"
BYTES_TO_JUDGE_BY = 65_536
_STAGING_PREFIX = ".partial-"


def print_result(result: Result, as_json: bool) -> None:
    print(to_json(result.to_dict()) if as_json else result)


def require_replaceable(out: str | Path, writes: FileKind) -> None:
    """A command may replace the kind of file that it `writes`, and no other.

    The content decides, since a log can have any name.
    """
    refuse_database(out)
    path = Path(out).expanduser()
    existing = _kind_of(path) if path.is_file() else None
    if existing is not None and existing is not writes:
        raise InputError(
            f"{out} looks like {existing.value}, which would be lost. Give another --out, or delete it first."
        )


def _kind_of(path: Path) -> FileKind | None:
    """None for a file that holds nothing worth keeping."""
    try:
        with path.open("rb") as file:
            is_zipped = file.peek(len(_GZIP_MARK)).startswith(_GZIP_MARK)
            content = gzip.GzipFile(fileobj=file) if is_zipped else file
            start = content.read(BYTES_TO_JUDGE_BY)
    except (OSError, EOFError, zlib.error):
        return FileKind.UNREADABLE
    matches = {kind: re.search(mark, start) for kind, mark in _MARKS.items()}
    positions = {kind: match.start() for kind, match in matches.items() if match}
    if positions:
        # A policy's state holds its priors, so the earliest mark decides.
        return min(positions, key=lambda kind: positions[kind])
    return None if re.fullmatch(_PLACEHOLDER, start) else FileKind.OTHER_DATA


@contextmanager
def staging_folder(out: Path, worth_keeping: str) -> Iterator[Path]:
    """A hidden folder in `out`, for files that will be published together.

    It is deleted afterwards, unless a failure has left the file named `worth_keeping` in it.
    Making it also finds out, before any waiting, whether the output can be written.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=out))
    except OSError as error:
        raise InputError(
            f"Cannot write into {out}: {error.strerror}. Give --out a writable folder."
        ) from error
    try:
        yield staging
    finally:
        if (staging / worth_keeping).exists():
            kept_in = _set_aside(staging, out)
            say(f"The new {worth_keeping} could not go into {out}. It is in {kept_in}")
        else:
            shutil.rmtree(staging, ignore_errors=True)


def _set_aside(staging: Path, out: Path) -> Path:
    """Give the staging folder a visible name, beside `out` or else in it, and return where it is."""
    folder = out.resolve()
    tag = staging.name.removeprefix(_STAGING_PREFIX)
    for place in (folder.parent / f"{folder.name}-new-{tag}", folder / f"new-{tag}"):
        with suppress(OSError):
            return staging.rename(place)
    return staging


def publish(staging: Path, out: Path, names: Sequence[str]) -> list[str]:
    """Move those of `names` that were staged into `out`, all or none, and return their names.

    An earlier file that has no successor is renamed, as priors.json is to priors.earlier.json, so that it
    cannot pass for the new fit's.
    """
    staged = [name for name in names if (staging / name).exists()]
    earlier = [name for name in names if (out / name).exists()]
    renamed = {
        name: f"{Path(name).stem}.earlier{Path(name).suffix}" for name in earlier if name not in staged
    }
    leaving = earlier + [new_name for new_name in renamed.values() if (out / new_name).exists()]
    for name in leaving:
        refuse_database(out / name)
    folders = [name for name in leaving if (out / name).is_dir()]
    if folders:
        raise InputError(f"{out / folders[0]} is a folder. Move it away, or give another --out.")
    for name in set(staged) & set(earlier):
        (staging / name).chmod((out / name).stat().st_mode)  # a file kept private stays private

    # Every earlier file leaves before a new one arrives. On Windows, one that is open refuses to.
    moves = [(out / name, staging / f"earlier-{name}") for name in leaving]
    moves += [(staging / name, out / name) for name in staged]
    moves += [(staging / f"earlier-{name}", out / new_name) for name, new_name in renamed.items()]
    _move_all(moves, out)
    for name, new_name in renamed.items():
        say(f"{name} came from an earlier fit, so it is now {new_name}.")
    return staged


def _move_all(moves: Sequence[tuple[Path, Path]], out: Path) -> None:
    """Make each move into or out of `out`, from source to target. Undo them all on a failure or Ctrl-C."""
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        stuck = _undo(done)
        if not isinstance(error, OSError):
            raise
        blocked = source if source.parent == out else target
        state = f"Left behind: {', '.join(stuck)}." if stuck else "Earlier output is as it was."
        raise InputError(
            f"Cannot replace {blocked}: {error.strerror or error}. {state} Close any program that has the "
            "file open, and move the new files in."
        ) from error


def _undo(moves: Sequence[tuple[Path, Path]]) -> list[str]:
    """Move the files back, the last first, and return the paths of any that would not go."""
    stuck = []
    for source, target in reversed(moves):
        try:
            target.replace(source)
        except OSError:
            stuck.append(str(target))
    return stuck
