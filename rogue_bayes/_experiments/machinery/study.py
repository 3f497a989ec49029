"""One run of an experiment: how it gets its replications, and what it hands back to be written.

A study has one or more parts, such as one for each world. A part repeats a task, `task(index, seed)`, on
local processes or a cluster. Each result passes through JSON and a checkpoint, so it is a plain dict.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rogue_bayes._core.display import Table
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.seeds import stream
from rogue_bayes._priors.priors import Priors
from rogue_bayes._replication.runner import Runner
from rogue_bayes._replication.work import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure


type Result = dict[str, Any]


@dataclass(frozen=True)
class StudyOutput:
    """What an experiment found."""

    results: Result  # for results.json. It may hold an `Estimate`, or a list of them, at any depth.
    tables: Sequence[Table]  # for table.md
    figures: Mapping[str, "Figure"]  # by the stem of each one's file
    notes: Sequence[Finding] = ()  # for both files


@dataclass
class Study:
    """The settings of one run, and its account of what failed or did not converge in each part."""

    runner: Runner
    out: Path  # the folder, which also holds the checkpoints
    seed: int
    replications: int
    priors: Priors | None = None  # the user's, for an experiment that can draw its people from them
    accounts: dict[str, Result] = field(default_factory=dict)

    def run(self, part: str, task: Task, count: int | None = None) -> list[Result]:
        """The finished replications of one part, which has its own seed and checkpoint."""
        return self.run_batches(part, task, count or self.replications, size=1)

    def run_batches(self, part: str, task: Task, trials: int, size: int) -> list[Result]:
        """The same, for a task that runs `size` trials at once and returns {"trials": [...]}.

        Batches are always full, and the last one's surplus is dropped. So a trial's result does not depend on
        how many were asked for.
        """
        replications = self.runner.replicate(
            task,
            math.ceil(trials / size),
            seed=int(stream(self.seed, part).integers(2**31)),
            checkpoint=self.out / "checkpoints" / f"{part}.json",
            label=part if size == 1 else f"{part}, in batches of {size}",
        )
        finished: list[Result] = []
        for index, result in enumerate(replications.results):
            if result is not None:  # a batch that failed has none
                batch = result.get("trials", [result])
                finished += batch[: trials - index * size]
        self.accounts[part] = replications.to_dict() | {
            "replications": trials,
            "finished": len(finished),
            "failed": trials - len(finished),
            "batch_size": size,
        }
        if len(finished) < 2:
            raise InputError(f"{part} needs two finished replications for a standard error. {replications}")
        return finished


def seeds(seed: int, count: int) -> list[int]:
    """Independent seeds for the stages of one replication."""
    return stream(seed, "steps").integers(2**31, size=count).tolist()
