"""The corrected pooled test's arithmetic."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import assert_within_chance

import rogue_bayes as rb
from rogue_bayes._analysis.corrected_estimator import (
    Curves,
    MixedRegression,
    Statistics,
    corrected_contrasts,
    series_sums,
)
from rogue_bayes._policy.named import make_policy
from rogue_bayes._rogue.regressors import curve_terms
from rogue_bayes._simulation.engine import run_trials

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def curves_for(outcome, sd=0.25):
    trials, _, length = outcome.shape
    return Curves.of(curve_terms(("none", "walk"), length), length, np.full(trials, sd))


@pytest.mark.parametrize("pieces", [0, 2])
def test_the_corrected_regression_matches_dense_least_squares_and_refitting(pieces):
    rng = np.random.default_rng(0)
    people, arms, rows, columns, tau_u_squared = 7, 3, 6, 2 + pieces, 0.4
    X, y = rng.normal(size=(people, arms, rows, columns)), rng.normal(size=(people, arms, rows))
    X[..., 0] = 1
    V = np.eye(rows) + 0.3 * X[..., :2] @ X[..., :2].mT
    F = (X.mT @ np.linalg.solve(V, X)).T
    h = (X.mT @ np.linalg.solve(V, y[..., None]))[..., 0].T
    penalty = block_diag(np.zeros((2 * arms, 2 * arms)), np.kron(np.eye(pieces), 9 * np.eye(arms) - 2))
    regression = MixedRegression(Statistics(F, F[0], h), np.array(tau_u_squared), penalty)
    contrasts = np.eye(columns * arms)[1:arms] - np.eye(columns * arms)[0]
    by_column = np.arange(arms * columns).reshape(arms, columns).T.ravel()

    def design_and_noise(chosen):
        design = np.vstack([block_diag(*X[i]) for i in chosen])[:, by_column]
        return design, block_diag(*(block_diag(*V[i]) + tau_u_squared for i in chosen))

    def estimator(chosen):
        """The matrix that takes the outcomes to the contrasts."""
        design, noise = design_and_noise(chosen)
        weighted = np.linalg.solve(noise, design).T
        return contrasts @ np.linalg.solve(weighted @ design + penalty, weighted)

    everyone = np.arange(people)
    design, noise = design_and_noise(everyone)
    fixed, random = np.split(design, [2 * arms], axis=1)
    from_curves = random @ np.linalg.solve(penalty[2 * arms :, 2 * arms :], random.T)
    whole = estimator(everyone)
    estimate = whole @ y.ravel()
    variance = np.diag(whole @ (noise + from_curves) @ whole.T)
    np.testing.assert_allclose(regression.contrasts(), (estimate, variance))
    np.testing.assert_allclose(regression.shrinkage_variance(), np.diag(whole @ from_curves @ whole.T))
    changes = [estimator(np.delete(everyone, i)) @ np.delete(y, i, 0).ravel() - estimate for i in everyone]
    np.testing.assert_allclose(regression.jackknife_variance(), np.square(changes).sum(axis=0))

    # The likelihood is counted from that of the series alone, and leaves out the penalty's own determinant.
    def log_density(residual, covariance):
        return -0.5 * (residual @ np.linalg.solve(covariance, residual) + np.linalg.slogdet(covariance)[1])

    residual = y.ravel() - fixed @ regression.coefficients[: 2 * arms, 0]
    alone = log_density(y.ravel(), block_diag(*V.reshape(-1, rows, rows)))
    constant = 0.5 * np.linalg.slogdet(penalty[2 * arms :, 2 * arms :])[1]
    assert regression.log_likelihood + constant == pytest.approx(
        log_density(residual, noise + from_curves) - alone
    )


def test_with_curves_novelty_in_every_arm_does_not_pass_for_a_rested_effect():
    rng = np.random.default_rng(3)
    steps = np.arange(80)
    played = (rng.random((1, 60, 80)) < 0.85 - 0.7 * steps / 80).astype(int)  # prompts come early
    plain = rng.normal(size=(1, 60, 1)) + rng.normal(size=played.shape)
    novel = plain + 2 * 0.96**steps

    def shift(curves):
        before, after = (
            corrected_contrasts(series_sums(played, y, 2, curves=curves)) for y in (plain, novel)
        )
        return abs(after.estimate - before.estimate).item() / before.se.item()

    assert shift(curves_for(plain)) < 0.5
    assert shift(None) > 2


def test_the_first_participants_sums_are_those_of_a_smaller_trial():
    rng = np.random.default_rng(4)
    played, outcome = rng.integers(0, 2, (1, 12, 30)), rng.normal(size=(1, 12, 30))
    outcome[..., 18:] = np.nan  # the last piece then has no outcomes
    outcome -= np.nanmean(outcome, axis=-1, keepdims=True)  # so that both trials have one centre
    curves = curves_for(outcome)
    first = corrected_contrasts(series_sums(played, outcome, 2, curves=curves).first(8))
    smaller = corrected_contrasts(series_sums(played[:, :8], outcome[:, :8], 2, curves=curves))
    assert np.isfinite(first.se).all()
    np.testing.assert_allclose([first.estimate, first.se], [smaller.estimate, smaller.se], rtol=1e-6)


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


@pytest.mark.parametrize("with_curves", [False, True])
def test_an_arm_that_nobody_got_has_no_estimate_and_spoils_no_other(with_curves):
    rng = np.random.default_rng(2)
    played, outcome = rng.integers(0, 3, (2, 10, 40)), 1000 * rng.normal(size=(2, 10, 40))
    played[0] %= 2
    curves = [curves_for(outcome, 250), curves_for(outcome[1:], 0.25)] if with_curves else [None, None]
    both = corrected_contrasts(series_sums(played, outcome, 3, curves=curves[0]))
    alone = corrected_contrasts(series_sums(played[1:], outcome[1:] / 1000 + 7, 3, curves=curves[1]))
    assert np.isnan(both.estimate[0]).tolist() == [False, True]
    np.testing.assert_allclose(both.se[1], 1000 * alone.se[0], rtol=1e-6)


def test_the_estimate_is_the_rested_effect_and_not_the_effect_as_delivered():
    population = rb.Population.example(theta=(0, 1, 0.5), mu_S=(0, -2, -2), mu_A=1.0)
    log = rb.simulate(population, participants=200, decisions=100, seed=1).log
    contrasts = corrected_contrasts(series_sums(log.played[None], log.outcome.reshape(1, 200, 100), 3))
    assert_within_chance(contrasts.estimate[0] - [1, 0.5], contrasts.se[0])
    assert (contrasts.se < 0.1).all()  # habituation takes about 0.7 off each arm as delivered
