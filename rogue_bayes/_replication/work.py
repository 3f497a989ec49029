"""One replication, as every kind of worker runs it."""

import json
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from rogue_bayes._core.errors import InputError

type Task = Callable[[int, int], dict[str, Any]]


class Job(NamedTuple):
    replication: int
    seed: int


@dataclass(frozen=True)
class Failure:
    """A replication with no result. `task(index, seed)` repeats it."""

    index: int
    seed: int
    error: str
    traceback: str = ""


type Outcome = dict[str, Any] | Failure


def attempt(task: Task, job: Job) -> Outcome:
    """The task's result as it would be read back from JSON, so that a resumed run equals a fresh one."""
    try:
        result = task(*job)
        if not isinstance(result, dict):
            raise TypeError(f"A replication must return a dict, not a {type(result).__name__}.")
        return json.loads(json.dumps(result, allow_nan=False, default=_from_numpy))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # also SystemExit, and a panic in the sampler's Rust code
        return Failure(*job, f"{type(error).__name__}: {error}", traceback.format_exc())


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
    return attempt(lambda index, seed: cloudpickle.loads(packed)(index, seed), job)


def _from_numpy(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"A replication's result must be JSON, and it holds a {type(value).__name__}.")
