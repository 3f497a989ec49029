"""The corrected pooled test's arithmetic."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import assert_within_chance

import rogue_bayes as rb
from rogue_bayes._analysis.corrected_estimator import MixedRegression, corrected_contrasts, series_sums
from rogue_bayes._policy.named import make_policy
from rogue_bayes._simulation.engine import run_trials

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def test_the_corrected_regression_matches_dense_least_squares_and_refitting():
    rng = np.random.default_rng(0)
    people, arms, rows, tau_u_squared = 7, 3, 6, 0.4
    X, y = rng.normal(size=(people, arms, rows, 2)), rng.normal(size=(people, arms, rows))
    X[..., 0] = 1
    V = np.eye(rows) + 0.3 * X @ X.mT
    F = X.mT @ np.linalg.solve(V, X)
    h = (X.mT @ np.linalg.solve(V, y[..., None]))[..., 0]
    statistics = np.array([F[..., 0, 0], F[..., 0, 1], F[..., 1, 1], h[..., 0], h[..., 1]]).mT
    regression = MixedRegression(statistics, np.array(tau_u_squared))

    def dense(chosen):
        design = np.vstack([block_diag(*X[i]) for i in chosen])
        weight = np.linalg.inv(block_diag(*(block_diag(*V[i]) + tau_u_squared for i in chosen)))
        covariance = np.linalg.inv(design.T @ weight @ design)
        contrasts = np.eye(2 * arms)[2::2] - np.eye(2 * arms)[0]
        estimate = contrasts @ covariance @ design.T @ weight @ y[chosen].ravel()
        return estimate, np.diag(contrasts @ covariance @ contrasts.T)

    everyone = np.arange(people)
    np.testing.assert_allclose(regression.contrasts(), dense(everyone))
    changes = [dense(np.delete(everyone, i))[0] - dense(everyone)[0] for i in everyone]
    np.testing.assert_allclose(regression.jackknife_variance(), np.square(changes).sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "mu_A"), [("uniform", 3.9), ("rogue-ts-clipped", 1.0)])
def test_the_corrected_test_is_nearly_unbiased_with_an_honest_error(policy, mu_A):
    trials, people, length = 720, 30, 100
    truth = rb.Population.example(theta=0, mu_A=mu_A).select(None).select(np.zeros(trials, dtype=int))
    chooser = make_policy(
        policy, rb.make_priors(rb.Population.example(mu_A=mu_A)), (trials, people), length, 1, quick=True
    )
    run = run_trials(truth.draw_people(people, np.random.default_rng(1)), chooser, length, 1)
    found = corrected_contrasts(series_sums(run.arm, run.outcome, 3))
    scores = found.estimate / found.se
    # The estimate runs low, by 0.1 standard errors under uniform assignment and 0.2 under ROGUE-TS.
    assert -0.33 < scores.mean() < 0.05
    assert 0.8 < scores.std() < 1.15
    assert found.reject(0.05).mean() <= 0.04


def test_an_arm_that_nobody_got_has_no_estimate_and_spoils_no_other():
    rng = np.random.default_rng(2)
    played, outcome = rng.integers(0, 3, (2, 10, 40)), 1000 * rng.normal(size=(2, 10, 40))
    played[0] %= 2
    both = corrected_contrasts(series_sums(played, outcome, 3))
    alone = corrected_contrasts(series_sums(played[1:], outcome[1:] / 1000 + 7, 3))
    assert np.isnan(both.estimate[0]).tolist() == [False, True]
    np.testing.assert_allclose(both.se[1], 1000 * alone.se[0], rtol=1e-6)


def test_the_estimate_is_the_rested_effect_and_not_the_effect_as_delivered():
    population = rb.Population.example(theta=(0, 1, 0.5), mu_S=(0, -2, -2), mu_A=1.0)
    log = rb.simulate(population, participants=200, decisions=100, seed=1).log
    contrasts = corrected_contrasts(series_sums(log.played[None], log.outcome.reshape(1, 200, 100), 3))
    assert_within_chance(contrasts.estimate[0] - [1, 0.5], contrasts.se[0])
    assert (contrasts.se < 0.1).all()  # habituation takes about 0.7 off each arm as delivered
