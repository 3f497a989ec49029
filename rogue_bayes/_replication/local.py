"""Replications on this machine: in this process, or in long-lived worker processes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from rogue_bayes._replication.work import Failure, Job, Outcome, Task, attempt, attempt_packed, pack

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class InProcess:
    """One replication after another, with one BLAS thread so that rounding matches a worker's."""

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        with threadpool_limits(1):
            for job in jobs:
                yield job, attempt(task, job)

    def close(self) -> None:
        """There is nothing to release."""


class Processes:
    """Fresh interpreters, started when first needed.

    They are loky's, which do not import the user's script, so it needs no __main__ guard. Each has an
    executor to itself and one job at a time: a death is then pinned on the right replication, and costs the
    other workers neither their work nor their compiled models.
    """

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executors: dict[int, ProcessPoolExecutor] = {}

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        packed, waiting = pack(task), deque(jobs)
        idle = list(reversed(range(self._workers)))
        running: dict[Future[Outcome], tuple[int, Job]] = {}
        retried: set[Job] = set()
        try:
            while waiting or running:
                while waiting and idle:
                    worker, job = idle.pop(), waiting.popleft()
                    running[self._submit(worker, packed, job)] = worker, job
                # Without a timeout, Windows would not deliver Ctrl-C.
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    worker, job = running.pop(future)
                    idle.append(worker)
                    if (error := future.exception()) is None:
                        yield job, future.result()
                    elif job in retried:
                        yield job, Failure(*job, "Its worker process died, twice.", str(error))
                    else:  # the worker may have been killed from outside
                        retried.add(job)
                        waiting.appendleft(job)
        finally:
            if running:
                self.close()

    def close(self) -> None:
        while self._executors:
            self._executors.popitem()[1].shutdown(kill_workers=True)

    def _submit(self, worker: int, packed: bytes, job: Job) -> Future[Outcome]:
        if worker in self._executors:
            try:
                return self._executors[worker].submit(attempt_packed, packed, job)
            except BrokenProcessPool:
                self._executors.pop(worker).shutdown(kill_workers=True)
        self._executors[worker] = ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._executors[worker].submit(attempt_packed, packed, job)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, which ends its workers, and do not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
