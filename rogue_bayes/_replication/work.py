"""One replication, as every kind of worker runs it.

A *task* is a function `task(index, seed)` that returns a dict. A *job* is the index and seed of one call. Its
*outcome* is that dict or a `Failure`, so an error in one replication never ends a run.
"""

import json
import traceback
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import cloudpickle

from rogue_bayes._core.errors import InputError

type Task = Callable[[int, int], dict[str, Any]]


class Job(NamedTuple):
    replication: int  # its index in the run
    seed: int


@dataclass(frozen=True)
class Failure:
    """A replication with no result. `task(index, seed)` repeats it."""

    index: int
    seed: int
    error: str
    traceback: str = ""


type Outcome = dict[str, Any] | Failure


class Backend(Protocol):
    """Where the work is done."""

    def run(self, task: Task, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        """Yield every job once with its outcome, in any order. Closing the generator abandons the rest."""

    def close(self) -> None:
        """Release any processes or connection."""


def failure_of(job: Job, error: str, traceback: str = "") -> Failure:
    return Failure(index=job.replication, seed=job.seed, error=error, traceback=traceback)


def attempt(task: Task, job: Job) -> Outcome:
    """The task's result as it would be read back from JSON, so that a resumed run equals a fresh one."""
    try:
        result = task(job.replication, job.seed)
        if not isinstance(result, dict):
            raise TypeError(f"A replication must return a dict, not a {type(result).__name__}.")
        return json.loads(json.dumps(result, allow_nan=False, default=_from_numpy))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # also SystemExit, and a panic in the sampler's Rust code
        return failure_of(job, f"{type(error).__name__}: {error}", traceback.format_exc())


def pack(task: Task) -> bytes:
    """The task as bytes. A function from a script or a notebook goes along by value."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"The task cannot be sent to other processes ({error}). Give it plain settings, or use workers=1."
        ) from error


def attempt_packed(packed: bytes, job: Job) -> Outcome:
    """As `attempt`, for a task that this run packed. A worker that cannot import it reports a failure."""

    def unpack_and_call(index: int, seed: int) -> dict[str, Any]:
        task = cloudpickle.loads(packed)
        return task(index, seed)

    return attempt(unpack_and_call, job)


def _from_numpy(value: Any) -> Any:
    """What `json.dumps` writes for an array or a NumPy number."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"A replication's result must be JSON, and it holds a {type(value).__name__}.")
