"""Stopping cleanly on Ctrl-C, and on the SIGTERM with which a scheduler or a container ends a job.

Python runs signal handlers only in its main thread, so elsewhere these blocks change nothing.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

TERMINATED = 128 + signal.SIGTERM  # the exit status, as a shell would report it
# What each signal does in a program that has no handler of its own.
USUAL_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
SECONDS_BEFORE_REPEATING = 0.05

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
def stopping_cleanly() -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt and SIGTERM raises SystemExit, so that clean-ups run.

    That holds even if the signal comes inside a library which turns it into an error of its own, or in a
    callback from C, where Python would print it and carry on. A program's own handlers are left in place.
    """
    stops: dict[int, BaseException] = {}
    usual_hook = sys.unraisablehook

    def stop(number: int, frame: Any) -> None:
        stops[number] = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(TERMINATED)
        raise stops[number]

    def repeat_if_lost(lost: Any) -> None:
        for number, raised in stops.items():
            if lost.exc_value is raised:
                threading.Timer(SECONDS_BEFORE_REPEATING, _thread.interrupt_main, [number]).start()
                return
        usual_hook(lost)

    with ExitStack() as stack:
        for number, usual in USUAL_HANDLERS.items():
            if signal.getsignal(number) == usual:
                stack.enter_context(handling(number, stop))
        if threading.current_thread() is threading.main_thread():
            sys.unraisablehook = repeat_if_lost
            stack.callback(setattr, sys, "unraisablehook", usual_hook)
        try:
            yield
        except Exception:
            if not stops:
                raise
            raise next(iter(stops.values())) from None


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
