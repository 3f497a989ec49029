"""The paper's pooled test of the rested effect, on a trial log or a fit.

The paper is by Li, Mintz, Carpenter and Buman. The rested effect, θ_a − θ_0, is what arm a adds over the
baseline before any habituation. The test estimates the level θ in each *series*, which is one participant's
outcomes under one arm, and averages over participants. It takes as known the *dynamics*, by which use and
rest move the outcome. This file gets those from `known_dynamics.py`, has `pooled_estimator.py` do the
arithmetic, and says how far the result can be trusted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._analysis.known_dynamics import Dynamics, Fitted, fitted_dynamics, given_dynamics
from rogue_bayes._analysis.pooled_estimator import SeriesEstimates, pool, series_estimates
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.terms import regressors_at_rows
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, contrasts_by_arm
from rogue_bayes._randomization.probabilities import probabilities_vary
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.regressors import applies
from rogue_bayes._wording import analysis as words

_SEVERAL_SERIES = 5  # among fewer, it is no surprise that one gives most of the variance


@dataclass(frozen=True, repr=False)
class PooledTest(ContrastResult[Contrast]):
    """The paper's test of each arm's rested effect, θ_a − θ_0. Get one from `pooled_test`.

    Attributes:
        arms: Each active arm's result, which `result[arm]` also gives. It has the `estimate`, its `se`, a
            one-sided and unadjusted `p_value`, and `reject`, which says whether that is below `level`.
        baseline: The arm that the others are compared with.
        alpha: The chance of any false claim, over all the arms.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
        dynamics_fitted: Whether the dynamics came from a fit of the same log. If so, draw no conclusion.
        series_used: How many participants gave an estimate, by arm.
        series_without_estimator: How many had too few outcomes to give one, by arm.
    """

    dynamics_fitted: bool
    series_used: Mapping[str, int]
    series_without_estimator: Mapping[str, int]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON content: what cannot be estimated is None."""
        return super().to_dict() | {
            "dynamics_fitted": self.dynamics_fitted,
            "series_used": dict(self.series_used),
            "series_without_estimator": dict(self.series_without_estimator),
        }

    def _title(self) -> str:
        source = "fitted on this log" if self.dynamics_fitted else "supplied"
        return f"The paper's pooled test of the rested effect against {self.baseline}, dynamics {source}"


def pooled_test(
    log: TrialLog | Fitted,
    *,
    A: Any = None,
    B: Any = None,
    K: Any = None,
    sigma: Any = None,
    C: Any = 1,
    D: Any = 1,
    alpha: float = 0.05,
) -> PooledTest:
    """The paper's test of whether each arm's rested effect is above zero, for dynamics that are known.

    It is from Li, Mintz, Carpenter and Buman, *Power Constrained Nonstationary Bandits with Habituation and
    Recovery Dynamics*. It holds its level only if the dynamics come from outside the log and the
    probabilities were fixed. For a real trial, use the corrected test in `cross_check`.

    The model is x[t+1] = A·x[t] + B·π[t] + K and y[t] = D·θ + C·x[t] + σ·ε, where x is an arm's state, y is
    the outcome, and π[t] is 1 when the arm is used. Least squares gives θ̂ and x[0] for each participant and
    arm, with Var θ̂ = σ² / (D²·(n − (ΣA^t)² / ΣA^2t)). Each arm's θ̂ is averaged over participants, and
    compared with the baseline's by a one-sided z test. A participant with fewer than two outcomes under an
    arm is left out of that arm's average, and counted.

    Args:
        log: A log, whose covariates are not adjusted for. Or give a Gaussian or Student-t fit alone, whose
            dynamics are used and whose covariates and terms in time are subtracted. **Fitted dynamics make
            the test reject a true null far too often**, and the result says so.
        A: The share of the state that lasts to the next decision. It may be anything but 0, 1 or −1. This and
            the next five are each one number, one for each arm (a dict, or a list in the order of
            `log.arms`), or a participant × arm array or table.
        B: What one use of the arm adds to its state. It is negative for habituation.
        K: What every decision point adds to the state.
        sigma: The standard deviation of the noise.
        C: The weight of the state in the outcome.
        D: The weight of θ in the outcome.
        alpha: The chance of any false claim, which is divided among the active arms.

    Returns:
        A `PooledTest`, in which `result[arm]` has the arm's estimate and test.

    Examples:
        In a simulated trial the true dynamics are known.

        >>> trial = rb.simulate(participants=40, decisions=200, seed=1)
        >>> true = trial.truth
        >>> result = rb.pooled_test(trial.log, A=true.A, B=true.B, K=true.K, sigma=true.sigma)
        >>> result["walk"].reject, result.level
        (True, 0.025)
    """
    alpha = proportion("alpha", alpha)
    if isinstance(log, TrialLog):
        dynamics = given_dynamics(log, {"A": A, "B": B, "K": K, "sigma": sigma, "C": C, "D": D})
        series = _estimates_from_log(log, log.outcome[log.used], dynamics, shared_dose=False)
        return _pooled(log, series, alpha, dynamics_fitted=False)

    fit = log
    if not hasattr(fit, "population"):
        raise InputError(f"pooled_test takes a log from read_log, or a fit, not a {type(fit).__name__}.")
    gave_dynamics = any(value is not None for value in (A, B, K, sigma))
    gave_weights = not (np.array_equal(C, 1) and np.array_equal(D, 1))
    if gave_dynamics or gave_weights:
        raise InputError("A fit brings its own dynamics. To supply others, pass fit.log in its place.")
    return _pooled(fit.log, _estimates_from_fit(fit), alpha, dynamics_fitted=True)


def used_on_grid(log: TrialLog, values: Floats) -> Floats:
    """`values`, one for each used row of the log, as (participant, step). Everything else is NaN."""
    grid = np.full(log.played.shape, np.nan)
    grid[log.person[log.used], log.step[log.used]] = values
    return grid


def _estimates_from_log(
    log: TrialLog, outcome: Floats, dynamics: Dynamics, shared_dose: bool
) -> SeriesEstimates:
    """Every series' θ̂, from an `outcome` for each used row."""
    grid = used_on_grid(log, outcome)
    return series_estimates(
        log.played, grid, observed=np.isfinite(grid), arms=len(log.arms), shared_dose=shared_dose, **dynamics
    )


def _estimates_from_fit(fit: Fitted) -> SeriesEstimates:
    """Every series' θ̂ under a fit's dynamics, from the outcome less γ'z: covariates and terms in time."""
    log = fit.log
    population = fit.population
    if not family_named(population.family).linear():
        raise InputError(words.pooled_test_needs_linear_family(population.family))
    # A term such as a moderator belongs to one arm, and is zero on the other arms' rows.
    term_applies = applies(population.terms, log.arms)[log.arm[log.used]]
    z = regressors_at_rows(log, population.terms) * term_applies
    outcome = log.outcome[log.used] - z @ population.gamma.mean(axis=0)
    return _estimates_from_log(log, outcome, fitted_dynamics(fit), population.shared_dose)


def _pooled(log: TrialLog, series: SeriesEstimates, alpha: float, dynamics_fitted: bool) -> PooledTest:
    warnings = []
    notes = _notes_on_series(log, series)
    if dynamics_fitted:
        warnings.append(words.pooled_test_with_fitted_dynamics())
    else:
        if probabilities_vary(log, log.used):
            warnings.append(words.pooled_test_with_varying_probabilities())
        notes.append(words.pooled_test_assumes_known_dynamics())
        if log.covariates:
            notes.append(words.pooled_test_ignores_covariates())

    pooled = pool(series, alpha, log.info.goal)
    series_used = dict(zip(log.arms, series.exists.sum(axis=0).tolist(), strict=True))
    return PooledTest(
        arms=contrasts_by_arm(
            log.arms[1:], estimate=pooled.estimate, se=pooled.se, p_value=pooled.p_value, reject=pooled.reject
        ),
        baseline=log.baseline,
        alpha=alpha,
        warnings=tuple(warnings),
        notes=tuple(notes),
        dynamics_fitted=dynamics_fitted,
        series_used=series_used,
        series_without_estimator={arm: len(log.participants) - used for arm, used in series_used.items()},
    )


def _notes_on_series(log: TrialLog, series: SeriesEstimates) -> list[Finding]:
    """Which series had no θ̂, and whether one series dominates its arm's average."""

    def count_by_arm(chosen: Bools) -> dict[str, int]:
        counts = chosen.sum(axis=0).tolist()
        return {arm: count for arm, count in zip(log.arms, counts, strict=True) if count > 0}

    notes = []
    too_short = ~series.exists & (series.observations < 2)
    too_large = ~series.exists & ~too_short
    if too_short.any():
        notes.append(words.series_too_short_to_pool(count_by_arm(too_short)))
    if too_large.any():
        notes.append(words.series_too_large_to_pool(count_by_arm(too_large)))

    for index, arm in enumerate(log.arms):
        variances = series.variance[series.exists[:, index], index]
        if len(variances) == 0:
            notes.append(words.no_series_to_pool(arm))
        elif len(variances) >= _SEVERAL_SERIES and variances.max() > variances.sum() / 2:
            notes.append(words.one_series_dominates_pool(arm, share=float(variances.max() / variances.sum())))
    return notes
