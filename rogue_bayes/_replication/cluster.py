"""Replications on a Dask distributed cluster. Start its workers with `--nthreads 1`."""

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
from rogue_bayes._replication.work import Failure, Job, Outcome, Task, attempt_packed, pack

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 600.0  # long enough for a batch queue to start some
_RELEASE = "rogue_bayes._core.version:__version__"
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
        self._checked: set[str] = set()
        try:
            # Only a function of the standard library can be asked of a process that may lack this package.
            self._client.run_on_scheduler(pkgutil.resolve_name, _RELEASE)
        except ImportError as error:
            self.close()
            raise _lacks_package(f"scheduler at {address}", error) from error
        if max(self._client.nthreads().values(), default=1) > 1:
            warn(
                "A Dask worker runs one replication at a time, so its other threads will idle. Start workers "
                "with: dask worker ADDRESS --nworkers CORES --nthreads 1"
            )
        self._progress = progress
        self._killed_worker = distributed.KilledWorker

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        packed, unfinished, suspects = pack(task), set(jobs), []
        try:
            for job, outcome in self._outcomes(packed, jobs):
                if isinstance(outcome, self._killed_worker):
                    suspects.append(job)
                else:
                    unfinished.remove(job)
                    yield job, _as_outcome(job, outcome)
            # Dask blames every job that a dead worker held. Run alone, only the guilty fail again.
            for suspect in suspects:
                for job, outcome in self._outcomes(packed, [suspect]):
                    unfinished.remove(job)
                    yield job, _as_outcome(job, outcome)
        except OSError as error:
            for job in sorted(unfinished):
                yield job, Failure(*job, f"The cluster was lost: {error}")

    def close(self) -> None:
        self._client.close()

    def _outcomes(self, packed: bytes, jobs: Sequence[Job]) -> Generator[tuple[Job, Any]]:
        """Each job's outcome, or Dask's exception. Only a few jobs per worker are submitted at a time."""
        waiting, left = iter(jobs), len(jobs)
        running: dict[Any, Job] = {}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while left:
                room = max(0, 4 * self._wait_for_workers() - len(running))
                for job in itertools.islice(waiting, room):
                    future = self._client.submit(_on_worker, packed, job, __version__, pure=False)
                    running[future] = job
                    future.add_done_callback(done.put)
                try:
                    future = done.get(timeout=1)
                except queue.Empty:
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
        started, told = time.monotonic(), False
        while self._client.status == "running":
            if workers := set(self._client.nthreads()):
                self._require_package(workers - self._checked)
                return len(workers)
            if time.monotonic() - started > _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(f"it had no workers for {_SECONDS_WITHOUT_WORKERS:g} s.")
            say("The cluster has no workers. Waiting for one to join.", self._progress and not told)
            told = True
            time.sleep(0.2)
        raise ConnectionError("the scheduler closed the connection.")

    def _require_package(self, workers: set[str]) -> None:
        if workers:
            answers = self._client.run(
                pkgutil.resolve_name, _RELEASE, workers=list(workers), on_error="return"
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
        return Failure(*job, f"Dask could not finish it ({type(outcome).__name__}).", str(outcome))
    return outcome


def _on_worker(packed: bytes, job: Job, release: str) -> Outcome:
    if release != __version__:
        return Failure(*job, f"A worker has rogue-bayes {__version__}. Install {release} on every worker.")
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return attempt_packed(packed, job)
