"""EM, against a dense Gaussian likelihood, a general optimiser and the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import rogue_bayes as rb
from rogue_bayes._experiments.em.fit import fit_em
from rogue_bayes._rogue.population import arrays_of
from rogue_bayes._rogue.regressors import Term, regressor_matrix


def simulated(participants, decisions, seed, availability=0.8, **changes):
    settings = {"terms": (Term("weather", 10.0, 3.0),), "gamma": 0.1} | changes
    population = rb.Population.example(**settings)
    return rb.simulate(
        population, participants=participants, decisions=decisions, seed=seed, availability=availability
    )


def dense(log, population, A, sigma):
    """The log likelihood and each row's conditional mean state, from each participant's full covariance."""
    dose = np.zeros((log.played.shape[1], *A.shape))
    for t in range(1, len(dose)):
        dose[t] = A * dose[t - 1] + (1 - A) * (log.played[:, t - 1, None] == np.arange(A.shape[1]))
    z = regressor_matrix(population.terms, log.covariates, log.step)
    total, states = 0.0, []
    for person in np.unique(log.person[log.used]):
        rows = log.used & (log.person == person)
        t, arm = log.step[rows], log.arm[rows]
        decay, taken = A[person, arm] ** t, dose[t, person, arm]
        within = population.tau_v**2 + population.tau_d**2 * np.outer(decay, decay)
        within += population.tau_S[0] ** 2 * np.outer(taken, taken)
        latent = population.tau_u**2 + (arm[:, None] == arm) * within
        covariance = latent + np.diag(sigma[person, arm] ** 2)
        habit = population.mu_S[arm] * taken
        residual = log.outcome[rows] - population.theta[arm] - habit - z[rows] @ population.gamma
        total += stats.multivariate_normal.logpdf(residual, cov=covariance)
        states.append(habit + latent @ np.linalg.solve(covariance, residual))
    return total, np.concatenate(states), dose


@pytest.mark.parametrize("share", [False, True])
def test_log_likelihood_and_people_match_a_dense_gaussian(share):
    log = simulated(6, 50, seed=1, theta=(100, 130, 110), mu_sigma=3, tau_u=20, tau_v=10, tau_S=30).log
    fit = fit_em(log, share_by_arm=share)
    people = fit.people
    expected, states, dose = dense(log, fit.population, people.A, people.sigma)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-7)
    t, cell = log.step[log.used], (log.person[log.used], log.arm[log.used])
    ours = people.rest[cell] + people.d[cell] * people.A[cell] ** t + people.S[cell] * dose[t, *cell]
    np.testing.assert_allclose(ours, states, atol=1e-7)
    assert (np.ptp(people.A, axis=0).max() == 0) == share


@pytest.mark.parametrize(
    ("participants", "decisions", "changes"),
    [
        (12, 120, {}),
        (10, 100, {"mu_A": 4.5}),
        (10, 60, {"mu_A": -1, "tau_w": 0.8}),
        (10, 60, {"mu_S": 0, "tau_S": 0, "tau_u": 0, "tau_v": 0, "tau_d": 0}),
        pytest.param(60, 4, {}, marks=pytest.mark.slow),  # many series are empty
        (1, 60, {}),
    ],
)
def test_the_log_likelihood_never_falls(participants, decisions, changes):
    fit = fit_em(simulated(participants, decisions, seed=2, **changes).log)
    assert np.diff(fit.log_likelihoods).min() > -1e-8
    assert fit.log_likelihoods[-1] > fit.log_likelihoods[0]
    assert all(np.isfinite(values).all() for values in arrays_of(fit.people).values())


@pytest.mark.slow
def test_a_general_optimiser_gains_next_to_nothing():
    changes = {"arms": ("none", "walk"), "terms": (), "mu_A": 1.5, "mu_S": -1.5, "tau_d": 1, "mu_sigma": -0.7}
    log = simulated(8, 40, seed=3, **changes).log
    fit = fit_em(log, share_by_arm=True)
    found = fit.population

    def loss(x):
        taus = {"tau_u": x[8], "tau_v": x[9], "tau_d": x[10], "tau_S": x[11:]}
        population = replace(found, theta=x[:2], mu_S=x[2:4], **taus)
        return -dense(log, population, np.tile(expit(x[4:6]), (8, 1)), np.tile(np.exp(x[6:8]), (8, 1)))[0]

    by_arm = [found.theta, found.mu_S, found.mu_A, found.mu_sigma]
    start = np.hstack([*by_arm, found.tau_u, found.tau_v, found.tau_d, found.tau_S[0]])
    assert -optimize.minimize(loss, start + 0.1, tol=1e-3).fun == pytest.approx(fit.log_likelihood, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("share", [False, True])
def test_recovers_the_population(share):
    changes = {"mu_A": 2.0, "mu_S": (-1, -2, -1.5), "tau_d": 0.8, "tau_S": 0.5, "mu_sigma": -1.0}
    alike = dict.fromkeys(("tau_A", "tau_w", "tau_s"), 0) if share else {}  # as sharing assumes
    simulation = simulated(400, 210, seed=4, **changes, **alike)
    fit = fit_em(simulation.log, share_by_arm=share)
    found, truth, people = fit.population, simulation.population, simulation.truth
    assert fit.converged
    np.testing.assert_allclose(found.theta[1:] - found.theta[0], truth.theta[1:], atol=0.12)
    np.testing.assert_allclose(found.mu_S, truth.mu_S, atol=0.3)
    np.testing.assert_allclose(found.mu_A, truth.mu_A, atol=0.3)
    np.testing.assert_allclose(found.mu_sigma, truth.mu_sigma, atol=0.1)
    np.testing.assert_allclose(found.gamma, truth.gamma, atol=0.005)
    np.testing.assert_allclose([found.tau_u, found.tau_d], [truth.tau_u, truth.tau_d], rtol=0.25)
    assert np.corrcoef(fit.people.rest.ravel(), people.rest.ravel())[0, 1] > 0.9
    if not share:
        assert np.corrcoef(fit.people.sigma.ravel(), people.sigma.ravel())[0, 1] > 0.8
        assert stats.spearmanr(logit(fit.people.A).ravel(), people.A.ravel()).statistic > 0.3
    assert found.select(None).draw_people(5, np.random.default_rng(0)).A.shape == (1, 5, 3)


def test_says_when_it_ran_out_of_iterations():
    assert not fit_em(simulated(10, 60, seed=5).log, max_iterations=1).converged


def test_refuses_what_it_cannot_fit():
    log = simulated(5, 20, seed=6).log
    with pytest.raises(rb.InputError, match="stand"):
        fit_em(replace(log, outcome=np.where(log.arm == 2, np.nan, log.outcome)))
    with pytest.raises(rb.InputError, match="Gaussian"):
        fit_em(replace(log, outcome=(log.outcome > 0).astype(float)))
