"""The one runner for everything that is repeated: experiments, and simulated designs.

A replication is one call of `task(index, seed)`. The runner derives each seed, leaves out the replications
that a checkpoint already holds, and hands the rest to a backend: this process, local workers, or Dask.
"""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

import joblib

from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.progress import Progress, say
from rogue_bayes._core.seeds import stream
from rogue_bayes._replication.checkpoint import Checkpoint
from rogue_bayes._replication.cluster import Cluster
from rogue_bayes._replication.local import InProcess, Processes
from rogue_bayes._replication.work import Backend, Failure, Job, Task
from rogue_bayes._wording import planning as words


@dataclass(frozen=True)
class Replications:
    """Every replication of a run: `results[index]` is None exactly where `failures` has that index."""

    seed: int
    results: tuple[dict[str, Any] | None, ...]
    failures: tuple[Failure, ...]

    @property
    def count(self) -> int:
        """How many were asked for, whether or not they finished."""
        return len(self.results)

    @property
    def finished(self) -> list[dict[str, Any]]:
        """The results that exist, in order, the unconverged among them."""
        return [result for result in self.results if result is not None]

    @property
    def unconverged(self) -> tuple[int, ...]:
        """The indices whose result says "converged": false."""
        return tuple(
            index for index, result in enumerate(self.results) if result and not result.get("converged", True)
        )

    def to_dict(self) -> dict[str, Any]:
        """The account of the run, to store beside whatever is computed from its results."""
        return {
            "seed": self.seed,
            "replications": self.count,
            "finished": len(self.finished),
            "failed": len(self.failures),
            "unconverged": len(self.unconverged),
            "unconverged_indices": list(self.unconverged),
            # Tracebacks stay out of what may be published, since they hold the user's paths.
            "failures": [
                {"index": failure.index, "seed": failure.seed, "error": failure.error}
                for failure in self.failures
            ],
        }

    def account(self, label: str | None = None) -> Finding:
        """How many finished and failed, with the commonest errors."""
        return words.replications_account(
            count=self.count,
            finished=len(self.finished),
            unconverged=len(self.unconverged),
            errors=Counter(failure.error for failure in self.failures).most_common(),
            label=label,
        )

    def __str__(self) -> str:
        return str(self.account())


class Runner:
    """Workers that last for several runs, so that each compiles a model once. Use it in a `with` block.

    Args:
        workers: Local processes, each with one BLAS thread; by default one for each core. With 1 the work is
            done in this process, which a crash then ends.
        scheduler: The address of a Dask scheduler, in place of local processes. Needs the `dask` extra, and
            this release on every worker. A cluster that is lost fails the replications that remain.
        progress: Whether to show progress on standard error.
    """

    def __init__(
        self, *, workers: int | None = None, scheduler: str | None = None, progress: bool = True
    ) -> None:
        self._progress = progress
        self._backend = _backend_for(workers, scheduler, progress)

    def replicate(
        self,
        task: Task,
        count: int,
        *,
        seed: int,
        checkpoint: PathLike | None = None,
        label: str = "Replications",
    ) -> Replications:
        """Call `task(index, seed)` for `count` replications, and account for every one.

        A replication's seed depends on the run's seed and its index alone, so the results do not depend on
        the workers, on the order of work, or on interruptions. One that raises, returns something that is not
        strict JSON (use None for NaN), or keeps killing its worker is a `Failure`. One whose result has
        "converged": false is kept and counted. Either kind also gives a `RogueWarning`.

        Args:
            task: A top-level function, with its settings bound by `functools.partial`, that returns a dict.
            count: The number of replications.
            seed: The run's seed.
            checkpoint: A JSON file that keeps the results as they come. A later run with the same task,
                settings and seed does only what is missing or failed, and may ask for more. Other settings
                are refused.
            label: What the progress line calls the work.
        """
        count = whole_number("The number of replications", count, 1)
        seed = whole_number("seed", seed)
        store = Checkpoint(checkpoint, task, seed)
        missing = [index for index in range(count) if index not in store.results]
        jobs = [Job(index, replication_seed(seed, index)) for index in missing]
        done = count - len(jobs)
        if done:
            say(f"{label}: {done:,} of {count:,} are already in {checkpoint}.", self._progress)

        failures: list[Failure] = []
        try:
            with (
                Progress(label, count, self._progress) as counter,
                closing(self._backend.run(task, jobs)) as outcomes,
            ):
                for job, outcome in outcomes:
                    if isinstance(outcome, Failure):
                        # The first is told at once, so that a long run in which all fail can be stopped.
                        if not failures:
                            say(f"{label}: number {outcome.index} failed. {outcome.error}", self._progress)
                        failures.append(outcome)
                    else:
                        store.add(job.replication, outcome)
                    done += 1
                    counter.update(done)
        finally:
            store.save()

        replications = Replications(
            seed,
            results=tuple(store.results.get(index) for index in range(count)),
            failures=tuple(sorted(failures, key=lambda failure: failure.index)),
        )
        if replications.failures or replications.unconverged:
            warn(replications.account(label))
        return replications

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._backend.close()


def _backend_for(workers: int | None, scheduler: str | None, progress: bool) -> Backend:
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own workers.")
        return Cluster(scheduler, progress)
    workers = joblib.cpu_count() if workers is None else whole_number("workers", workers, 1)
    return InProcess() if workers == 1 else Processes(workers)


def replication_seed(seed: int, index: int) -> int:
    """53 bits: wide enough that replications do not collide, and still exact in any JSON reader."""
    return int(stream(seed, "replication", index).integers(2**53))
