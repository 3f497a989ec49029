"""Estimates against distributions whose answers are known."""

import numpy as np
import pytest
from scipy import stats

import rogue_bayes as rb
from rogue_bayes._core.estimate import Estimate, of_draws, of_replications, of_share


def test_draws_give_their_distributions_figures():
    law = stats.gamma(3)
    found = of_draws(law.ppf(np.linspace(0, 1, 200_001)[1:-1]), interval=0.9, no_effect=1)
    expected = [law.mean(), law.std(), *law.interval(0.9), law.sf(1)]
    assert [found.value, found.se, found.lower, found.upper, found.prob_positive] == pytest.approx(
        expected, rel=1e-3
    )
    with pytest.raises(rb.InputError, match="95"):
        of_draws(np.arange(3.0), interval=95)


def test_replications_give_the_error_of_their_mean():
    values = np.array([1.0, 4.0, 2.0, 7.0])
    found = of_replications(values)
    assert (found.value, found.se) == pytest.approx((3.5, stats.sem(values)))
    assert (found.lower, found.upper) == pytest.approx(stats.norm(3.5, found.se).interval(0.95))


def test_a_share_of_all_has_an_error_and_an_interval_that_stops_at_one():
    found = of_share(np.ones(50, dtype=bool))
    assert found.value == found.upper == 1 and found.se > 0 and found.lower < 1


def test_an_unknown_interval_excludes_nothing():
    assert not Estimate(value=3.0).excludes_zero
    assert not Estimate(lower=0.0, upper=1.0).excludes_zero
    assert Estimate(lower=-2.0, upper=-1.0).excludes_zero


def test_estimates_that_lack_the_same_figures_are_equal():
    assert Estimate(value=1.0, se=float("nan")) == Estimate(value=1.0) != Estimate(value=1.0, se=0.0)
