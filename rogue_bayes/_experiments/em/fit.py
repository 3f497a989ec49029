"""Maximum likelihood by EM for the hierarchical Gaussian model: the baseline that the posterior replaces.

Only the experiment "bayes-vs-em" uses it. A series is one participant's outcomes under one arm, and its dose
is that arm's recent use, from 0 to 1. At decision t,

    y = θ + rest + d·A^t + S·dose + γ'z + σ·ε

    θ, γ         each arm's level with no use, and the coefficients of the covariates z
    rest         u + v, the participant's distance from θ: u for all their arms, and v for this one
    d            how far from that they start
    S            the change under constant use
    A, σ         the share of any change that lasts to the next decision, and the noise's standard deviation

As in the Bayesian model, u, v, d and S are latent Gaussians with spreads τ_u, τ_v, τ_d and τ_S. S has the
mean μ_S, and the others zero. A and σ are not latent: each series has them as parameters, as in the paper
by Li, Mintz, Carpenter and Buman. `steps.py` has the algebra.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._experiments.em import steps
from rogue_bayes._experiments.em.steps import ONE, SPREADS, Expectation, Parameters, Problem, Y
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import load_model
from rogue_bayes._rogue.parameters import HURDLE
from rogue_bayes._rogue.population import People, Population, people_of
from rogue_bayes._rogue.regressors import Term, regressor_matrix

STEADY = {"curve": False, "shared_dose": False}  # the options of the Bayesian model that matches this one
_GRID_STEP = 0.1  # in logit A: about a tenth of the half-life, far finer than a pilot can resolve
_LEAST_A = 0.05
_NODES_BETWEEN_STARTS = 5
# The next three are in standard deviations of the outcome.
_STARTING_TAU = 0.3
_STARTING_VARIANCE_BOUNDS = (0.01, 1.0)
_LEAST_SHARED_SIGMA = 1e-4
_SIGMA_FACTOR = 5.0  # unless σ is bounded, the likelihood is not, in a series with very few outcomes


@dataclass(frozen=True, eq=False)
class EmFit:
    """Point estimates in the user's units, with no axis for draws. `select(None)` makes them one draw."""

    log: TrialLog
    population: Population
    people: People  # rest, d and S are their conditional means
    log_likelihoods: Floats  # the marginal log likelihood at the start, and after each iteration
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods[-1])


class _Units(NamedTuple):
    """EM works on (y − center)/spread and z/z_spread."""

    center: float
    spread: float
    z_spread: Floats


def fit_em(
    log: TrialLog,
    *,
    share_by_arm: bool = False,
    terms: Sequence[Term] | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> EmFit:
    """Find a local maximum of the likelihood, with the latents integrated out.

    Each iteration is a cycle of conditional maximisations, none of which can lower it: σ and the τs by
    parameter-expanded EM, A by a search of a grid in logit A, and θ, μ_S and γ by generalised least squares.
    The first stage starts from the best single A, and fits one A and one σ for each arm. The second starts
    from there, and frees them for each series.

    A lies between 0.05 and a half-life of the log's length. σ lies within a factor of 5 of the first stage's.
    The population's μ_A, τ_A, μ_σ, τ_w and τ_s only summarise the series' estimates, so those spreads include
    the noise of estimation.

    Args:
        log: A log with a continuous outcome.
        share_by_arm: Stop after the first stage. The spreads of A and σ are then zero.
        terms: The regressors z. By default those of the default model: the log's covariates.
        tolerance: Converged once an iteration gains less log likelihood than this.
        max_iterations: The limit for each of the two stages.
    """
    whole_number("max_iterations", max_iterations, 1)
    _require_fittable(log)
    terms = Setup.resolve(log, load_model(options=STEADY)).terms if terms is None else tuple(terms)
    y = log.outcome[log.used]
    z = regressor_matrix(terms, log.covariates, log.step)[log.used]
    z_sd = z.std(axis=0)
    units = _Units(center=float(y.mean()), spread=float(y.std()), z_spread=np.where(z_sd > 0, z_sd, 1.0))
    greatest_A = 0.5 ** (1 / log.lengths.max())
    grid = expit(np.arange(logit(_LEAST_A), logit(greatest_A), _GRID_STEP))
    problem = Problem(
        grid=grid,
        sums=steps.tabulate(log, (y - units.center) / units.spread, z / units.z_spread, grid),
        placement=steps.placement(len(log.arms), len(terms)),
        shared=True,
        sigma_bounds=(_LEAST_SHARED_SIGMA, _SIGMA_FACTOR),
    )

    expected = _start(problem)
    history = [expected.log_likelihood]
    expected, converged = _iterate(problem, expected, history, tolerance, max_iterations)
    if not share_by_arm:
        shared_sigma = expected.parameters.sigma
        bounds = (shared_sigma.min() / _SIGMA_FACTOR, shared_sigma.max() * _SIGMA_FACTOR)
        problem = replace(problem, shared=False, sigma_bounds=bounds)
        expected, converged = _iterate(problem, expected, history, tolerance, max_iterations)

    population, people = _in_user_units(log.arms, terms, problem, expected, units)
    log_likelihoods = np.array(history) - len(y) * np.log(units.spread)  # of y, and not of its standard form
    return EmFit(log, population, people, log_likelihoods, converged)


def _require_fittable(log: TrialLog) -> None:
    counts = np.bincount(log.arm[log.used], minlength=len(log.arms))
    if unseen := [arm for arm, count in zip(log.arms, counts, strict=True) if not count]:
        raise InputError(f"EM cannot estimate an arm with no outcomes: {', '.join(unseen)}.")
    if len(np.unique(log.outcome[log.used])) <= 2:
        raise InputError("EM fits a Gaussian outcome, and this one takes at most two values. Use fit.")


def _start(problem: Problem) -> Expectation:
    """The best single A for all series, at moderate τs and with the spread within series as σ."""
    sums = problem.sums[0]  # any node will do, since the sums of 1 and y do not depend on A
    counts = problem.counts
    within_series = (sums[..., Y, Y] - sums[..., ONE, Y] ** 2 / np.maximum(counts, 1)).sum()
    degrees_of_freedom = max(counts.sum() - np.count_nonzero(counts), 1)
    variance = np.clip(within_series / degrees_of_freedom, *_STARTING_VARIANCE_BOUNDS)

    def start_at(node: int) -> Expectation:
        parameters = Parameters(
            beta=np.empty(0),  # the E step sets it
            tau=np.full(len(SPREADS), _STARTING_TAU),
            node=np.full(counts.shape, node),
            sigma=np.full(counts.shape, np.sqrt(variance)),
        )
        return steps.expect(problem, parameters)

    starts = map(start_at, range(0, len(problem.grid), _NODES_BETWEEN_STARTS))
    return max(starts, key=lambda start: start.log_likelihood)


def _iterate(
    problem: Problem, expected: Expectation, history: list[float], tolerance: float, max_iterations: int
) -> tuple[Expectation, bool]:
    """The last E step, and whether it converged. Each iteration's log likelihood is added to `history`."""
    for _ in range(max_iterations):
        # The τs move slowly and the search for A is costly, so they get two steps to its one.
        for maximise in (steps.maximise_spreads, steps.maximise_spreads, steps.maximise_persistence):
            expected = steps.expect(problem, maximise(problem, expected))
        history.append(expected.log_likelihood)
        if abs(history[-1] - history[-2]) < tolerance:
            return expected, True
    return expected, False


def _in_user_units(
    arm_names: tuple[str, ...],
    terms: tuple[Term, ...],
    problem: Problem,
    expected: Expectation,
    units: _Units,
) -> tuple[Population, People]:
    parameters = expected.parameters
    arms = problem.arms
    theta, mu_S, gamma = np.split(units.spread * parameters.beta, [arms, 2 * arms])
    tau = units.spread * parameters.tau
    latents = expected.mean * (problem.membership @ tau)
    u, v, d, S_less_mean = np.split(latents, [1, 1 + arms, 1 + 2 * arms], axis=1)
    A = problem.grid[parameters.node]
    sigma = units.spread * parameters.sigma

    estimates: dict[str, Any] = {
        "theta": units.center + theta,
        "mu_S": mu_S,
        "gamma": gamma / units.z_spread,
        "mu_d": 0.0,
    }
    estimates |= zip(SPREADS, tau, strict=True)
    estimates |= _summaries_of_A_and_sigma(logit(A), np.log(sigma), problem.counts)
    # A Gaussian outcome has no hurdle, so those fields are zero, and not the example's values.
    estimates |= {parameter.name: 0.0 for parameter in HURDLE if parameter.part_of is None}
    population = Population.example(arms=arm_names, terms=terms, **estimates)
    return population, people_of(population, A=A, rest=u + v, d=d, S=mu_S + S_less_mean, sigma=sigma)


def _summaries_of_A_and_sigma(logit_A: Floats, log_sigma: Floats, counts: Floats) -> dict[str, Any]:
    """Their centres and spreads, from (participant, arm), weighting each series by its number of outcomes.

    As in the Bayesian model, log σ = μ_σ + w + s, where w is shared by a participant's arms.
    """

    def root_mean_square(deviations: Floats) -> float:
        return np.sqrt((counts * deviations**2).sum() / counts.sum())

    # A median, because the estimates of A that the data hardly constrain pile up at its bounds.
    mu_A = np.quantile(logit_A, 0.5, axis=0, weights=counts, method="inverted_cdf")
    mu_sigma = np.average(log_sigma, axis=0, weights=counts)
    w_plus_s = log_sigma - mu_sigma
    w = (counts * w_plus_s).sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return {
        "mu_A": mu_A,
        "tau_A": root_mean_square(logit_A - mu_A),
        "mu_sigma": mu_sigma,
        "tau_w": root_mean_square(w),
        "tau_s": root_mean_square(w_plus_s - w),
    }
