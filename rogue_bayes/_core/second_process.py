"""A second Python process, for work that threads cannot share, such as compiling or drawing.

It only ever saves time. Where there is none, or anything goes wrong in it, the work is done here when its
result is asked for, so errors and warnings reach the user in the usual way.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from rogue_bayes._core.signals import signals_deferred
from rogue_bayes._core.threads import usable_cores

type Job = Callable[[], Any]

_hand_over: ContextVar[Callable[[Job], Future[Any]] | None] = ContextVar("hand_over", default=None)


def begin[Result](job: Callable[[], Result]) -> Callable[[], Result]:
    """Start a job in the second process, if there is one, and return a function that gives its result.

    The job is a module's function, or a `partial` of one. Jobs are done in the order given.
    """
    hand_over = _hand_over.get()
    if hand_over is None:
        return job
    answer = hand_over(job)
    return lambda: job() if answer.exception() else answer.result()


@contextmanager
def second_process() -> Iterator[None]:
    """Give `begin` a process to use in this block, if there is a core for it. It ends with the block."""
    with ExitStack() as at_end:
        if usable_cores() > 1:
            with suppress(OSError), signals_deferred():
                _start(at_end)
        yield


def _start(at_end: ExitStack) -> None:
    # It will be killed, so it cannot remove its own temporary files.
    scratch = at_end.enter_context(tempfile.TemporaryDirectory(prefix="rogue-bayes-"))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": scratch},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    jobs, results = process.stdin, process.stdout
    assert jobs and results

    def ask(job: Job) -> Any:
        jobs.write(pickle.dumps(job))
        jobs.flush()
        return pickle.load(results)

    waiter = ThreadPoolExecutor(1)  # so that the caller need not wait on the pipes

    def stop() -> None:
        process.kill()
        waiter.shutdown(cancel_futures=True)
        process.communicate()  # closes the pipes

    at_end.callback(stop)
    at_end.callback(_hand_over.reset, _hand_over.set(lambda job: waiter.submit(ask, job)))


def _serve() -> None:
    """The second process: do each job that comes, until one fails or the first process has gone."""
    gc.disable()  # it is short-lived
    results = sys.stdout.buffer
    sys.stdout = sys.stderr  # so that nothing printed is taken for a result
    while True:
        job = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True) as unseen:
            result = job()
        if unseen:
            return
        results.write(pickle.dumps(result))
        results.flush()


if __name__ == "__main__":
    _serve()
