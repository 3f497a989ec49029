"""The steps of EM for the hierarchical Gaussian model, on a standardised outcome. See `em.fit_em`.

Given A and σ the model is a linear mixed model. For one participant it has these columns:

    latent  u, then v, d and S − μ_S for each arm        fixed  θ and μ_S for each arm, then γ        last  y

Every step needs only the sums of products of [1, A^t, dose, z, y] in each series (a participant's outcomes
under one arm). They are tabulated once, for each A on a grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._logs.trial_log import TrialLog


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Floats  # the values that A may take
    sums: Floats  # (grid, participant, arm, column, column), over the columns [1, A^t, dose, z, y]
    loading: Floats  # (arm, a series' column, a participant's column)
    shared: bool  # one A and one σ for each arm
    sigma_bounds: tuple[float, float]

    @property
    def counts(self) -> Floats:
        return self.sums[0, ..., 0, 0]

    @property
    def arms(self) -> int:
        return len(self.loading)

    @cached_property
    def membership(self) -> Floats:
        """(latent, 4): which of τ_u, τ_v, τ_d and τ_S scales each latent."""
        return np.repeat(np.eye(4), [1, self.arms, self.arms, self.arms], axis=0)

    def sums_at(self, node: Ints) -> Floats:
        return np.take_along_axis(self.sums, node[None, ..., None, None], axis=0)[0]

    def weighted_sums(self, node: Ints, sigma: Floats) -> Floats:
        """Each participant's sums of products over their own columns, weighted by 1/σ²."""
        sums = self.sums_at(node) / sigma[..., None, None] ** 2
        return (self.loading.mT @ sums @ self.loading).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Parameters:
    fixed: Floats  # θ, μ_S, γ
    tau: Floats  # τ_u, τ_v, τ_d, τ_S
    node: Ints  # (participant, arm): A's place on the grid
    sigma: Floats  # (participant, arm)


@dataclass(frozen=True, eq=False)
class Expectation:
    """The latents' Gaussian conditional, each in units of its τ, and the marginal log likelihood."""

    parameters: Parameters
    mean: Floats  # (participant, latent)
    covariance: Floats
    log_likelihood: float


def tabulate(log: TrialLog, y: Floats, z: Floats, grid: Floats) -> Floats:
    """`Problem.sums`, from y and z at the rows used."""
    people, arms = len(log.participants), len(log.arms)
    person, step, arm = log.person[log.used], log.step[log.used], log.arm[log.used]
    series = person * arms + arm
    order = np.argsort(series, kind="stable")
    place = np.empty_like(series)
    place[order] = np.arange(len(series)) - np.searchsorted(series[order], series[order])
    columns = np.zeros((people, arms, place.max() + 1, 4 + z.shape[1]))
    columns[person, arm, place] = np.column_stack([np.ones((len(y), 3)), z, y])
    pulls = (log.played[:, None, :] == np.arange(arms)[:, None]).astype(float)
    sums = []
    for A in grid:
        columns[person, arm, place, 1] = (A ** np.arange(pulls.shape[-1]))[step]
        columns[person, arm, place, 2] = lfilter([0, 1 - A], [1, -A], pulls)[person, arm, step]
        sums.append(columns.mT @ columns)
    return np.stack(sums)


def loading(arms: int, terms: int) -> Floats:
    """`Problem.loading`: a series' columns times this are its participant's columns."""
    matrix = np.zeros((arms, 4 + terms, 2 + 5 * arms + terms))
    arm = np.arange(arms)
    matrix[:, 0, 0] = 1
    for block, column in enumerate((0, 1, 2, 0, 2)):  # v, d, S − μ_S, θ, μ_S
        matrix[arm, column, 1 + block * arms + arm] = 1
    matrix[:, 3:, -terms - 1 :] = np.eye(terms + 1)
    return matrix


def expect(problem: Problem, parameters: Parameters) -> Expectation:
    """Set θ, μ_S and γ to their marginal maximum, by generalised least squares. Then take the E step."""
    scale = problem.membership @ parameters.tau
    latents = len(scale)
    sums = problem.weighted_sums(parameters.node, parameters.sigma)
    precision = np.eye(latents) + scale[:, None] * sums[:, :latents, :latents] * scale
    covariance = np.linalg.inv(precision)
    cross = scale[:, None] * sums[:, :latents, latents:]
    marginal = (sums[:, latents:, latents:] - cross.mT @ covariance @ cross).sum(axis=0)
    fixed = np.linalg.lstsq(marginal[:-1, :-1], marginal[:-1, -1], rcond=1e-12)[0]
    residual = np.append(-fixed, 1.0)
    deviance = (
        residual @ marginal @ residual
        + np.linalg.slogdet(precision)[1].sum()
        + (problem.counts * np.log(2 * np.pi * parameters.sigma**2)).sum()
    )
    mean = covariance @ cross @ residual
    return Expectation(replace(parameters, fixed=fixed), mean, covariance, float(-deviance / 2))


def maximise_spreads(problem: Problem, expected: Expectation) -> Parameters:
    """σ, and then the τs, maximise the expected complete log likelihood.

    The τs take a parameter-expanded step: regress the outcome on the standardised
    latents, then multiply by those latents' root mean square. Plain EM crawls when a τ is small.
    """
    parameters, mean, membership = expected.parameters, expected.mean, problem.membership
    sigma = _best_sigma(problem, expected)
    latents = len(membership)
    sums = problem.weighted_sums(parameters.node, sigma)
    moments = expected.covariance + mean[:, :, None] * mean[:, None, :]
    normal = membership.T @ (sums[:, :latents, :latents] * moments).sum(axis=0) @ membership
    target = (mean * (sums[:, :latents, latents:] @ np.append(-parameters.fixed, 1.0))).sum(
        axis=0
    ) @ membership
    slopes = np.linalg.lstsq(normal, target, rcond=1e-12)[0]
    mean_square = np.diagonal(moments.mean(axis=0)) @ membership / membership.sum(axis=0)
    return replace(parameters, sigma=sigma, tau=np.abs(slopes) * np.sqrt(mean_square))


def _best_sigma(problem: Problem, expected: Expectation) -> Floats:
    parameters = expected.parameters
    scale = problem.membership @ parameters.tau
    to_latents, to_rest = problem.loading[..., : len(scale)] * scale, problem.loading[..., len(scale) :]
    residual = to_rest @ np.append(-parameters.fixed, 1.0) - np.einsum(
        "acl,il->iac", to_latents, expected.mean
    )
    moments = (
        residual[..., None] * residual[..., None, :]
        + to_latents @ expected.covariance[:, None] @ to_latents.mT
    )
    squares, counts = (problem.sums_at(parameters.node) * moments).sum(axis=(-2, -1)), problem.counts
    by_arm = squares.sum(axis=0) / counts.sum(axis=0)
    variance = np.where(problem.shared | (counts == 0), by_arm, squares / np.maximum(counts, 1))
    return np.sqrt(np.clip(variance, *np.square(problem.sigma_bounds)))


def maximise_persistence(problem: Problem, expected: Expectation) -> Parameters:
    """Each A moves to the best node of the whole grid, with u as the only missing data.

    Integrating out v, d and S lets A take long steps, since they are not held at values that suit the old A.
    """
    parameters, arms = expected.parameters, problem.arms
    theta, mu_S, gamma = np.split(parameters.fixed, [arms, 2 * arms])
    # Four columns remain: 1, A^t, dose, and the residual at u's conditional mean.
    reduce = np.zeros((*parameters.node.shape, problem.sums.shape[-1], 4))
    reduce[..., :3, :3] = np.eye(3)
    reduce[..., 0, 3] = -theta - parameters.tau[0] * expected.mean[:, :1]
    reduce[..., 2, 3], reduce[..., 3:-1, 3], reduce[..., -1, 3] = -mu_S, -gamma, 1.0
    reduce /= parameters.sigma[..., None, None]
    sums = np.ascontiguousarray(np.moveaxis(reduce.mT @ problem.sums @ reduce, (-2, -1), (0, 1)))
    deviance = np.zeros(sums.shape[2:])
    for column, tau in enumerate(parameters.tau[1:]):  # each latent integrates out by a rank-one update
        inflation = 1 + tau**2 * sums[column, column]
        sums -= sums[column][:, None] * (tau**2 / inflation * sums[column])
        deviance += np.log(inflation)
    deviance += sums[3, 3] + sums[0, 0] * parameters.tau[0] ** 2 * expected.covariance[:, :1, 0]
    if problem.shared:
        return _best_shared_node(parameters, deviance.sum(axis=1), sums.sum(axis=3))
    current = np.take_along_axis(deviance, parameters.node[None], axis=0)[0]
    better = deviance.min(axis=0) < current - 1e-9  # a series that says nothing about A stays where it is
    return replace(parameters, node=np.where(better, deviance.argmin(axis=0), parameters.node))


def _best_shared_node(parameters: Parameters, deviance: Floats, sums: Floats) -> Parameters:
    """A shared A lies on a ridge with its arm's θ and μ_S, so profile those out. `expect` resets them."""
    sums = np.moveaxis(sums, (0, 1), (-2, -1))[..., [0, 2], :]
    normal, target = sums[..., [0, 2]], sums[..., 3:]
    gain = (target.mT @ np.linalg.pinv(normal, rcond=1e-10, hermitian=True) @ target)[..., 0, 0]
    return replace(parameters, node=np.broadcast_to((deviance - gain).argmin(axis=0), parameters.node.shape))
