"""Connections, transactions and failures: all that differs between SQLite and PostgreSQL.

`database_at` turns a user's path or address into a `Database`, and the other modules use only that interface.
It makes four promises. A write is on disk when its commit returns. Two workers never write about the same
participant at once. A database that was replaced while in use is not used again. And a failure becomes an
error that says what to do, and never shows a password.
"""

import hashlib
import math
import numbers
import os
import re
import sqlite3
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike
from rogue_bayes._policy.stored.file_watch import FileWatch, count_write
from rogue_bayes._policy.stored.location import is_address
from rogue_bayes._policy.stored.tables import decisions

WHOLE_TRIAL = ""  # no participant has this ID, so its lock can stand for the tables and the settings
_LONGEST_TIMEOUT = 86_400  # seconds, which is a day
_RETRY_PAUSE = 0.01  # seconds

# PostgreSQL's SQLSTATE codes, or the starts of them.
_LOCK_NOT_AVAILABLE = "55P03"
_DISK_FULL = "53100"
_CONNECTION_FAILURE = "08"
_SERVER_SHUTDOWN = "57P"
_IDLE_TOO_LONG = "25P03"

_ENGINES: weakref.WeakSet[sa.Engine] = weakref.WeakSet()  # those that a fork must disconnect
_ADDRESS_ADVICE = (
    "Give the path of an SQLite file, or postgresql://user:password@host:port/database. Write an @ inside "
    "the user's name or the password as %40."
)
_UNCHANGED = "Nothing was changed, and the call can be made again."


class StorageError(InputError, OSError):
    """The database failed, and not the request, which can be made again."""


def _disconnect_all() -> None:
    """A connection that crosses a fork can corrupt an SQLite file, and mixes up a server's replies."""
    for engine in list(_ENGINES):
        engine.dispose()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_disconnect_all)


class Database(ABC):
    """A pool of connections to one database. It prints as its name, which has no password."""

    _HOW_TO_RESTORE: ClassVar[str]

    def __init__(self, name: str, timeout: float, url: sa.URL | str, **engine_options: Any) -> None:
        self._name = name
        self.timeout = timeout
        self._stopped = False
        # Transactions are begun by hand, since neither driver's own kind locks as a trial needs.
        self._engine = sa.create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            poolclass=sa.QueuePool,
            pool_timeout=timeout,
            hide_parameters=True,
            **engine_options,
        )
        _ENGINES.add(self._engine)
        weakref.finalize(self, self._engine.dispose)

    def __repr__(self) -> str:
        return self._name

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        """Whatever has not been committed by the end is rolled back."""
        if self._stopped:
            self.stop_as_replaced()
        try:
            with self._engine.connect() as connection:
                self._require_same_database(connection)
                yield connection
        except sa.exc.TimeoutError:
            raise self._lock_error() from None
        except SQLAlchemyError as error:
            drivers_error = getattr(error, "orig", None) or error
            raise self._explain(drivers_error) from None  # not chained, since a driver may quote the address

    def stop_as_replaced(self) -> NoReturn:
        """Refuse this call and every later one, since answers may have been lost and would be given anew."""
        self._stopped = True
        self.close()
        raise StorageError(
            f"{self} was replaced while it was in use, as by restoring a backup, so it may lack decisions "
            f"that were answered. This worker has stopped. {self._HOW_TO_RESTORE}"
        )

    def _lock_error(self) -> StorageError:
        return StorageError(
            f"{self} stayed locked for more than {self.timeout:g} seconds. {_UNCHANGED} Look for a program "
            "that has left a transaction open, or raise timeout=."
        )

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def closed_on_error(self) -> Iterator[Self]:
        """For setting a trial up: the database stays open only if that succeeds."""
        try:
            yield self
        except BaseException:
            self.close()
            raise

    def exists(self) -> bool:
        """False only where that can be told without connecting."""
        return True

    @abstractmethod
    def prepare(self) -> None:
        """Get ready to hold a new trial."""

    @abstractmethod
    def begin_reading(self, connection: sa.Connection) -> None:
        """See the database as at one moment, and hold nobody up."""

    @abstractmethod
    def begin_writing(self, connection: sa.Connection, *participants: str) -> None:
        """Keep out the others who would write about these participants, and see all that they wrote."""

    def commit(self, connection: sa.Connection) -> None:
        connection.commit()

    @abstractmethod
    def require_value(self, connection: sa.Connection, column: sa.Column[Any], rule: str) -> None:
        """Refuse new rows that lack this column's value, with an error that names the `rule`."""

    @abstractmethod
    def purge(self) -> None:
        """Remove what is left of deleted rows from the database's files, as far as a client can."""

    @abstractmethod
    def _require_same_database(self, connection: sa.Connection) -> None:
        """Check that it is the one that was meant, and that earlier calls used."""

    @abstractmethod
    def _explain(self, error: BaseException) -> InputError:
        """A driver's error in a user's terms."""


class SQLite(Database):
    """A file on a local disk. A writer locks all of it, and readers go on meanwhile."""

    _HOW_TO_RESTORE = (
        "Stop every worker, move the file aside with its -wal and -shm files, put the backup in its place "
        "again, and only then start them."
    )

    def __init__(self, path: PathLike, timeout: float) -> None:
        file = Path(path).expanduser().resolve()
        self._path = file
        self._watch = FileWatch(file)
        self._has_written = False
        if file.is_dir() or os.fspath(path) == ":memory:":
            raise InputError(f"{os.fspath(path)!r} is not a file. Give a name such as trial.db.")

        def connect() -> sqlite3.Connection:
            # With mode=rw, a slip in the name makes no empty file.
            connection = sqlite3.connect(
                f"{file.as_uri()}?mode=rw", timeout, uri=True, check_same_thread=False
            )
            try:
                # A commit must survive a power cut.
                connection.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")
            except sqlite3.Error:
                connection.close()
                raise
            return connection

        super().__init__(os.fspath(path), timeout, "sqlite://", creator=connect)

    def exists(self) -> bool:
        return os.path.exists(self._path)  # noqa: PTH110, since Path.exists raises in a closed folder

    def prepare(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if not self.exists():
                sqlite3.connect(self._path).close()
        except (OSError, sqlite3.Error) as error:
            raise StorageError(f"Cannot create {self}: {error}. Choose another place.") from None
        with self.connect() as connection:
            table_names = sa.inspect(connection).get_table_names()
            if any(not name.startswith("rogue_") for name in table_names):
                raise InputError(f"{self} is another program's database. Give the trial a file of its own.")
            self._use_write_ahead_log(connection)

    def _use_write_ahead_log(self, connection: sa.Connection) -> None:
        """With one, readers and the writer do not wait for each other."""
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                return
            except sa.exc.OperationalError as error:  # this statement does not wait for a lock by itself
                if "BUSY" not in _sqlite_code(error.orig) or time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_PAUSE)

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def begin_writing(self, connection: sa.Connection, *participants: str) -> None:
        if not self.exists():  # SQLite would go on writing to a file that nobody can find
            raise StorageError(f"{self} has been moved or deleted. Put it back. {_UNCHANGED}")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        count_write(connection)

    def commit(self, connection: sa.Connection) -> None:
        connection.commit()
        if not self._has_written:  # so that the main file differs from every backup made before now
            self._has_written = True
            connection.exec_driver_sql("PRAGMA wal_checkpoint").all()
        self._require_same_database(connection)  # a commit may have changed the main file

    def require_value(self, connection: sa.Connection, column: sa.Column[Any], rule: str) -> None:
        connection.exec_driver_sql(
            f"CREATE TRIGGER {rule} BEFORE INSERT ON {column.table.name} WHEN NEW.{column.name} IS NULL "
            f"BEGIN SELECT RAISE(ABORT, '{rule}'); END"
        )

    def purge(self) -> None:
        """Earlier versions of a row linger in free space and in the log, so both are written afresh."""
        with self.connect() as connection:
            connection.exec_driver_sql("VACUUM")
            deadline = time.monotonic() + self.timeout
            while connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one().busy:
                if time.monotonic() > deadline:
                    raise self._lock_error()
                time.sleep(_RETRY_PAUSE)

    def _require_same_database(self, connection: sa.Connection) -> None:
        if self._watch.was_replaced(connection):
            self._engine.dispose()  # the others first, since the last connection to close copies the log in
            connection.invalidate()
            self.stop_as_replaced()

    def close(self) -> None:
        """Look once more, so that an idle worker does not copy its log into a file that was restored."""
        if not self._stopped and self._has_written:
            with suppress(InputError), self.connect():
                pass
        super().close()

    def _explain(self, error: BaseException) -> InputError:
        code = _sqlite_code(error)
        if "BUSY" in code or "LOCKED" in code:
            return self._lock_error()
        if "NOTADB" in code:
            return InputError(
                f"{self} is not a database. If it is a state that save wrote, use RogueTS.load, and then "
                "copy_to to put it in one."
            )
        if "FULL" in code or "IOERR" in code:
            return StorageError(f"Cannot write {self}: {error}. Check that the disk has room. {_UNCHANGED}")
        if "CANTOPEN" in code or "READONLY" in code:
            return StorageError(
                f"Cannot use {self}: {error}. The file and its folder must be writable. {_UNCHANGED}"
            )
        return StorageError(f"{self} is damaged: {error}. Restore its latest backup.")


def _sqlite_code(error: BaseException | None) -> str:
    return getattr(error, "sqlite_errorname", "")


class PostgreSQL(Database):
    """A server. A writer locks only the one participant, so others' decisions go on meanwhile."""

    _HOW_TO_RESTORE = (
        "Stop every worker, check that the restored trial is the right one, and start them again."
    )

    def __init__(self, url: sa.URL, timeout: float) -> None:
        self._table_id: int | None = None
        self._passwords = _passwords_in(url)
        name = sa.URL.create(
            "postgresql", username=url.username, host=url.host, port=url.port, database=url.database
        )
        timeout_ms = math.ceil(1000 * timeout)
        self._lock_timeout = f"lock_timeout = {timeout_ms}"
        # Without these limits, a server that vanishes is awaited for hours. The address may set others.
        limits = {
            "connect_timeout": math.ceil(timeout),
            "keepalives_idle": math.ceil(timeout),
            "tcp_user_timeout": 3 * max(timeout_ms, 1000),
        }
        default_limits = {key: value for key, value in limits.items() if key not in url.query}
        try:
            super().__init__(
                self._masked(str(name)),
                timeout,
                url.set(drivername="postgresql+psycopg"),
                pool_pre_ping=True,  # so that a restarted server is found again
                use_native_hstore=False,
                connect_args={**default_limits, "client_encoding": "utf8"},
            )
        except ImportError:
            raise InputError('PostgreSQL needs its driver: pip install "rogue-bayes[postgres]"') from None
        except (SQLAlchemyError, ValueError):
            raise InputError(
                f"The options in the database's address cannot be read. {_ADDRESS_ADVICE}"
            ) from None
        # A server may be set to round the numbers that it sends, and to write dates in a local style.
        session = (
            f"SET {self._lock_timeout}; SET extra_float_digits = 3; SET DateStyle = ISO; SET TimeZone = UTC"
        )
        sa.event.listen(self._engine, "connect", lambda connection, _: connection.execute(session))

    def prepare(self) -> None:
        """The database must exist already."""

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def begin_writing(self, connection: sa.Connection, *participants: str) -> None:
        # An advisory lock, since someone who is enrolling has no row to lock yet.
        digests = (hashlib.sha256(f"rogue-bayes {name}".encode()).digest() for name in participants)
        locks = (f"SELECT pg_advisory_xact_lock({int.from_bytes(each[:8], signed=True)})" for each in digests)
        # The limit on idling frees the lock of a worker that hangs.
        connection.exec_driver_sql(
            f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL {self._lock_timeout}; "
            "SET LOCAL synchronous_commit = on; SET LOCAL idle_in_transaction_session_timeout = '60s'; "
            + "; ".join(locks)
        )

    def require_value(self, connection: sa.Connection, column: sa.Column[Any], rule: str) -> None:
        connection.exec_driver_sql(
            f"ALTER TABLE {column.table.name} ADD CONSTRAINT {rule} "
            f"CHECK ({column.name} IS NOT NULL) NOT VALID"
        )

    def purge(self) -> None:
        """Only the server's administrator can."""

    def _require_same_database(self, connection: sa.Connection) -> None:
        """A table that is restored from a dump gets a new ID."""
        known = self._table_id
        table_id = connection.exec_driver_sql(f"SELECT to_regclass('{decisions.name}')::oid").scalar()
        if known is None and table_id is not None:
            self._require_own_schema(connection, table_id)
            self._table_id = table_id
        elif table_id != known:
            self.stop_as_replaced()

    def _require_own_schema(self, connection: sa.Connection, table_id: int) -> None:
        """A table is found anywhere on the search path, but a new trial would go in the first schema."""
        found, own = connection.exec_driver_sql(
            "SELECT nspname, current_schema() FROM pg_class JOIN pg_namespace "
            f"ON pg_namespace.oid = relnamespace WHERE pg_class.oid = {table_id}"
        ).one()
        if found != own:
            raise InputError(
                f"In {self}, this role's schema {own!r} has no trial, but {found!r} is on its search path "
                f"and has one. Say which you mean. End the address with ?options=-csearch_path%3D{own} for a "
                f"trial of its own, or with ?options=-csearch_path%3D{found} to join that one."
            )

    def _masked(self, text: str) -> str:
        """With *** for each password, wherever it is not just part of a longer word or number."""
        for password in self._passwords:
            text = re.sub(rf"(?<![^\W_]){re.escape(password)}(?![^\W_])", "***", text)
        return text

    def _explain(self, error: BaseException) -> InputError:
        code = getattr(error, "sqlstate", None) or _CONNECTION_FAILURE  # with no code, no server answered
        first_line = str(error).partition("\n")[0]
        said = self._masked(first_line).rstrip(".")
        if code == _LOCK_NOT_AVAILABLE:
            return self._lock_error()
        if code == _DISK_FULL:
            return StorageError(f"The disk of {self} is full. Make room on it. {_UNCHANGED}")
        if code.startswith((_CONNECTION_FAILURE, _SERVER_SHUTDOWN, _IDLE_TOO_LONG)):
            return StorageError(
                f"There is no connection to {self}: {said}. Check the address, the password and the server. "
                "The call took effect wholly or not at all, and can safely be made again."
            )
        return StorageError(f"{self} refused the call: {said}. {_UNCHANGED}")


def _passwords_in(url: sa.URL) -> list[str]:
    """The one after the user's name, and any in the options."""
    passwords = [url.password]
    for key, values in url.normalized_query.items():
        if "password" in key.lower():
            passwords.extend(values)
    return [password for password in passwords if password]


def database_at(place: PathLike, timeout: float) -> Database:
    """The database at a path or an address. Nothing is connected to or created yet."""
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"A trial cannot be kept in a {type(place).__name__}. {_ADDRESS_ADVICE}")
    if not isinstance(timeout, numbers.Real) or not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"timeout must be a number of seconds above 0 and up to a day, not {timeout!r}.")
    if not is_address(place):
        return SQLite(place, timeout)
    try:
        url = sa.make_url(os.fspath(place))
    except (SQLAlchemyError, ValueError):
        raise InputError(f"The database's address cannot be read. {_ADDRESS_ADVICE}") from None
    if url.get_backend_name() == "sqlite" and url.database and not (url.query or url.host):
        return SQLite(url.database, timeout)
    # After a stray @, the rest of a password would pass for the host, and be shown.
    if url.get_backend_name() not in ("postgresql", "postgres") or os.fspath(place).count("@") > 1:
        raise InputError(f"The database's address cannot be used. {_ADDRESS_ADVICE}")
    return PostgreSQL(url, timeout)
