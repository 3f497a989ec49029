"""The corrected pooled test of the rested effect, on a fit's log, for the cross-check.

The rested effect, θ_a − θ_0, is what arm a adds over the baseline before any habituation. The method is in
`corrected_estimator.py`. It has no place for covariates, so this file first takes the fit's γ'z off the
outcome, where z holds the covariate and trend terms and γ their coefficients. It then widens the standard
error for the doubt about γ. No other estimate of the fit's enters the figures.

If the fit gave each arm a curve in time, the test estimates those curves afresh, and takes only their prior
standard deviation from the model. A curve competes with habituation to explain a change, so taking it as
known would hide most of the doubt about the rested effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from rogue_bayes._analysis.corrected_estimator import (
    FEWEST_PARTICIPANTS,
    CorrectedContrasts,
    Curves,
    corrected_contrasts,
    series_sums,
)
from rogue_bayes._analysis.pooled import used_on_grid
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, contrasts_by_arm
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.regressors import has_curves
from rogue_bayes._wording import analysis as words

_CONVINCING = 0.975  # a posterior probability


@dataclass(frozen=True, repr=False)
class CorrectedTest(ContrastResult[Contrast]):
    """The corrected test of each active arm's rested effect."""

    def _title(self) -> str:
        return f"The corrected pooled test of the rested effect against {self.baseline}"


def corrected_test(fit: Fit, alpha: float) -> CorrectedTest:
    """Test each active arm. If the test does not apply, an `InputError` carries the finding that says why."""
    log = fit.log
    population = fit.population
    if not family_named(population.family).linear():
        raise InputError(words.corrected_test_needs_linear_family(population.family))
    if len(log.participants) < FEWEST_PARTICIPANTS:
        raise InputError(words.corrected_test_needs_participants(FEWEST_PARTICIPANTS))

    contrasts = _allowing_for_gamma(fit)  # for a batch of one trial
    goal = log.info.goal  # −1 where a lower outcome is better, and otherwise 1
    benefits = replace(contrasts, estimate=goal * contrasts.estimate)
    arms = contrasts_by_arm(
        log.arms[1:],
        estimate=contrasts.estimate[0],
        se=contrasts.se[0],
        p_value=benefits.p_value[0],
        reject=benefits.reject(alpha)[0],
    )
    notes = [words.corrected_test_has_no_estimate(arm) for arm in arms if np.isnan(arms[arm].p_value)]
    if has_curves(population.terms):
        notes.append(words.corrected_test_estimates_curves())
    # S is the change in the outcome under constant use. The test slightly understates the worth of an arm
    # that use makes worse, which for the baseline favours every active arm.
    baseline_habituates = np.mean(goal * population.mu_S[:, 0] < 0) > _CONVINCING
    if baseline_habituates:
        notes.append(words.corrected_test_with_habituating_baseline(log.baseline, lower_is_better=goal < 0))
    return CorrectedTest(arms=arms, baseline=log.baseline, alpha=alpha, warnings=(), notes=tuple(notes))


def _allowing_for_gamma(fit: Fit) -> CorrectedContrasts:
    """The contrasts at γ's posterior mean γ̄, with the variance that γ passes on to them added.

        se² = se(γ̄)² + Σ_k ( estimate(γ̄ + δ_k) − estimate(γ̄) )²

    δ_k is one posterior standard deviation along the kth principal axis of γ. This is the delta method, with
    differences for derivatives.
    """
    log = fit.log
    setup = posterior_of(fit).setup
    z = setup.z[:, setup.of_gamma]  # (used row, term)
    curves = None
    if has_curves(setup.terms):
        prior_sd = setup.free_variable("curve").sd.max()  # every arm and piece has the same
        curves = Curves.of(setup.terms, log.played.shape[1], sd=np.array([prior_sd]))

    def contrasts_at(gamma: Floats) -> CorrectedContrasts:
        outcome = used_on_grid(log, log.outcome[log.used] - z @ gamma)
        sums = series_sums(log.played[None], outcome[None], len(log.arms), fit.population.shared_dose, curves)
        return corrected_contrasts(sums)

    draws = fit.population.gamma[:, setup.of_gamma]  # (draw, term)
    mean = draws.mean(axis=0)
    _, sds, axes = np.linalg.svd((draws - mean) / np.sqrt(len(draws)), full_matrices=False)
    central = contrasts_at(mean)
    shifts = [contrasts_at(mean + delta).estimate - central.estimate for delta in sds[:, None] * axes]
    variance_from_gamma = sum(shift**2 for shift in shifts)
    return replace(central, se=np.sqrt(central.se**2 + variance_from_gamma))
