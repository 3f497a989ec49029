"""What is written for the command line also suits a Python program."""

import io
import sys

import pytest
from log_samples import FILES, one_person

import rogue_bayes as rb
from rogue_bayes._cli.main import _show_warning


def test_a_warning_names_a_keyword_in_python_and_a_flag_in_a_command(capsys):
    path = FILES / "sending_prob.csv"
    with pytest.warns(rb.RogueWarning, match="probability_of=") as caught:
        rb.wcls(rb.read_log(path, probability="rand_prob"))
    assert not any("--" in str(each.message) for each in caught)
    _show_warning(caught[0].message)
    assert "--probability-of" in capsys.readouterr().err


def test_a_result_prints_under_a_windows_code_page(monkeypatch):
    log = rb.read_log(one_person(outcome=[3, 5]), adapter={"outcome": {"lower_is_better": True}})
    pipe = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe, encoding="cp1252"))
    print(log, flush=True)
    assert b"-outcome" in pipe.getvalue()
