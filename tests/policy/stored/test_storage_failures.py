"""A database that fails, or an address that is wrong, gives a clear error and changes nothing."""

import socket
import sqlite3
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from stored_trials import PLAIN, dynamics

import rogue_bayes as rb
from rogue_bayes._policy.stored.database import database_at


def refusal(call, message, secret):
    with pytest.raises(rb.InputError, match=message) as caught:
        call()
    assert secret not in "".join(traceback.format_exception(caught.value))
    return caught.value


def test_a_long_lock_stops_only_the_writes_that_need_it(place):
    policy = rb.RogueTS.open(place, PLAIN, timeout=0.2)
    first = policy.decide("a", 0)
    with closing(database_at(place, 1)) as database, database.connect() as holder:
        database.begin_writing(holder, "a")
        with pytest.raises(OSError, match=r"locked .* 0\.2 .*timeout="):
            policy.decide("a", 1)
        assert rb.RogueTS.open(place, PLAIN, timeout=0.2).decide("a", 0) == first
        assert len(policy.to_log().time) == 1
        if "://" in place:
            policy.decide("b", 0)
    policy.decide("a", 1)
    assert policy.replay().ok


def test_a_slow_belief_holds_nobody_up_and_is_worked_out_again_if_it_is_overtaken(place):
    thinking, overtaken = threading.Event(), threading.Event()

    def slow(x, played):
        if threading.current_thread() is not threading.main_thread():
            thinking.set()
            assert overtaken.wait(60)
        return dynamics(x, played)

    options = {"seed": 1, "particles": 100, "dynamics": slow}
    stored, memory = rb.RogueTS.open(place, PLAIN, timeout=0.5, **options), rb.RogueTS(PLAIN, **options)
    stored.decide("a", 0)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(stored.decide, "a", 1)
        assert thinking.wait(60)
        try:
            stored.observe("a", 0, 3.0)
        finally:
            overtaken.set()
    memory.decide("a", 0)
    memory.observe("a", 0, 3.0)
    assert answer.result() == memory.decide("a", 1)


def test_a_failure_halfway_through_a_write_leaves_nothing(place, sql):
    policy = rb.RogueTS.open(place, PLAIN)
    sql("DROP TABLE rogue_beliefs")
    sql(
        "CREATE TABLE rogue_beliefs "
        "(participant TEXT CHECK (participant <> 'a'), checksum TEXT, belief TEXT, arrays BYTEA)"
    )
    with pytest.raises(OSError, match=r"(?i)check constraint"):
        policy.decide("a", 0)
    policy.decide("b", 0)
    assert sql("SELECT participant FROM rogue_decisions") == [("b",)]


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of a file")
@pytest.mark.slow
def test_a_full_disk_loses_no_answer_and_the_trial_goes_on(tmp_path):
    rb.RogueTS.open(tmp_path / "trial.db", PLAIN).close()
    script = """
import resource
import rogue_bayes as rb
policy, usual = rb.RogueTS.open("trial.db"), resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, usual[1]))
try:
    for answered in range(100):
        policy.decide(answered, 0)
except rb.InputError as error:
    assert isinstance(error, OSError)
    print(answered, len(policy.to_log().time), error)
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
policy.decide(answered, 0)
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    answered, kept, message = run.stdout.split(maxsplit=2)
    assert answered == kept != "0"
    assert "trial.db" in message and "disk" in message
    check = rb.RogueTS.open(tmp_path / "trial.db").replay()
    assert (check.ok, check.decisions) == (True, int(kept) + 1)


@pytest.mark.slow
def test_a_server_that_crashes_loses_no_answer_and_is_found_again(server):
    url = server.new_place()
    policy, idle = rb.RogueTS.open(url, PLAIN, timeout=2), rb.RogueTS.open(url)
    first = policy.decide("a", 0)
    assert server.password not in repr(policy)
    server.crash()
    try:
        error = refusal(
            lambda: policy.observe("a", 0, 1.0), "connection .*postgresql://trial@", server.password
        )
        assert isinstance(error, OSError)
    finally:
        server.start()
    assert idle.decide("a", 0) == first
    policy.observe("a", 0, 2.0)


@pytest.mark.slow
def test_a_wrong_address_shows_no_password(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    secret, at = "n0t-the-pa55word", f"127.0.0.1:{server.port}"
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for url, message in [
            (f"postgresql://trial:{secret}@{at}/postgres", "password authentication failed"),
            (f"postgres://trial@{at}/postgres?password={secret}", "password authentication failed"),
            (f"postgresql://trial:{secret}@127.0.0.1:{unused.getsockname()[1]}/x", "no connection"),
            (f"postgresql://trial:{secret}@{at}/postgres?nonsense=1", "nonsense"),
            (f"postgresql://trial:x@{secret}@{at}/postgres", "%40"),
            (f"postgresql://trial:{secret}/postgres", "cannot be read"),
            (f"postgresql:/trial:{secret}@{at}/postgres", "cannot be read"),
            (f"trial:{secret}@{at}/postgres", "cannot be read"),
            (f"host=127.0.0.1 port={server.port} password={secret}", "cannot be read"),
            (f"mysql://trial:{secret}@{at}/postgres", "cannot be used"),
        ]:
            refusal(lambda url=url: rb.RogueTS.open(url, PLAIN, timeout=2), message, secret)
            refusal(lambda url=url: rb.RogueTS.load(url), "RogueTS.open", secret)
            refusal(lambda url=url: rb.RogueTS(PLAIN).save(url), "copy_to", secret)
    refusal(lambda: rb.RogueTS.open(server.url("absent"), PLAIN), "does not exist", server.password)
    refusal(lambda: rb.RogueTS.open(server.new_place()), "no trial", server.password)
    assert list(tmp_path.iterdir()) == []


def test_a_newer_schema_and_edited_settings_are_refused(place, sql):
    rb.RogueTS.open(place, PLAIN).decide("a", 0)
    for statement, message in [
        ("UPDATE rogue_decisions SET arm = 'run'", "rogue_decisions"),
        ("UPDATE rogue_trial SET options = replace(options, 'joint', 'paper')", "checksum"),
        ("UPDATE rogue_trial SET schema_version = 3", "version 3"),
    ]:
        sql(statement)
        with pytest.raises(rb.InputError, match=message):
            rb.RogueTS.open(place, PLAIN).decide("a", 1)


def test_other_files_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rb.RogueTS(PLAIN).save("state.json")
    rb.RogueTS.open("trial.db", PLAIN).close()
    with closing(sqlite3.connect("app.db")) as other:
        other.execute("CREATE TABLE users (name TEXT)")
    Path("cut.db").write_bytes(Path("trial.db").read_bytes()[:9000])
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    for call, message in [
        (lambda: rb.RogueTS.open("trail.db"), r"trail\.db.*RogueTS\.open"),
        (lambda: rb.RogueTS.open("new.db", PLAIN, p_min=0.9), "p_min"),
        (lambda: rb.RogueTS.open("state.json", PLAIN), "RogueTS.load"),
        (lambda: rb.RogueTS.open("app.db", PLAIN), "app.db"),
        (lambda: rb.RogueTS.open("cut.db", PLAIN), "cut.db .*damaged"),
        (lambda: rb.RogueTS.open("state.json/trial.db", PLAIN), "state.json.trial.db"),
        (lambda: rb.RogueTS.open(":memory:", PLAIN), "':memory:'"),
        (lambda: rb.RogueTS.open(tmp_path, PLAIN), tmp_path.name),
        (lambda: rb.RogueTS.open(PLAIN), "Priors"),
        (lambda: rb.RogueTS.load("trial.db"), "RogueTS.open"),
        (lambda: rb.RogueTS(PLAIN).save("trial.db"), "copy_to"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            call()
    with rb.RogueTS.open("trial.db") as policy, pytest.raises(rb.InputError, match="copy_to"):
        policy.save("trial.db")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted")
def test_no_answer_is_written_to_a_deleted_file(tmp_path):
    policy = rb.RogueTS.open(tmp_path / "trial.db", PLAIN)
    (tmp_path / "trial.db").unlink()
    with pytest.raises(OSError, match=r"trial\.db .*deleted"):
        policy.decide("a", 0)
