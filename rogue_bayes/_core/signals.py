"""Stopping cleanly on Ctrl-C, and on the SIGTERM with which a scheduler or a container ends a job.

Python runs signal handlers only in its main thread, so elsewhere these blocks change nothing.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

TERMINATED = 128 + signal.SIGTERM  # the exit status, as a shell would report it

type Handler = Callable[[int, Any], Any]


@contextmanager
def handling(number: int, handler: Handler) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)


@contextmanager
def exiting_on_termination() -> Iterator[None]:
    """SIGTERM raises SystemExit, so that clean-ups run. A program's own handler is left in place."""
    kills_at_once = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with handling(signal.SIGTERM, lambda *_: sys.exit(TERMINATED)) if kills_at_once else nullcontext():
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the end of a short step that must not be left half done."""
    with _deferred(signal.SIGINT), _deferred(signal.SIGTERM):
        yield


@contextmanager
def _deferred(number: int) -> Iterator[None]:
    handler = signal.getsignal(number)
    if not callable(handler):  # it is ignored, or is the system's to act on
        yield
        return
    arrivals = []
    try:
        with handling(number, lambda *arrival: arrivals.append(arrival)):
            yield
    finally:
        if arrivals:
            handler(*arrivals[0])
