"""Fitting inside an experiment, and the account of how well those fits converged."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.errors import RogueWarning
from rogue_bayes._experiments.study import Result
from rogue_bayes._fitting.result import Fit
from rogue_bayes._fitting.run import fit
from rogue_bayes._logs.trial_log import TrialLog

# For studies of thousands of fits. Most fall short of the convergence thresholds, and are counted.
SHORT_CHAINS = {"chains": 2, "tune": 250, "draws": 500, "retry": False}


def quiet_fit(log: TrialLog, seed: int, **options: Any) -> Fit:
    """A fit on one core with no warnings. The caller records whether it converged."""
    with warnings.catch_warnings(action="ignore", category=RogueWarning):
        return fit(log, seed=seed, cores=1, progress=False, **options)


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
        f"and the least bulk ESS is {found['median_min_ess_bulk']:.0f}. {found['rhat_above_1.05']:,} have an "
        f"R-hat above 1.05, and {found['with_divergences']:,} have a divergence."
    )
