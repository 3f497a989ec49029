"""The second process saves time, and changes no result, error or warning."""

import os
import sys
import time
import warnings
from functools import partial

import psutil
import pytest

from rogue_bayes._core import second_process as module
from rogue_bayes._core.second_process import begin, second_process


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "usable_cores", lambda: 2)


def test_jobs_run_in_another_process_which_ends_with_the_block():
    with second_process():
        begin(partial(print, "not a result"))
        other = begin(os.getpid)()
        begin(partial(time.sleep, 600))
    assert other != os.getpid()
    assert not psutil.pid_exists(other)
    assert begin(os.getpid)() == os.getpid()


def test_an_error_is_raised_here_and_later_jobs_are_still_done():
    with second_process():
        failing = begin(partial(int, "one"))
        later = begin(partial(int, "2"))
        with pytest.raises(ValueError, match="one"):
            failing()
        assert later() == 2


def test_a_warning_is_given_here():
    with second_process(), pytest.warns(UserWarning, match="careful"):
        begin(partial(warnings.warn, "careful"))()


def test_with_one_core_or_no_interpreter_the_work_is_done_here(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(tmp_path / "absent"))
        with second_process():
            assert begin(os.getpid)() == os.getpid()
    monkeypatch.setattr(module, "usable_cores", lambda: 1)
    with second_process():
        assert begin(os.getpid)() == os.getpid()
