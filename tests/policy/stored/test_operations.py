"""What a trial's administrators do to its database: restore it, give it roles and locales, and upgrade it."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from stored_trials import COUNTS, PLAIN
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._policy.stored.tables import COLUMNS_OF_VERSION_2, TABLES_OF_VERSION_2

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it forks, or replaces a file that is open")


def elsewhere(*command):
    """In another process, since copying a database in this one would drop its locks."""
    subprocess.run(command, check=True)


def sqlite_backup(source, target):
    with closing(sqlite3.connect(source)) as one, closing(sqlite3.connect(target)) as other:
        one.backup(other)


def assert_stopped(policy):
    for call in (lambda: policy.decide("a", 900), lambda: policy.decide("new", 0), policy.to_log):
        with pytest.raises(OSError, match="replaced while it was in use"):
            call()


@posix_only
@pytest.mark.parametrize(
    ("backup", "restore"),
    [
        ("copy_to", "cp"),
        ("sqlite", "cp"),
        ("cp", "cp"),
        ("cp", "mv"),
        ("cp", "rm and cp"),
        ("sqlite", "sqlite"),
    ],
)
def test_a_worker_stops_when_a_backup_is_restored_under_it(backup, restore, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with rb.RogueTS.open("trial.db", PLAIN, mode="paper") as policy:
        policy.decide("a", 0)
        if backup == "copy_to":
            policy.copy_to("backup.db")
        elif backup == "sqlite":
            sqlite_backup("trial.db", "backup.db")
    if backup == "cp":
        shutil.copy("trial.db", "backup.db")
    as_backed_up = Path("backup.db").read_bytes()

    policy = rb.RogueTS.open("trial.db")
    policy.decide("a", 1)
    policy.decide("a", 2)
    if restore == "sqlite":
        sqlite_backup("backup.db", "trial.db")
    elif restore == "rm and cp":
        elsewhere("rm", "trial.db-wal", "trial.db-shm")
        elsewhere("cp", "backup.db", "trial.db")
    else:
        elsewhere(restore, "backup.db", "trial.db")
    assert_stopped(policy)
    policy.close()
    assert restore == "sqlite" or Path("trial.db").read_bytes() == as_backed_up


@posix_only
def test_an_idle_worker_that_is_closed_leaves_the_restored_file_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with rb.RogueTS.open("trial.db", PLAIN, mode="paper") as policy:
        policy.copy_to("backup.db")
        policy.decide("a", 0)
        elsewhere("cp", "backup.db", "trial.db")
    assert Path("trial.db").read_bytes() == Path("backup.db").read_bytes()


@posix_only
def test_a_backup_that_is_put_beside_another_files_log_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with rb.RogueTS.open("live.db", PLAIN, mode="paper") as policy:
        policy.copy_to("trial.db")
        policy.decide("a", 0)
        elsewhere("cp", "live.db-wal", "trial.db-wal")  # as a crash would have left it
    with pytest.raises(OSError, match="-wal"):
        rb.RogueTS.open("trial.db")
    Path("trial.db-wal").unlink()
    assert rb.RogueTS.open("trial.db").decide("a", 0)


@posix_only
def test_a_worker_whose_log_is_deleted_stops_and_saves_what_was_in_it(tmp_path):
    policy = rb.RogueTS.open(tmp_path / "trial.db", PLAIN, mode="paper")
    first = policy.decide("a", 0)
    (tmp_path / "trial.db-wal").unlink()
    assert_stopped(policy)
    assert rb.RogueTS.open(tmp_path / "trial.db").to_log().arm.tolist() == [PLAIN.arms.index(first.arm)]


def test_a_worker_stops_when_its_last_write_is_undone(place, sql):
    """As after recovery to an earlier moment, or a failover to a replica that lagged."""
    policy = rb.RogueTS.open(place, PLAIN, mode="paper")
    policy.decide("a", 0)
    policy.decide("a", 1)
    sql("DELETE FROM rogue_decisions WHERE time = 1")
    assert_stopped(policy)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["postgresql"], indirect=True)
def test_an_idle_worker_stops_when_a_dump_is_restored(place, sql):
    rb.RogueTS.open(place, PLAIN, mode="paper").decide("a", 0)
    idle = rb.RogueTS.open(place)
    sql("ALTER TABLE rogue_decisions RENAME TO dumped")
    sql("CREATE TABLE rogue_decisions AS SELECT * FROM dumped")
    assert_stopped(idle)


@pytest.mark.slow
def test_a_role_with_its_own_schema_must_say_which_trial_it_means(server):
    theirs, own = server.new_place(), server.new_place()
    both = f"{own},{theirs.rpartition('%3D')[2]}"
    seed = rb.RogueTS.open(theirs, PLAIN, mode="paper").seed
    for priors in (PLAIN, None):
        with pytest.raises(rb.InputError, match="search_path"):
            rb.RogueTS.open(both, priors)
    with pytest.raises(rb.InputError, match="search_path"):
        rb.RogueTS(PLAIN).copy_to(both)
    assert rb.RogueTS.open(own, PLAIN).seed == rb.RogueTS.open(both).seed != seed


@pytest.mark.slow
def test_a_server_may_write_dates_in_any_style(server):
    place = server.new_place() + "%20-cDateStyle%3DGerman"
    with rb.RogueTS.open(place, PLAIN, mode="paper") as policy:
        policy.amend(p_min=0.1, reason="a test")
        assert policy.decide("a", 0) == policy.decide("a", 0)
    assert main(["status", place, "--check"]) == 0


def test_a_trial_that_could_never_decide_is_not_created(tmp_path):
    for options, message in [
        ({"particles": 10**9}, "particles"),
        ({"look_ahead": True, "horizon": 10**400}, "horizon"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            rb.RogueTS.open(tmp_path / "trial.db", COUNTS, **options)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def of_version_1(place, request):
    """The saved trial of version 1, or on PostgreSQL the same rows in the same tables."""
    if "://" not in place:
        shutil.copy(SAVED / "trial_v1.db", place)
        return place
    rb.RogueTS.load(SAVED / "policy-recorded-v2.json").copy_to(place)
    sql = request.getfixturevalue("sql")
    for table in TABLES_OF_VERSION_2:
        sql(f"DROP TABLE {table.name}")
    for column in COLUMNS_OF_VERSION_2:
        sql(f"ALTER TABLE rogue_decisions DROP COLUMN {column}")
    sql("ALTER TABLE rogue_beliefs DROP COLUMN arrays")
    sql("UPDATE rogue_trial SET schema_version = 1")
    return place


def open_but_die_after(statements, place):
    """In a child, which is killed after that many statements of the migration. Whether it was."""
    child = os.fork()
    if child == 0:
        seen = []

        def count(connection, cursor, statement, *_):
            if statement.lstrip().startswith(("ALTER", "CREATE", "UPDATE")):
                seen.append(statement)
            if len(seen) == statements:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sa.event.listen(sa.Engine, "after_cursor_execute", count)
            rb.RogueTS.open(place)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_trial_of_version_1_migrates_wholly_or_not_at_all(of_version_1, sql):
    place = of_version_1
    for statements in (1, 6, 11):  # the last is the one before the commit
        assert open_but_die_after(statements, place)
    assert main(["status", place, "--replay"]) == 0
    with pytest.raises(rb.InputError, match="p_min"):
        rb.RogueTS.open(place, p_min=0.3)
    assert sql("SELECT schema_version FROM rogue_trial") == [(1,)]

    with rb.RogueTS.open(place) as policy:
        assert sql("SELECT schema_version FROM rogue_trial") == [(2,)]
        assert (policy.replay().ok, policy.replay().decisions) == (True, 4)
        log = policy.to_log()
        with_outcome = int(log.time[log.used][0])
        policy.correct("007", with_outcome, 0.25, reason="a test")
        policy.amend(budget=(1, 3), reason="a test")
        policy.record("007", 5, "walk", [0.5, 0.5])
        policy.decide("007", 6)
        assert policy.replay().ok

    as_version_1_would = (
        "INSERT INTO rogue_decisions (participant, time, available, probabilities, covariates) "
        "VALUES ('late', 0, false, '{}', '{}')"
    )
    with pytest.raises(sa.exc.IntegrityError, match="this_worker_is_too_old"):
        sql(as_version_1_would)


def test_a_trial_of_version_2_resumes(tmp_path):
    stored = rb.RogueTS.open(shutil.copy(SAVED / "trial_v2.db", tmp_path))
    saved = rb.RogueTS.load(SAVED / "policy-amended-v3.json")
    for policy in (stored, saved):
        assert (policy.replay().ok, policy.replay().decisions) == (True, 6)
        assert policy.decide("a", 9).probabilities["walk"] <= 0.3
        with pytest.raises(rb.InputError, match="erased"):
            policy.decide("b", 1)
