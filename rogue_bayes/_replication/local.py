"""The `Runner`'s backends on this machine: this process itself, or long-lived worker processes.

Each takes a task and its jobs, and yields every job with its result or its failure (see `work.py`).
"""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from rogue_bayes._replication.work import Job, Outcome, Task, attempt, attempt_packed, failure_of, pack

_SECONDS_BETWEEN_WAKINGS = 0.5  # in a wait with no timeout, Windows would not deliver Ctrl-C
# The workers fill the cores between them, so the numerical libraries in each get one thread.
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
        self._executors: dict[int, ProcessPoolExecutor] = {}  # by the worker's number

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        """A job whose worker dies gets one more try, since the worker may have been killed from outside."""
        packed = pack(task)
        waiting = deque(jobs)
        idle_workers = list(reversed(range(self._workers)))  # taken from the end, so worker 0 is used first
        running: dict[Future[Outcome], tuple[int, Job]] = {}
        retried: set[Job] = set()
        try:
            while waiting or running:
                while waiting and idle_workers:
                    worker = idle_workers.pop()
                    job = waiting.popleft()
                    running[self._submit(worker, packed, job)] = (worker, job)
                for future in wait(running, _SECONDS_BETWEEN_WAKINGS, return_when=FIRST_COMPLETED).done:
                    worker, job = running.pop(future)
                    idle_workers.append(worker)
                    death = future.exception()  # the task's own errors come back as results
                    if death is None:
                        yield job, future.result()
                    elif job in retried:
                        yield job, failure_of(job, "Its worker process died, twice.", str(death))
                    else:
                        retried.add(job)
                        waiting.appendleft(job)
        finally:
            if running:  # the run was abandoned, and only killing a worker stops its job
                self.close()

    def close(self) -> None:
        while self._executors:
            _, executor = self._executors.popitem()
            executor.shutdown(kill_workers=True)

    def _submit(self, worker: int, packed: bytes, job: Job) -> Future[Outcome]:
        """Give a job to a worker, whose process is started if it is new or has died."""
        if worker in self._executors:
            try:
                return self._executors[worker].submit(attempt_packed, packed, job)
            except BrokenProcessPool:
                self._executors.pop(worker).shutdown(kill_workers=True)
        self._executors[worker] = ProcessPoolExecutor(
            max_workers=1, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._executors[worker].submit(attempt_packed, packed, job)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, which ends its workers, and do not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """On POSIX, a process whose parent has died is given another."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
