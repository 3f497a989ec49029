"""The corrected pooled test on a fit's log. The method is in corrected_core.py."""

from dataclasses import dataclass, replace

import numpy as np

from rogue_bayes._analysis.corrected_core import FEWEST_PARTICIPANTS, corrected_contrasts, series_sums
from rogue_bayes._core.errors import InputError
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._randomization.contrast import Contrast, ContrastResult
from rogue_bayes._rogue.families import family_named


@dataclass(frozen=True, repr=False)
class CorrectedTest(ContrastResult[Contrast]):
    def _title(self) -> str:
        return f"The corrected pooled test of the rested effect against {self.baseline}"


def corrected_test(fit: Fit, alpha: float) -> CorrectedTest:
    """Each active arm's rested effect. Only γ, the terms' coefficients, comes from the fit."""
    log, population = fit.log, fit.population
    if not family_named(population.family).linear():
        raise InputError(
            f"The corrected test does not apply to a {population.family} fit: it extrapolates to rest along "
            "a straight line in dose, and this family's mean is not linear in the state."
        )
    if len(log.participants) < FEWEST_PARTICIPANTS:
        raise InputError(f"The corrected test counts participants, and needs at least {FEWEST_PARTICIPANTS}.")
    # The outcome less γ'z, at γ's mean and then one standard deviation away along each of its principal axes.
    gamma = population.gamma.mean(axis=0)
    _, lengths, axes = np.linalg.svd(
        (population.gamma - gamma) / np.sqrt(len(population.gamma)), full_matrices=False
    )
    z = posterior_of(fit).setup.z
    results = []
    for coefficients in (gamma, *(gamma + lengths[:, None] * axes)):
        outcome = np.full(log.played.shape, np.nan)
        outcome[log.person[log.used], log.step[log.used]] = log.outcome[log.used] - z @ coefficients
        results.append(
            corrected_contrasts(
                series_sums(log.played[None], outcome[None], len(log.arms), population.shared_dose)
            )
        )
    central, *shifted = results
    from_gamma = sum((other.estimate - central.estimate) ** 2 for other in shifted)
    final = replace(central, se=np.sqrt(central.se**2 + from_gamma))
    columns = (final.estimate, final.se, final.p_value, final.reject(alpha))
    rows = zip(*(column[0].tolist() for column in columns), strict=True)
    arms = {arm: Contrast(*row) for arm, row in zip(log.arms[1:], rows, strict=True)}
    notes = tuple(
        f"It has no estimate for {arm}: too few participants have outcomes under it, or under the baseline."
        for arm, contrast in arms.items()
        if np.isnan(contrast.p_value)
    )
    if np.mean(population.mu_S[:, 0] < 0) > 0.975:
        notes += (
            f"The outcome under {log.baseline} has a negative S in the model. Where half-lives differ "
            "between people, that makes the test reject a little too readily, so doubt a p-value close to "
            "the limit.",
        )
    return CorrectedTest(arms, log.baseline, alpha, warnings=(), notes=notes)
