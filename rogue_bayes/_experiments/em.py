"""Maximum likelihood by EM for the hierarchical Gaussian model: the baseline that the posterior replaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._experiments import em_steps
from rogue_bayes._experiments.em_steps import Expectation, Parameters, Problem
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import load_model
from rogue_bayes._rogue.population import People, Population, people_of
from rogue_bayes._rogue.regressors import Term, regressor_matrix

_GRID_STEP = 0.1  # in logit A: about a tenth of the half-life, far finer than a pilot can resolve
_LEAST_PERSISTENCE = 0.05
_SIGMA_RANGE = 5.0  # without a floor, the likelihood is unbounded in a series with very few outcomes
_STARTING_TAU = 0.3  # in standard deviations of the outcome


@dataclass(frozen=True, eq=False)
class EmFit:
    """Point estimates in the user's units, with no batch axis. `select(None)` makes them a single draw."""

    log: TrialLog
    population: Population
    people: People  # rest, d and S are their conditional means
    log_likelihoods: Floats  # the marginal log likelihood at the start, and after each iteration
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods[-1])


def fit_em(
    log: TrialLog,
    *,
    share_by_arm: bool = False,
    terms: Sequence[Term] | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> EmFit:
    """Fit y = θ + rest + d·A^t + S·dose + γ'z + σ·ε by maximum marginal likelihood.

    As in the Bayesian model, rest = u + v and d have mean zero, which defines θ, and S has mean μ_S. These
    are latent Gaussians. θ, γ, μ_S and the four τs are shared parameters. A and σ are parameters of each
    participant and arm, as in the paper.

    Each iteration is a cycle of conditional maximisations, none of which can lower the marginal likelihood:
    σ and the τs by parameter-expanded EM, A by a search of a grid in logit A, and θ, μ_S and γ by generalised
    least squares. It starts from the best single A and fits the model with A and σ shared by arm, which is
    in turn the start for freeing them. The result is a local maximum.

    A lies between 0.05 and a half-life of the log's length. σ lies within a factor of 5 of the pooled value.
    The population's μ_A, τ_A, μ_σ, τ_w and τ_s summarise the point estimates, so the spreads include
    estimation noise. The spreads are zero with `share_by_arm`.

    Args:
        log: A log with a continuous outcome.
        share_by_arm: One A and one σ for each arm, in place of each participant's own.
        terms: The regressors z. By default those of the default model: the log's covariates.
        tolerance: Converged once an iteration gains less log likelihood than this.
        max_iterations: The limit for each of the two stages.
    """
    whole_number("max_iterations", max_iterations, 1)
    _check(log)
    terms = Setup.resolve(log, load_model("default")).terms if terms is None else tuple(terms)
    y, z = log.outcome[log.used], regressor_matrix(terms, log.covariates, log.step)[log.used]
    center, spread = float(y.mean()), float(y.std())
    z_spread = np.where(z.std(axis=0) > 0, z.std(axis=0), 1.0)
    slowest = 0.5 ** (1 / log.lengths.max())
    grid = expit(np.arange(logit(_LEAST_PERSISTENCE), logit(slowest), _GRID_STEP))
    sums = em_steps.tabulate(log, (y - center) / spread, z / z_spread, grid)
    problem = Problem(grid, sums, em_steps.loading(len(log.arms), len(terms)), True, (1e-4, _SIGMA_RANGE))

    expected = _start(problem)
    history = [expected.log_likelihood]
    expected, converged = _climb(problem, expected, history, tolerance, max_iterations)
    if not share_by_arm:
        pooled = expected.parameters.sigma
        bounds = (pooled.min() / _SIGMA_RANGE, pooled.max() * _SIGMA_RANGE)
        problem = replace(problem, shared=False, sigma_bounds=bounds)
        expected, converged = _climb(problem, expected, history, tolerance, max_iterations)
    population, people = _in_user_units(log, terms, problem, expected, center, spread, z_spread)
    return EmFit(log, population, people, np.array(history) - len(y) * np.log(spread), converged)


def _check(log: TrialLog) -> None:
    counts = np.bincount(log.arm[log.used], minlength=len(log.arms))
    if unseen := [arm for arm, count in zip(log.arms, counts, strict=True) if not count]:
        raise InputError(f"EM cannot estimate an arm with no outcomes: {', '.join(unseen)}.")
    if len(np.unique(log.outcome[log.used])) <= 2:
        raise InputError("EM fits a Gaussian outcome, and this one takes at most two values. Use fit.")


def _start(problem: Problem) -> Expectation:
    """The best single A, among every fifth node, at moderate τs and the spread within series as σ."""
    sums, counts = problem.sums[0], problem.counts
    within = (sums[..., -1, -1] - sums[..., 0, -1] ** 2 / np.maximum(counts, 1)).sum()
    variance = within / max(counts.sum() - np.count_nonzero(counts), 1)
    sigma = np.full(counts.shape, np.sqrt(np.clip(variance, 0.01, 1.0)))
    starts = (
        Parameters(np.empty(0), np.full(4, _STARTING_TAU), np.full(counts.shape, node), sigma)
        for node in range(0, len(problem.grid), 5)
    )
    return max((em_steps.expect(problem, start) for start in starts), key=lambda e: e.log_likelihood)


def _climb(
    problem: Problem, expected: Expectation, history: list[float], tolerance: float, max_iterations: int
) -> tuple[Expectation, bool]:
    for _ in range(max_iterations):
        # The search for A is the dear step, and the τs are the slow ones.
        for step in (em_steps.maximise_spreads, em_steps.maximise_spreads, em_steps.maximise_persistence):
            expected = em_steps.expect(problem, step(problem, expected))
        history.append(expected.log_likelihood)
        if abs(history[-1] - history[-2]) < tolerance:
            return expected, True
    return expected, False


def _in_user_units(
    log: TrialLog,
    terms: tuple[Term, ...],
    problem: Problem,
    expected: Expectation,
    center: float,
    spread: float,
    z_spread: Floats,
) -> tuple[Population, People]:
    parameters, arms = expected.parameters, problem.arms
    theta, mu_S, gamma = np.split(spread * parameters.fixed, [arms, 2 * arms])
    tau = spread * parameters.tau
    u, v, d, S = np.split(expected.mean * (problem.membership @ tau), [1, 1 + arms, 1 + 2 * arms], axis=1)
    A, sigma = problem.grid[parameters.node], spread * parameters.sigma
    estimates: dict[str, Any] = dict(zip(("tau_u", "tau_v", "tau_d", "tau_S"), tau, strict=True))
    estimates |= {"theta": center + theta, "mu_S": mu_S, "gamma": gamma / z_spread, "mu_d": 0.0}
    estimates |= _moments(logit(A), np.log(sigma), problem.counts)
    estimates |= dict.fromkeys(("hurdle_theta", "hurdle_gamma", "hurdle_loading", "tau_h"), 0.0)
    population = Population.example(arms=log.arms, terms=terms, **estimates)
    return population, people_of(population, A=A, rest=u + v, d=d, S=mu_S + S, sigma=sigma)


def _moments(logit_A: Floats, log_sigma: Floats, counts: Floats) -> dict[str, Any]:
    """The centres and spreads of the estimates of A and σ, each series weighted by its number of outcomes."""
    # A median, because the estimates of A that the data hardly constrain pile up at its bounds.
    mu_A = np.quantile(logit_A, 0.5, axis=0, weights=counts, method="inverted_cdf")
    mu_sigma = np.average(log_sigma, axis=0, weights=counts)
    deviation = log_sigma - mu_sigma
    w = (counts * deviation).sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    deviations = {"tau_A": logit_A - mu_A, "tau_w": w, "tau_s": deviation - w}
    spreads = {name: np.sqrt((counts * value**2).sum() / counts.sum()) for name, value in deviations.items()}
    return {"mu_A": mu_A, "mu_sigma": mu_sigma, **spreads}
