"""The Kalman modes against dense conditioning and against the paper's algorithm as printed."""

import numpy as np
import pytest
from scipy import special, stats

import rogue_bayes as rb
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._priors.filters import BankPrior, KnownDynamicsPrior, bank_prior
from rogue_bayes._rogue.regressors import Term

NO_Z = np.zeros(0)


def design_by_recursion(A, played, z):
    """Each arm's row over (level, d, S, γ) at every step, from x ← A·x + S(1 − A)·π run on unit vectors."""
    eye, blank = np.eye(len(A)), np.zeros((len(A), len(A)))
    x, rows = np.hstack([blank, eye, blank]), []
    for arm, covariates in zip(played, z, strict=True):
        rows.append(np.hstack([np.hstack([eye, blank, blank]) + x, np.tile(covariates, (len(A), 1))]))
        x = A[:, None] * x + np.hstack([blank, blank, np.diag((1 - A) * (np.arange(len(A)) == arm))])
    return np.array(rows)


@pytest.mark.parametrize("seed", range(3))
def test_the_bank_matches_batch_conditioning_of_a_dense_gaussian(seed):
    rng, steps = np.random.default_rng(seed), 60
    root = rng.normal(size=(11, 8))  # singular on purpose
    A = np.vstack([rng.uniform(0.3, 0.99, (2, 3)), [1e-6, 1 - 1e-6, 0.5]])
    prior = BankPrior(A, rng.uniform(0.9, 1.1, (3, 3)), rng.normal(size=(3, 11)), root @ root.T)
    played, z, y = rng.integers(-1, 3, steps + 1), rng.normal(size=(steps + 1, 2)), rng.normal(size=steps)
    y[(played[:-1] < 0) | (rng.random(steps) < 0.2)] = np.nan
    bank = KalmanBank(prior)
    for t in range(steps):
        Thompson(bank).update(t, played[t], y[t], z[t])

    values = bank.arm_values(steps, z[0])
    seen = np.flatnonzero(np.isfinite(y))
    evidence = []
    for part in range(3):
        rows = design_by_recursion(A[part], played, z)
        X, last = rows[seen, played[seen]], rows[-1] * (np.arange(11) < 9)
        marginal = X @ prior.covariance @ X.T + np.diag(prior.sigma[part, played[seen]] ** 2)
        gain = prior.covariance @ X.T @ np.linalg.inv(marginal)
        mean = prior.mean[part] + gain @ (y[seen] - X @ prior.mean[part])
        covariance = prior.covariance - gain @ X @ prior.covariance
        evidence.append(stats.multivariate_normal(X @ prior.mean[part], marginal).logpdf(y[seen]))
        np.testing.assert_allclose(bank.mean[part], mean, atol=1e-8)
        np.testing.assert_allclose(bank.root[part] @ bank.root[part].T, covariance, atol=1e-8)
        np.testing.assert_allclose(values.mean[part], last @ mean, atol=1e-8)
        np.testing.assert_allclose(values.covariance[part], last @ covariance @ last.T, atol=1e-8)
    np.testing.assert_allclose(np.log(bank.weights), special.log_softmax(evidence), atol=1e-7)


def test_the_paper_mode_is_the_papers_algorithm_with_each_persons_own_dynamics():
    rng, shape = np.random.default_rng(0), (2, 4, 3)  # replication, participant, arm
    A, B, K, sigma = rng.random(shape), rng.random(shape), rng.random(shape), rng.uniform(2, 3, shape)
    H, mean, root = rng.random((*shape, 2)), rng.random((*shape, 2)), rng.normal(size=(*shape, 2, 2))
    covariance = root @ root.mT
    bank = KalmanBank(
        KnownDynamicsPrior(mean.copy(), covariance.copy(), A, B, K, sigma, NO_Z).as_bank(H), shape[:2]
    )
    for t in range(40):
        rewards, spread, _ = bank.arm_values(t, np.zeros((2, 4, 0)))
        np.testing.assert_allclose(rewards[:, :, 0], np.vecdot(H, mean), atol=1e-9)
        variance = np.einsum("...i,...ij,...j->...", H, covariance, H)
        np.testing.assert_allclose(spread[:, :, 0], variance[..., None] * np.eye(3), atol=1e-9)

        arm, reward = rng.integers(3, size=shape[:2]), rng.normal(size=shape[:2])
        Thompson(bank).update(t, arm, reward, np.zeros((2, 4, 0)))
        for at in np.ndindex(shape):
            played = arm[at[:2]] == at[2]
            if played:
                gain = covariance[at] @ H[at] / (H[at] @ covariance[at] @ H[at] + sigma[at] ** 2)
                mean[at] += gain * (reward[at[:2]] - H[at] @ mean[at])
                covariance[at] = (np.eye(2) - np.outer(gain, H[at])) @ covariance[at]
            transition = np.diag([1, A[at]])
            mean[at] = transition @ mean[at] + [0, B[at] * played + K[at]]
            covariance[at] = transition @ covariance[at] @ transition.T


@pytest.mark.slow
def test_twenty_thousand_steps_stay_finite_positive_and_right():
    population = rb.Population.example(terms=(Term(None, 100, 200),), mu_A=[-3, 3, 8], mu_sigma=-4)
    trial = rb.simulate(population, participants=1, decisions=20_000, seed=1)
    prior = bank_prior(rb.make_priors(population).new.predictive, filters=16)
    bank, z = KalmanBank(prior), (np.arange(20_000.0) - 100)[:, None]
    for t, (arm, outcome) in enumerate(zip(trial.log.arm, trial.log.outcome, strict=True)):
        Thompson(bank).update(t, arm, outcome, z[t])
    assert all(np.isfinite(values).all() for values in bank.arrays().values())
    assert np.linalg.eigvalsh(bank.arm_values(20_000, z[0]).covariance).min() >= 0
    assert Thompson(bank).probabilities(20_000, z[0]).sum() == pytest.approx(1)

    X = design_by_recursion(prior.A[0], trial.log.arm, z)[np.arange(20_000), trial.log.arm, :9]
    weighted, precision = X.T / prior.sigma[0, trial.log.arm] ** 2, np.linalg.inv(prior.covariance[:9, :9])
    covariance = np.linalg.inv(precision + weighted @ X)
    np.testing.assert_allclose((bank.root[0] @ bank.root[0].T)[:9, :9], covariance, rtol=1e-5, atol=1e-13)
    expected = covariance @ (precision @ prior.mean[0, :9] + weighted @ trial.log.outcome)
    np.testing.assert_allclose(bank.mean[0, :9], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "spreads", "share_left"),
    [
        ("sigma", {"tau_w": 0.4}, 0.5),
        # Persistence this varied outruns the bank's resolution, and S is then barely learnt: a stated limit.
        pytest.param(
            "A",
            {"tau_w": 0.4, "tau_A": 1.5, "tau_S": 0.6, "mu_S": -3, "mu_A": 1},
            0.8,
            marks=pytest.mark.slow,
        ),
        pytest.param("S", {"tau_v": 0.5, "tau_S": 1.5, "mu_A": 1.5}, 0.5, marks=pytest.mark.slow),
    ],
)
def test_the_bank_learns_each_persons_noise_persistence_and_habituation(name, spreads, share_left):
    """Against the bank's own error before any outcome, since the prior already knows how the arms differ."""
    population = rb.Population.example(**spreads)
    trial = rb.simulate(population, participants=100, decisions=200, seed=2)
    prior = rb.make_priors(population).new.joint
    bank = KalmanBank(prior, (100,))

    def error():
        by_filter = bank.mean[..., 6:9] if name == "S" else getattr(prior, name)
        return np.mean(((bank.weights[..., None] * by_filter).sum(axis=1) - getattr(trial.truth, name)) ** 2)

    before = error()
    for t in range(200):
        Thompson(bank).update(t, trial.log.arm[t::200], trial.log.outcome[t::200], np.zeros((100, 0)))
    assert error() < share_left * before
