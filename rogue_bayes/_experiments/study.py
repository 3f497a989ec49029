"""What every experiment shares: its replications, Monte Carlo errors, and the files that it writes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.errors import InputError, RogueWarning
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._priors.file import Priors
from rogue_bayes._replication.runner import Runner
from rogue_bayes._replication.work import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rogue_bayes._fitting.result import Fit

type Result = dict[str, Any]
type Estimate = dict[str, Any]  # "mean" and "se"

# For studies of thousands of fits. Most fall short of the convergence thresholds, and are counted.
SHORT_CHAINS = {"chains": 2, "tune": 250, "draws": 500, "retry": False}


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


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


def quiet_fit(log: TrialLog, seed: int, **options: Any) -> "Fit":
    """A fit on one core with no warnings. The caller records whether it converged."""
    from rogue_bayes._fitting.run import fit  # the paper's experiments need no PyMC

    with warnings.catch_warnings(action="ignore", category=RogueWarning):
        return fit(log, seed=seed, cores=1, progress=False, **options)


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


def convergence(fits: Sequence[Result]) -> Result:
    """How far short of the thresholds some fits fell, from the "diagnostics" that each recorded."""
    rhat, ess, divergences = (
        np.array([fit["diagnostics"][key] for fit in fits])
        for key in ("max_rhat", "min_ess_bulk", "divergences")
    )
    return {
        "fits": len(fits),
        "unconverged": sum(not fit["converged"] for fit in fits),
        "median_max_rhat": float(np.median(rhat)),
        "median_min_ess_bulk": float(np.median(ess)),
        "rhat_above_1.05": int(np.sum(rhat > 1.05)),
        "with_divergences": int(np.count_nonzero(divergences)),
    }


def convergence_note(sampler: Result, found: Result) -> str:
    return (
        f"Each fit has {sampler['chains']} chains of {sampler['tune']:,} + {sampler['draws']:,} draws "
        f"and no retry. {found['unconverged']:,} of {found['fits']:,} fall short of the convergence "
        f"thresholds. In the median fit the worst R-hat is {found['median_max_rhat']:.3f} "
        "and the least bulk ESS is "
        f"{found['median_min_ess_bulk']:.0f}. {found['rhat_above_1.05']:,} have an R-hat above 1.05, and "
        f"{found['with_divergences']:,} have a divergence."
    )
