"""The `Runner`'s backend on a Dask distributed cluster, whose workers should have `--nthreads 1`.

It takes a task and its jobs, and yields every job with its result or its failure (see `work.py`). Workers may
join, leave or die during a run. If the whole cluster is lost, the jobs that remain become failures.
"""

import itertools
import pkgutil
import queue
import threading
import time
from collections.abc import Generator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.progress import say
from rogue_bayes._core.version import __version__
from rogue_bayes._replication.work import Job, Outcome, Task, attempt_packed, failure_of, pack
from rogue_bayes._wording import planning as words

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 600.0  # long enough for a batch queue to start some
_SECONDS_BETWEEN_LOOKS = 0.2  # for a worker, while there is none
_JOBS_PER_WORKER = 4  # submitted at a time: enough to keep it busy, and few to cancel
# Resolving this name tests whether another process can import the package. `pkgutil` does it, because only a
# function of the standard library can be asked of a process that may lack ours.
_NAME_IN_PACKAGE = "rogue_bayes._core.version:__version__"
_ONE_AT_A_TIME = threading.Lock()  # a compiled model is not safe to share between a worker's threads


class Cluster:
    """A connection to a scheduler. Dask itself moves a dead worker's replications to the other workers."""

    def __init__(self, address: str, progress: bool) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "Running on a scheduler needs Dask. Install it with: pip install 'rogue-bayes[dask]'"
            ) from error
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
                "`dask scheduler` printed, such as tcp://HOST:8786."
            ) from error
        self._checked: set[str] = set()  # the addresses of the workers that are known to have the package
        try:
            self._client.run_on_scheduler(pkgutil.resolve_name, _NAME_IN_PACKAGE)
        except ImportError as error:
            self.close()
            raise _lacks_package(f"scheduler at {address}", error) from error
        if max(self._client.nthreads().values(), default=1) > 1:
            warn(words.dask_threads_idle())
        self._progress = progress
        self._killed_worker = distributed.KilledWorker

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        packed = pack(task)
        unfinished = set(jobs)
        on_dead_workers = []
        try:
            for job, outcome in self._outcomes(packed, jobs):
                if isinstance(outcome, self._killed_worker):
                    on_dead_workers.append(job)
                else:
                    unfinished.remove(job)
                    yield job, _as_outcome(job, outcome)
            # Dask blames every job that a dead worker held. Run alone, only one that kills it fails again.
            for suspect in on_dead_workers:
                for job, outcome in self._outcomes(packed, [suspect]):
                    unfinished.remove(job)
                    yield job, _as_outcome(job, outcome)
        except OSError as error:
            for job in sorted(unfinished):
                yield job, failure_of(job, f"The cluster was lost: {error}")

    def close(self) -> None:
        self._client.close()

    def _outcomes(self, packed: bytes, jobs: Sequence[Job]) -> Generator[tuple[Job, Any]]:
        """Each job's outcome, or Dask's exception. Only a few jobs per worker are submitted at a time."""
        waiting = iter(jobs)
        left = len(jobs)
        running: dict[Any, Job] = {}  # by Dask's future
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while left:
                workers = self._wait_for_workers()
                room = max(0, _JOBS_PER_WORKER * workers - len(running))
                for job in itertools.islice(waiting, room):
                    future = self._client.submit(_on_worker, packed, job, __version__, pure=False)
                    running[future] = job
                    future.add_done_callback(done.put)
                try:
                    future = done.get(timeout=1)
                except queue.Empty:  # go round, to see whether there are still workers
                    continue
                try:
                    outcome = future.result(timeout=_CONNECT_SECONDS)
                except TimeoutError:  # the worker died with the result, and Dask is computing it again
                    future.add_done_callback(done.put)
                    continue
                except Exception as error:
                    outcome = error
                left -= 1
                yield running.pop(future), outcome
        finally:
            for future in running:
                future.release()

    def _wait_for_workers(self) -> int:
        """How many workers there are, once there is one. It raises ConnectionError if none will come."""
        started = time.monotonic()
        told = False
        while self._client.status == "running":
            workers = set(self._client.nthreads())
            if workers:
                self._require_package(workers - self._checked)
                return len(workers)
            if time.monotonic() - started > _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(f"it had no workers for {_SECONDS_WITHOUT_WORKERS:g} s.")
            if not told:
                say("The cluster has no workers. Waiting for one to join.", self._progress)
                told = True
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        raise ConnectionError("the scheduler closed the connection.")

    def _require_package(self, workers: set[str]) -> None:
        if not workers:
            return
        answers = self._client.run(
            pkgutil.resolve_name, _NAME_IN_PACKAGE, workers=list(workers), on_error="return"
        )
        for address, answer in answers.items():
            if isinstance(answer, ImportError):
                raise _lacks_package(f"worker at {address}", answer)
        self._checked |= workers


def _lacks_package(who: str, error: ImportError) -> InputError:
    return InputError(
        f"The Dask {who} cannot import rogue-bayes ({error}). Install rogue-bayes {__version__} for the "
        "scheduler and for every worker, and start them again."
    )


def _as_outcome(job: Job, outcome: Outcome | Exception) -> Outcome:
    if isinstance(outcome, Exception):
        return failure_of(job, f"Dask could not finish it ({type(outcome).__name__}).", str(outcome))
    return outcome


def _on_worker(packed: bytes, job: Job, release: str) -> Outcome:
    """What a worker runs. `release` is the client's, since another could give other numbers for a seed."""
    if release != __version__:
        return failure_of(job, f"A worker has rogue-bayes {__version__}. Install {release} on every worker.")
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return attempt_packed(packed, job)
