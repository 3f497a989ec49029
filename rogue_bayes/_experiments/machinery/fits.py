"""Fitting inside an experiment, and the account of how well those fits converged.

A study makes up to thousands of fits, so its chains are short, and most fall below the thresholds that a
user's fit must meet. None is dropped or retried. Each records its diagnostics, and a note reports them.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.errors import RogueWarning
from rogue_bayes._core.findings import Finding
from rogue_bayes._experiments.machinery.study import Result
from rogue_bayes._fitting.result import Fit
from rogue_bayes._fitting.run import fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._wording import simulation as words

SHORT_CHAINS = {"chains": 2, "tune": 250, "draws": 500, "retry": False}
_HIGH_RHAT = 1.05  # chains that disagree, and are not merely short
_WITH_HIGH_RHAT = f"rhat_above_{_HIGH_RHAT}"


def quiet_fit(log: TrialLog, seed: int, **options: Any) -> Fit:
    """A fit on one core with no warnings. The caller keeps its `convergence_record`."""
    with warnings.catch_warnings(action="ignore", category=RogueWarning):
        return fit(log, seed=seed, cores=1, progress=False, **options)


def convergence_record(fitted: Fit) -> Result:
    """What a replication's result must hold about its fit."""
    return {"converged": fitted.converged, "diagnostics": vars(fitted.diagnostics)}


def convergence_summary(records: Sequence[Result]) -> Result:
    """How far short of the thresholds some fits fell, from each one's `convergence_record`."""
    rhat = np.array([record["diagnostics"]["max_rhat"] for record in records])
    ess = np.array([record["diagnostics"]["min_ess_bulk"] for record in records])
    return {
        "fits": len(records),
        "unconverged": sum(not record["converged"] for record in records),
        "median_max_rhat": float(np.median(rhat)),
        "median_min_ess_bulk": float(np.median(ess)),
        _WITH_HIGH_RHAT: int(np.sum(rhat > _HIGH_RHAT)),
        "with_divergences": sum(record["diagnostics"]["divergences"] != 0 for record in records),
    }


def convergence_note(sampler: Result, summary: Result) -> Finding:
    """From the sampler's settings and a `convergence_summary`."""
    return words.convergence_of_many_fits(
        chains=sampler["chains"],
        tune=sampler["tune"],
        draws=sampler["draws"],
        fits=summary["fits"],
        unconverged=summary["unconverged"],
        median_max_rhat=summary["median_max_rhat"],
        median_min_ess_bulk=summary["median_min_ess_bulk"],
        with_high_rhat=summary[_WITH_HIGH_RHAT],
        high_rhat=_HIGH_RHAT,
        with_divergences=summary["with_divergences"],
    )
