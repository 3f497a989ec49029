"""A database that is in use must never be opened or replaced as a plain file."""

import subprocess
import sys
from pathlib import Path

import pytest
from stored_trials import PLAIN

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._replication.checkpoint import Checkpoint

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the links and locks are those of POSIX")

# Another process looks at the trial. If it finds no lock, it deletes the write-ahead log as it leaves.
LOOK = """
import sqlite3
connection = sqlite3.connect("trial.db")
print(connection.execute("SELECT count(*) FROM rogue_decisions").fetchone()[0])
connection.close()
"""


def decisions_seen_by_another_process():
    return int(subprocess.run([sys.executable, "-S", "-c", LOOK], capture_output=True, check=True).stdout)


def test_no_reader_or_writer_touches_a_live_database_by_any_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with rb.RogueTS.open("trial.db", PLAIN) as policy:
        policy.decide("ana", 0)
        log = policy.to_log()
        Path("soft.csv").symlink_to("trial.db")
        Path("hard.csv").hardlink_to("trial.db")
        Path("index.csv").hardlink_to("trial.db-shm")
        companions = ["trial.db-wal", "trial.db-shm", "trial.db-journal"]
        for name in ["trial.db", "soft.csv", "hard.csv", "index.csv", *companions]:
            for call in [
                rb.read_log,
                lambda path: rb.read_log(log.to_frame(), adapter=path),
                lambda path: rb.replay(PLAIN, path),
                rb.load_priors,
                rb.load_model,
                rb.load,
                rb.RogueTS.load,
                log.save,
                PLAIN.save,
                policy.save,
            ]:
                with pytest.raises(rb.InputError, match="is a database"):
                    call(name)
            with pytest.raises(rb.InputError, match="is a database"):
                Checkpoint(name, print, 1)
            assert main(["priors", "fit.nc", "--out", name]) == 2
            assert main(["status", "trial.db", "--out", name]) == 2

        assert decisions_seen_by_another_process() == 1
        policy.decide("ana", 1)
        assert decisions_seen_by_another_process() == 2


def test_an_address_given_for_a_file_is_refused_without_showing_its_password():
    for call in (rb.read_log, rb.load_priors, PLAIN.save):
        with pytest.raises(rb.InputError, match="is a database") as refusal:
            call("postgresql://ana:s3cret@127.0.0.1/trial")
        assert "s3cret" not in str(refusal.value)
