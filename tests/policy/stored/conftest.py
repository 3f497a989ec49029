"""A place for a trial: an SQLite file, or a schema on a PostgreSQL server that the tests start."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import sqlalchemy as sa


class Server:
    """It lives in a temporary folder, and listens on one loopback port."""

    password = "s3cret-of-the-tests"

    def __init__(self, programs, folder):
        self._programs = programs
        self._folder = folder
        self._numbers = itertools.count()
        self._user = {}
        (folder / "password").write_text(self.password)
        if getattr(os, "geteuid", lambda: 1)() == 0:  # PostgreSQL does not run as root
            import pwd

            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (folder, folder / "password"):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        self._run(
            "initdb",
            "-U",
            "trial",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        with (folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(
                f"listen_addresses = '127.0.0.1'\nport = {self.port}\nunix_socket_directories = ''\n"
            )
            # The policy must not depend on these.
            settings.write("timezone = 'Asia/Tokyo'\nextra_float_digits = 0\n")
            settings.write("default_transaction_isolation = 'serializable'\n")

    def _run(self, program, *words):
        command = [self._programs / program, "-D", "data", *words]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, **self._user)
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", "log")

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode", "immediate")

    def url(self, database):
        return f"postgresql://trial:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_place(self):
        """A schema, which costs far less than a database."""
        name = f"trial{next(self._numbers)}"
        with engine_for(self.url("postgres")).connect() as connection:
            connection.exec_driver_sql(f"CREATE SCHEMA {name}")
        return self.url(f"postgres?options=-csearch_path%3D{name}")


def engine_for(place):
    url = place.replace("postgresql:", "postgresql+psycopg:") if "://" in place else f"sqlite:///{place}"
    return sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)


@pytest.fixture(scope="session")
def server():
    pytest.importorskip("psycopg")
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        server = Server(Path(found).resolve().parent, Path(folder))
        server.start()
        yield server
        server.crash()


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def place(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "trial.db")
    return request.getfixturevalue("server").new_place()


@pytest.fixture
def sql(place):
    """Runs a statement as an analyst would, on one connection of its own, and returns any rows."""
    connections = []

    def run(statement):
        if not connections:
            connections.append(engine_for(place).connect())
        result = connections[0].exec_driver_sql(statement)
        return [tuple(row) for row in result] if result.returns_rows else None

    yield run
    for connection in connections:
        connection.close()
