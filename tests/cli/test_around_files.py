"""Commands fail cleanly around their files, pipes and consoles."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from log_samples import FILES, one_person

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.options import in_python

COMMAND = [sys.executable, "-m", "rogue_bayes"]
SIMULATE = ["simulate", "--participants", "2", "--decisions", "5", "--out"]


@pytest.fixture
def foreign_log(tmp_path):
    frame = one_person(arm=["none", "gå 歩く 🚶"] * 2)
    rb.read_log(frame, adapter={"outcome": {"lower_is_better": True}}).save(tmp_path / "log.csv")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    "name", ["log.txt", "log.json", "log.ndjson", "log.sas7bdat", "log.RData", "log.html", "log"]
)
def test_out_never_replaces_a_log_whatever_its_name(name, tmp_path, capsys):
    one_line = one_person(time=range(4)).to_json(orient="records").encode()
    for content in (one_line, (FILES / "clean.csv").read_bytes(), (FILES / "kinds.rds").read_bytes()):
        (tmp_path / name).write_bytes(content)
        assert main([*SIMULATE, str(tmp_path / name)]) == 2
        assert str(tmp_path / name) in capsys.readouterr().err
        assert (tmp_path / name).read_bytes() == content


def test_out_replaces_an_empty_file(tmp_path):
    (tmp_path / "log.csv").touch()
    assert main([*SIMULATE, str(tmp_path / "log.csv")]) == 0


def test_a_locked_file_gets_a_message_and_stays_whole(tmp_path, monkeypatch, capsys):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    shutil.copy(FILES / "clean.csv", tmp_path / "log.csv")
    log = rb.read_log(tmp_path / "log.csv")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(rb.InputError, match=r"log\.csv: Access is denied"):
        log.save(tmp_path / "log.csv")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [(FILES / "clean.csv").read_bytes()]


@pytest.mark.slow
def test_piped_output_under_a_windows_code_page(foreign_log):
    def output(*more):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        words = [*COMMAND, "inspect", foreign_log, *more]
        return subprocess.run(words, env=environment, capture_output=True, check=True).stdout

    assert list(json.loads(output("--json").decode("utf-8"))["arms"]) == ["none", "gå 歩く 🚶"]
    assert "-outcome" in output().decode("cp1252")


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_a_command_quietly(unbuffered, foreign_log):
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(
        [*COMMAND, "inspect", foreign_log], stdout=writer, stderr=subprocess.PIPE, env=environment
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{a=" * 3000 + "1" + "}" * 3000,
        "[model" + ".a" * 900 + "]",
        "a = " + "9" * 5000,
    ],
    ids=["lists", "tables", "dotted keys", "digits"],
)
def test_absurd_toml_gets_a_message(text, tmp_path):
    (tmp_path / "odd.toml").write_text(text)
    with pytest.raises(rb.InputError, match=r"odd\.toml") as caught:
        rb.read_log(FILES / "clean.csv", adapter=tmp_path / "odd.toml")
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize(
    ("advice", "for_python"),
    [
        ("Try longer chains: --draws 2000 --tune 2000.", "Try longer chains: draws=2000, tune=2000."),
        ("Try smaller steps (--target-accept 0.95).", "Try smaller steps (target_accept=0.95)."),
        ("Name it with --available (available= in Python).", "Name it with available=."),
        ('Use --trend, or options={"trend": True}.', 'Use options={"trend": True}.'),
        ("Run: dask worker ADDRESS --nthreads 1", "Run: dask worker ADDRESS --nthreads 1"),
    ],
)
def test_flags_can_be_given_as_keywords(advice, for_python):
    assert in_python(advice) == for_python
