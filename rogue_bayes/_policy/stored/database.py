"""Connections, transactions and failures: all that differs between SQLite and PostgreSQL."""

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
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike
from rogue_bayes._policy.stored.location import is_address

_ENGINES: weakref.WeakSet[sa.Engine] = weakref.WeakSet()
_FORMS = (
    "Give the path of an SQLite file, or postgresql://user:password@host:port/database. Write an @ inside "
    "the user's name or the password as %40."
)
_UNCHANGED = "Nothing was changed, and the call can be made again."


class StorageError(InputError, OSError):
    """The database failed, and not the request, which can be made again."""


def _disconnect() -> None:
    """A connection that crosses a fork can corrupt an SQLite file, and mixes up a server's replies."""
    for engine in list(_ENGINES):
        engine.dispose()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_disconnect)


class Database(ABC):
    """It prints as its name, which has no password."""

    def __init__(self, name: str, timeout: float, url: sa.URL | str, **how: Any) -> None:
        self._name, self.timeout = name, timeout
        # Transactions are begun by hand, since neither driver's own kind locks as a trial needs.
        self._engine = sa.create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            poolclass=sa.QueuePool,
            pool_timeout=timeout,
            hide_parameters=True,
            **how,
        )
        _ENGINES.add(self._engine)
        weakref.finalize(self, self._engine.dispose)

    def __repr__(self) -> str:
        return self._name

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        """Whatever has not been committed by the end is rolled back."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except sa.exc.TimeoutError:
            raise self.locked() from None
        except SQLAlchemyError as error:  # not chained, since a driver may quote the address
            raise self._explain(getattr(error, "orig", None) or error) from None

    def locked(self) -> StorageError:
        return StorageError(
            f"{self} stayed locked for more than {self.timeout:g} seconds. {_UNCHANGED} Look for a program "
            "that has left a transaction open, or raise timeout=."
        )

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def closed_on_error(self) -> Iterator[Self]:
        try:
            yield self
        except BaseException:
            self.close()
            raise

    def exists(self) -> bool:
        return True

    @abstractmethod
    def prepare(self) -> None:
        """Get ready to hold a new trial."""

    @abstractmethod
    def begin_reading(self, connection: sa.Connection) -> None:
        """See the database as at one moment, and hold nobody up."""

    @abstractmethod
    def begin_writing(self, connection: sa.Connection, participant: str) -> None:
        """Keep out the others who would write about this participant, and see all that they wrote."""

    @abstractmethod
    def _explain(self, error: BaseException) -> InputError: ...


class SQLite(Database):
    def __init__(self, path: PathLike, timeout: float) -> None:
        self._path = file = Path(path).expanduser().resolve()
        if file.is_dir() or os.fspath(path) == ":memory:":
            raise InputError(f"{os.fspath(path)!r} is not a file. Give a name such as trial.db.")

        def connect() -> sqlite3.Connection:
            # With mode=rw, a slip in the name makes no empty file.
            connection = sqlite3.connect(
                f"{file.as_uri()}?mode=rw", timeout, uri=True, check_same_thread=False
            )
            try:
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
        deadline = time.monotonic() + self.timeout
        with self.connect() as connection:
            if any(not name.startswith("rogue_") for name in sa.inspect(connection).get_table_names()):
                raise InputError(f"{self} is another program's database. Give the trial a file of its own.")
            while True:
                try:  # With a write-ahead log, readers and the writer do not wait for each other.
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                    return
                except sa.exc.OperationalError as error:  # this statement does not wait for a lock
                    if "BUSY" not in _sqlite_code(error.orig) or time.monotonic() > deadline:
                        raise
                    time.sleep(0.01)

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def begin_writing(self, connection: sa.Connection, participant: str) -> None:
        if not self.exists():  # SQLite would go on writing to a file that nobody can find
            raise StorageError(f"{self} has been moved or deleted. Put it back. {_UNCHANGED}")
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def _explain(self, error: BaseException) -> InputError:
        code = _sqlite_code(error)
        if "BUSY" in code or "LOCKED" in code:
            return self.locked()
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
    def __init__(self, url: sa.URL, timeout: float) -> None:
        given = (values for key, values in url.normalized_query.items() if "password" in key.lower())
        self._passwords = [each for values in ([url.password], *given) for each in values if each]
        name = sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database)
        wait = math.ceil(1000 * timeout)
        # The address may set these otherwise. Without them, a server that vanishes is awaited for hours.
        limits = {
            "connect_timeout": math.ceil(timeout),
            "keepalives_idle": math.ceil(timeout),
            "tcp_user_timeout": 3 * max(wait, 1000),
        }
        self._lock_timeout = f"lock_timeout = {wait}"
        try:
            super().__init__(
                self._masked(str(name)),
                timeout,
                url.set(drivername="postgresql+psycopg"),
                pool_pre_ping=True,
                use_native_hstore=False,
                connect_args={key: value for key, value in limits.items() if key not in url.query}
                | {"client_encoding": "utf8"},
            )
        except ImportError:
            raise InputError('PostgreSQL needs its driver: pip install "rogue-bayes[postgres]"') from None
        except (SQLAlchemyError, ValueError):
            raise InputError(f"The options in the database's address cannot be read. {_FORMS}") from None
        # A server may be set to round the numbers that it sends.
        session = f"SET {self._lock_timeout}; SET extra_float_digits = 3"
        sa.event.listen(self._engine, "connect", lambda connection, _: connection.execute(session))

    def prepare(self) -> None:
        """The database must exist already."""

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def begin_writing(self, connection: sa.Connection, participant: str) -> None:
        # An advisory lock, since someone who is enrolling has no row to lock yet.
        key = int.from_bytes(hashlib.sha256(f"rogue-bayes {participant}".encode()).digest()[:8], signed=True)
        connection.exec_driver_sql(
            f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL {self._lock_timeout}; "
            "SET LOCAL synchronous_commit = on; SET LOCAL idle_in_transaction_session_timeout = '60s'; "
            f"SELECT pg_advisory_xact_lock({key})"
        )

    def _masked(self, text: str) -> str:
        for password in self._passwords:
            text = re.sub(rf"(?<![^\W_]){re.escape(password)}(?![^\W_])", "***", text)
        return text

    def _explain(self, error: BaseException) -> InputError:
        code = getattr(error, "sqlstate", None) or "08"  # the class of connection failures
        said = self._masked(str(error).partition("\n")[0]).rstrip(".")
        if code == "55P03":
            return self.locked()
        if code == "53100":
            return StorageError(f"The disk of {self} is full. Make room on it. {_UNCHANGED}")
        if code.startswith(("08", "57P", "25P03")):
            return StorageError(
                f"There is no connection to {self}: {said}. Check the address, the password and the server. "
                "The call took effect wholly or not at all, and can safely be made again."
            )
        return StorageError(f"{self} refused the call: {said}. {_UNCHANGED}")


def database_at(place: PathLike, timeout: float) -> Database:
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"A trial cannot be kept in a {type(place).__name__}. {_FORMS}")
    if not isinstance(timeout, numbers.Real) or not 0 < timeout <= 86_400:
        raise InputError(f"timeout must be a number of seconds above 0 and up to a day, not {timeout!r}.")
    if not is_address(place):
        return SQLite(place, timeout)
    try:
        url = sa.make_url(os.fspath(place))
    except (SQLAlchemyError, ValueError):
        raise InputError(f"The database's address cannot be read. {_FORMS}") from None
    if url.get_backend_name() == "sqlite" and url.database and not (url.query or url.host):
        return SQLite(url.database, timeout)
    # After a stray @, the rest of a password would pass for the host, and be shown.
    if url.get_backend_name() not in ("postgresql", "postgres") or os.fspath(place).count("@") > 1:
        raise InputError(f"The database's address cannot be used. {_FORMS}")
    return PostgreSQL(url, timeout)
