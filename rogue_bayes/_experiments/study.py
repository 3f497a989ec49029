"""What every experiment shares: its replications, Monte Carlo errors, and the files that it writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.display import Table
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.seeds import stream
from rogue_bayes._priors.file import Priors
from rogue_bayes._replication.runner import Runner
from rogue_bayes._replication.work import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure


type Result = dict[str, Any]
type Estimate = dict[str, Any]  # "mean" and "se"


@dataclass(frozen=True)
class Findings:
    results: Result
    tables: Sequence[Table]
    figures: Mapping[str, "Figure"]
    notes: Sequence[str] = ()


@dataclass
class Study:
    """One run of an experiment. `accounts` gathers what failed or did not converge in each part."""

    runner: Runner
    out: Path
    seed: int
    replications: int
    priors: Priors | None = None
    accounts: dict[str, Result] = field(default_factory=dict)

    def run(self, part: str, task: Task, count: int | None = None) -> list[Result]:
        """The finished replications of one part, which has its own seed and checkpoint."""
        return self.run_batches(part, task, count or self.replications, size=1)

    def run_batches(self, part: str, task: Task, trials: int, size: int) -> list[Result]:
        """The first `trials` results of a task that runs `size` at once, and returns {"trials": [...]}.

        Batches are always full, so a trial's result does not depend on how many were asked for.
        """
        done = self.runner.replicate(
            task,
            -(-trials // size),
            seed=int(stream(self.seed, part).integers(2**31)),
            checkpoint=self.out / "checkpoints" / f"{part}.json",
            label=part if size == 1 else f"{part}, in batches of {size}",
        )
        finished = [
            trial
            for index, result in enumerate(done.results)
            if result is not None
            for trial in result.get("trials", [result])[: trials - index * size]
        ]
        counts = {"replications": trials, "finished": len(finished), "failed": trials - len(finished)}
        self.accounts[part] = done.to_dict() | counts | {"batch_size": size}
        if len(finished) < 2:
            raise InputError(f"{part} needs two finished replications for a standard error. {done}")
        return finished


def seeds(seed: int, count: int) -> list[int]:
    return stream(seed, "steps").integers(2**31, size=count).tolist()


def estimate(values: ArrayLike) -> Estimate:
    """The mean over the first axis, which runs over independent replications, and its standard error."""
    array = np.asarray(values, dtype=float)
    se = array.std(axis=0, ddof=1) / np.sqrt(len(array))
    return {"mean": array.mean(axis=0).tolist(), "se": se.tolist()}


def rate(happened: ArrayLike) -> Estimate:
    """As `estimate`, for (replication, ...) events. Those of one replication may be correlated."""
    events = np.asarray(happened, dtype=float)
    return estimate(events.reshape(len(events), -1).mean(axis=1))


def shown(value: Estimate, digits: int = 3) -> str:
    return f"{value['mean']:.{digits}f} ± {value['se']:.{digits}f}".replace("-", "−")
