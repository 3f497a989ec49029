"""The pieces that the checks are made of, against routes that share no code with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import CHANCE

import rogue_bayes as rb
from rogue_bayes._checks.individual.base import Residuals
from rogue_bayes._checks.individual.discrepancies import Discrepancies
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import law_at

ROWS = 80_000


def residuals(family, shift=0.0, y=None):
    rng = np.random.default_rng(1)
    population = rb.Population.example(family, mu_sigma=-0.3, hurdle_loading=0.7).select(None)
    people = population.draw_people(5, rng)
    state = rng.normal(0, 0.7, (1, ROWS)) + shift
    law = law_at(people, rng.integers(5, size=ROWS), rng.integers(3, size=ROWS), state, np.zeros((ROWS, 0)))
    return Residuals(population, people, law, law.draw(rng)[0] if y is None else y, rng)


@pytest.mark.parametrize("family", FAMILIES)
def test_score_and_slope_are_derivatives_with_respect_to_the_state(family):
    at = residuals(family)
    up, down = (residuals(family, shift, at.y).law for shift in (1e-5, -1e-5))
    np.testing.assert_allclose(at.score, (up.log_density(at.y) - down.log_density(at.y)) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(at.slope, (up.mean() - down.mean()) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_information_is_the_variance_of_the_score(family):
    at = residuals(family)
    assert np.mean(at.score**2 / at.information) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("family", FAMILIES)
def test_quantile_residuals_are_normal_only_under_the_right_law(family):
    right = residuals(family)
    assert stats.kstest(right.normal[0], "norm").pvalue > CHANCE
    assert stats.kstest(residuals(family, 0.2, right.y).normal[0], "norm").pvalue < 1e-6


def test_independent_discrepancies_get_sidaks_band():
    """With nothing absorbed, the simulated limit and p-value have closed forms."""
    judged = Discrepancies.from_moments(
        np.array([1.0, -5.0, 0.0]),
        total=np.diag([1.0, 4.0, 9.0]),
        absorbed=np.zeros((3, 3)),
        error=np.zeros(3),
        rate=0.1,
        rng=np.random.default_rng(1),
    )
    assert (judged.worst, judged.statistic, judged.flagged) == (1, -2.5, True)
    assert judged.limit == pytest.approx(stats.norm.isf((1 - 0.9 ** (1 / 3)) / 2), abs=0.04)
    assert judged.p_value == pytest.approx(1 - (1 - 2 * stats.norm.sf(2.5)) ** 3, abs=0.006)


@pytest.mark.slow
def test_discrepancies_are_flagged_at_their_rate_though_the_fit_absorbs_much_of_them():
    """Four unit-variance group means share a level whose posterior is known exactly."""
    rng = np.random.default_rng(2)
    precision = 4 + 1 / 9
    se_ignoring_the_fit = np.full(4, np.sqrt(1 + 1 / precision))
    calibrated = []
    naive = []
    for _ in range(1500):
        y = rng.normal(0, 3) + rng.standard_normal(4)
        level = rng.normal(y.sum() / precision, precision**-0.5, (400, 1))
        judged = Discrepancies.from_draws(y - level, total=np.eye(4), rate=0.2, rng=rng)
        assert judged.flagged == (judged.p_value < 0.2) or abs(judged.p_value - 0.2) < 0.001
        calibrated.append(judged.flagged)
        naive.append(replace(judged, se=se_ignoring_the_fit).flagged)
    assert np.mean(calibrated) == pytest.approx(0.2, abs=0.05)
    assert np.mean(naive) < 0.1
