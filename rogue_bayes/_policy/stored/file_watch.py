"""Noticing that an SQLite file was replaced under a running worker, as when a backup is restored over it.

The latest writes are in the write-ahead log, and SQLite trusts that the main file beside it is the one that
they were made to. If it is not, reads seem fine until the log is copied into it, which corrupts it.

A file that was moved into place is known by its inode. One that was written over is known by its header.
Every write adds 1 to the header's `user_version`, which starts at a random number. The main file's own copy
of that count lags behind the true one by no more than the log can hold, and never goes back.
"""

import os
import secrets
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

_HIGHEST_FIRST_COUNT = 2**30  # which leaves as many writes before its 32 bits run out
_READ_HEADER = ("PRAGMA user_version", "PRAGMA schema_version", "PRAGMA page_size")


class _Header(NamedTuple):
    writes: int  # 0 if they have never been counted
    schema_changes: int
    page_size: int


def count_write(connection: sa.Connection) -> None:
    writes = connection.exec_driver_sql("PRAGMA user_version").scalar()
    writes = writes or secrets.randbelow(_HIGHEST_FIRST_COUNT)
    connection.exec_driver_sql(f"PRAGMA user_version = {writes + 1}")


class FileWatch:
    """What one worker has seen of a database's files. Threads may share it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._log = path.with_name(f"{path.name}-wal")
        self._file: os.stat_result | None = None  # as it was when it was last found sound
        self._header = _Header(0, 0, 0)  # the main file's own, likewise

    def was_replaced(self, connection: sa.Connection) -> bool:
        """It reads the files only if they have changed. The connection must not be in a transaction."""
        earlier, earlier_header = self._file, self._header
        file = _status(self._path)
        if file is None:
            return False  # it has only been moved, and may be put back
        if earlier is not None and not os.path.samestat(earlier, file):
            return _keep_log_out(connection)
        unchanged = earlier is not None and (earlier.st_mtime_ns, earlier.st_size) == (
            file.st_mtime_ns,
            file.st_size,
        )
        if self._lost_its_log(connection):
            # If only the log is gone, closing the connection saves what was in it.
            return unchanged or _keep_log_out(connection)
        if unchanged:
            return False

        # The order matters, since other workers may write and checkpoint meanwhile.
        before = _true_header(connection)
        log = _status(self._log)
        header = self._main_files_header()
        after = _true_header(connection)
        if header is None:
            return False
        most_in_log = log.st_size // before.page_size if log else 0
        fewest_writes = max(earlier_header.writes, before.writes - most_in_log if header.writes else 0)
        writes_fit = fewest_writes <= header.writes <= after.writes
        schema_fits = earlier_header.schema_changes <= header.schema_changes <= after.schema_changes
        if not (writes_fit and schema_fits):
            return _keep_log_out(connection)
        self._file, self._header = file, header
        return False

    def _lost_its_log(self, connection: sa.Connection) -> bool:
        """SQLite itself never deletes a log while a connection that has read from it is open."""
        opened: os.stat_result | None = connection.info.get("log")
        if opened is None:
            _true_header(connection)  # any read opens the log
            if connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal":
                connection.info["log"] = _status(self._log)
            return False
        log = _status(self._log)
        return log is None or not os.path.samestat(opened, log)

    def _main_files_header(self) -> _Header | None:
        """None if it is being written. SQLite opens the file, since only it can do so and keep its locks."""
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?immutable=1", uri=True)) as without_log:
                return _Header(*(without_log.execute(pragma).fetchone()[0] for pragma in _READ_HEADER))
        except sqlite3.Error:
            return None


def _true_header(connection: sa.Connection) -> _Header:
    return _Header(*(connection.exec_driver_sql(pragma).scalar_one() for pragma in _READ_HEADER))


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None


def _keep_log_out(connection: sa.Connection) -> bool:
    """Stop the connection from copying the log into the file as it closes. It returns True, for replaced."""
    driver: Any = connection.connection.driver_connection
    driver.setconfig(sqlite3.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE)
    return True
