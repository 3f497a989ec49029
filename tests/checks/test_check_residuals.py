"""The pieces that the checks are made of, against routes that share no code with them."""

from dataclasses import replace

import numpy as np
import pytest
from rogue_bayes._checks.residuals import Residuals
from rogue_bayes._core.families import FAMILIES
from rogue_bayes._core.population import law_at
from scipy import stats

import rogue_bayes as rb
from rogue_bayes._checks.gaps import Gaps

ROWS = 40_000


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
    assert stats.kstest(right.normal[0], "norm").pvalue > 0.001
    assert stats.kstest(residuals(family, 0.2, right.y).normal[0], "norm").pvalue < 1e-6


def test_gaps_fire_at_their_rate_though_the_fit_absorbs_much_of_them():
    """Four unit-variance group means share a level whose posterior is known exactly."""
    rng, calibrated, naive = np.random.default_rng(2), [], []
    for _ in range(600):
        y = rng.normal(0, 3) + rng.standard_normal(4)
        precision = 4 + 1 / 9
        level = rng.normal(y.sum() / precision, precision**-0.5, (400, 1))
        gaps = Gaps.from_draws(y - level, np.eye(4), 0.2, rng)
        assert gaps.flagged == (gaps.p_value < 0.2) or abs(gaps.p_value - 0.2) < 0.001
        calibrated.append(gaps.flagged)
        naive.append(replace(gaps, se=np.full(4, np.sqrt(1 + 1 / precision))).flagged)
    assert np.mean(calibrated) == pytest.approx(0.2, abs=0.05)
    assert np.mean(naive) < 0.1
