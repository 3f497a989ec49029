"""Atomic writes, format versions, and where the files that ship with the package are.

Whatever opens a path that a user gave calls `refuse_database` first. `atomic_path` does that for writers.
"""

import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rogue_bayes._core.errors import InputError

type PathLike = str | os.PathLike[str]


_DATABASE_ADDRESS = re.compile(r"\W*(postgres|sqlite)[\w+]*:", re.IGNORECASE)
_SQLITE_COMPANION = re.compile(r"(.+)-(wal|shm|journal)")  # the files that SQLite keeps beside a database
_SQLITE_HEADERS = (
    b"SQLite format 3\0",  # a database
    b"\x37\x7f\x06\x82",  # its write-ahead log, in each byte order
    b"\x37\x7f\x06\x83",
    b"\x18\xe2\x2d\x00",  # that log's index, likewise
    b"\x00\x2d\xe2\x18",
)
_HEADER_BYTES = 16


class WriteError(InputError, OSError):
    """A file could not be written, and any earlier one is as it was."""


def refuse_database(path: PathLike) -> None:
    """Refuse to treat a database, or a file that SQLite keeps beside one, as a plain file.

    Writing over one destroys the trial in it, and reading can too. When a process closes any handle on a file
    it loses all its locks on that file, so another process takes the database for idle and deletes its
    write-ahead log.
    """
    if _DATABASE_ADDRESS.match(os.fspath(path)):
        raise database_is_no_file("That address")  # which may hold a password
    try:
        file = Path(path).expanduser().resolve()
        companion = _SQLITE_COMPANION.fullmatch(file.name)
        is_database = _is_sqlite(file) or (companion and _is_sqlite(file.with_name(companion[1])))
    except (OSError, RuntimeError, ValueError):
        return  # the caller explains a path that cannot be used
    if is_database:
        raise database_is_no_file(os.fspath(path))


def database_is_no_file(name: str) -> InputError:
    return InputError(
        f"{name} is a database, or part of one, and a plain file is needed here. RogueTS.open resumes a "
        "trial in a database, to_log or `rogue-bayes status` exports its log, and copy_to puts one there."
    )


def _is_sqlite(file: Path) -> bool:
    if not file.is_file():
        return False
    in_use = file.with_name(f"{file.name}-wal").exists()
    return in_use or _first_bytes(file).startswith(_SQLITE_HEADERS)


def _first_bytes(file: Path) -> bytes:
    """Read through a handle that this process has already, under whatever name, so that none is closed."""
    identity = file.stat()
    for handle in _open_handles():
        with suppress(OSError):
            if os.path.samestat(os.fstat(handle), identity):
                return os.pread(handle, _HEADER_BYTES, 0)
    with file.open("rb") as opened:
        return opened.read(_HEADER_BYTES)


def _open_handles() -> list[int]:
    """Windows lists none, and needs none: its locks belong to one handle."""
    try:
        return [int(entry.name) for entry in Path("/dev/fd").iterdir()]
    except OSError:
        return []


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is whole and on disk."""
    refuse_database(path)
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    scratch = target.with_name(f".{secrets.token_hex(4)}.partial.{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    try:
        if target.exists():
            scratch.chmod(target.stat().st_mode | 0o600)  # a file kept private stays private
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        if isinstance(error, WriteError):
            raise
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. Close any program that has it open, check that "
            "the disk has room, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def to_json(content: Any, ascii_only: bool = True) -> str:
    """Strict JSON: most readers outside Python reject NaN. In ASCII it is valid in any console's encoding."""
    return json.dumps(content, indent=2, allow_nan=False, ensure_ascii=ascii_only)


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, to_json(content, ascii_only=False) + "\n")


def check_version(content: Mapping[str, Any], newest: int, what: str) -> int:
    """The `format_version` of stored content, if this release can read it."""
    version = content.get("format_version")
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{what} has no valid format_version, so it is damaged or another kind of file.")
    if version > newest:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to {newest}. "
            "Upgrade rogue-bayes to open it."
        )
    return version


def shipped(folder: str) -> dict[str, Path]:
    """The named TOML files of `models` or `data_adapters`, from a checkout or an installed wheel."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / folder
    place = installed if installed.is_dir() else package.parent / folder
    return {file.stem: file for file in sorted(place.glob("*.toml"))}
