"""The steps of EM for the hierarchical Gaussian model, on a standardised outcome. `fit.py` iterates them.

A series is one participant's outcomes under one arm, and its dose is that arm's recent use, from 0 to 1. In
the series of participant i and arm a, at decision t,

    y = θ[a] + u[i] + v[i, a] + d[i, a]·A^t + (μ_S[a] + s[i, a])·dose + γ'z + σ·ε

θ is the arm's level with no use, and u and v the participant's distance from it. d is their offset at the
start, μ_S + s the change under constant use, and z the covariates. A is the share of any change that lasts a
decision, and σ the noise's standard deviation.

A and σ belong to the series. Given those two, this is a linear mixed model. For one participant,

    y = Xβ + ZΛe + noise        e ~ N(0, I)        noise ~ N(0, W⁻¹), where W = diag(1/σ²)

    β    the fixed effects: θ and μ_S for each arm, then γ
    Λe   the latents: u, then v, d and s for each arm
    Λ    diagonal, with each latent's standard deviation: τ_u, τ_v, τ_d or τ_S

A participant's columns are [Z, X, y]. In a series, each is zero or one of the columns [1, A^t, dose, z, y],
so every step needs only each series' sums of products. They are tabulated once for each A on a grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._logs.trial_log import TrialLog

SPREADS = ("tau_u", "tau_v", "tau_d", "tau_S")  # the order of `Parameters.tau`
# A series' first three columns. Those of z follow, and y is last.
ONE, DECAY, DOSE = range(3)
_Z = slice(3, -1)
Y = -1
_RESIDUAL = 3  # takes the place of z and y in the search for A


@dataclass(frozen=True, eq=False)
class Problem:
    """A log's sums of products, and the constraints on A and σ."""

    grid: Floats  # the values that A may take
    sums: Floats  # (grid, participant, arm, series' column, series' column)
    placement: Floats  # (arm, series' column, participant's column)
    shared: bool  # whether all the series of an arm have one A and one σ
    sigma_bounds: tuple[float, float]

    @property
    def counts(self) -> Floats:
        """The number of outcomes in each series, (participant, arm)."""
        return self.sums[0, ..., ONE, ONE]

    @property
    def arms(self) -> int:
        return len(self.placement)

    @cached_property
    def membership(self) -> Floats:
        """J, (latent, spread): 1 where the latent has that one of the `SPREADS`. So Λ = diag(Jτ)."""
        return np.repeat(np.eye(len(SPREADS)), [1, self.arms, self.arms, self.arms], axis=0)

    def sums_at(self, node: Ints) -> Floats:
        """Each series' sums at its place on the grid, (participant, arm, column, column)."""
        return np.take_along_axis(self.sums, node[None, ..., None, None], axis=0)[0]

    def weighted_sums(self, node: Ints, sigma: Floats) -> Floats:
        """[Z, X, y]' W [Z, X, y] for each participant."""
        sums = self.sums_at(node) / sigma[..., None, None] ** 2
        return (self.placement.mT @ sums @ self.placement).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Parameters:
    """Everything that EM estimates."""

    beta: Floats  # θ, μ_S, γ
    tau: Floats  # the `SPREADS`
    node: Ints  # (participant, arm): A's place on the grid
    sigma: Floats  # (participant, arm)


@dataclass(frozen=True, eq=False)
class Expectation:
    """The result of an E step: given the outcomes and these parameters, each participant's e is N(m, C)."""

    parameters: Parameters
    mean: Floats  # m, (participant, latent)
    covariance: Floats  # C, (participant, latent, latent)
    log_likelihood: float  # with the latents integrated out


def tabulate(log: TrialLog, y: Floats, z: Floats, grid: Floats) -> Floats:
    """`Problem.sums`, from y and z at the rows that the log uses."""
    arms = len(log.arms)
    person = log.person[log.used]
    step = log.step[log.used]
    arm = log.arm[log.used]
    place = _place_in_series(person * arms + arm)
    # (participant, arm, place, column). A short series ends in rows of zeros, which add nothing to its sums.
    columns = np.zeros((len(log.participants), arms, place.max() + 1, 4 + z.shape[1]))
    columns[person, arm, place] = np.column_stack([np.ones((len(y), 3)), z, y])
    played = (log.played[:, None, :] == np.arange(arms)[:, None]).astype(float)  # (participant, arm, step)
    sums = []
    for A in grid:
        decay = A ** np.arange(played.shape[-1])
        dose = lfilter([0, 1 - A], [1, -A], played)  # dose[t+1] = A·dose[t] + (1 − A)·played[t]
        columns[person, arm, place, DECAY] = decay[step]
        columns[person, arm, place, DOSE] = dose[person, arm, step]
        sums.append(columns.mT @ columns)
    return np.stack(sums)


def _place_in_series(series: Ints) -> Ints:
    """For each row, how many earlier rows have the same series number."""
    order = np.argsort(series, kind="stable")
    in_order = series[order]
    place = np.empty_like(series)
    place[order] = np.arange(len(series)) - np.searchsorted(in_order, in_order)
    return place


def placement(arms: int, terms: int) -> Floats:
    """`Problem.placement`: a series' columns, times its arm's matrix, are its rows of [Z, X, y]."""
    # After u come five blocks with a column for each arm. These are what v, d, s, θ and μ_S multiply.
    blocks = (ONE, DECAY, DOSE, ONE, DOSE)
    z_and_y = terms + 1
    matrix = np.zeros((arms, 3 + z_and_y, 1 + len(blocks) * arms + z_and_y))
    matrix[:, ONE, 0] = 1  # u
    arm = np.arange(arms)
    for block, column in enumerate(blocks):
        matrix[arm, column, 1 + block * arms + arm] = 1
    matrix[:, -z_and_y:, -z_and_y:] = np.eye(z_and_y)
    return matrix


def expect(problem: Problem, parameters: Parameters) -> Expectation:
    """Set β to its marginal maximum, by generalised least squares, and then take the E step.

    A participant's outcomes have the covariance V = ZΛ²Z' + W⁻¹. By Woodbury's identity, with sums over them,

        C = (I + ΛZ'WZΛ)⁻¹        G = ΛZ'W[X, y]        M = Σ [X, y]'V⁻¹[X, y] = Σ ([X, y]'W[X, y] − G'CG)

    β solves M_XX·β = M_Xy. With c = (−β, 1), so that [X, y]c is the residual,

        m = CGc        −2·log likelihood = c'Mc − Σ log det C + Σ log(2πσ²), the last over all outcomes
    """
    scale = problem.membership @ parameters.tau  # Λ's diagonal
    latents = len(scale)
    sums = problem.weighted_sums(parameters.node, parameters.sigma)
    precision = np.eye(latents) + scale[:, None] * sums[:, :latents, :latents] * scale
    C = np.linalg.inv(precision)
    G = scale[:, None] * sums[:, :latents, latents:]
    M = (sums[:, latents:, latents:] - G.mT @ C @ G).sum(axis=0)
    beta = np.linalg.lstsq(M[:Y, :Y], M[:Y, Y], rcond=1e-12)[0]
    c = _residual_weights(beta)
    deviance = (
        c @ M @ c
        + np.linalg.slogdet(precision)[1].sum()
        + (problem.counts * np.log(2 * np.pi * parameters.sigma**2)).sum()
    )
    return Expectation(
        parameters=replace(parameters, beta=beta),
        mean=C @ G @ c,
        covariance=C,
        log_likelihood=float(-deviance / 2),
    )


def _residual_weights(beta: Floats) -> Floats:
    """c, for which [X, y]c = y − Xβ."""
    return np.append(-beta, 1.0)


def maximise_spreads(problem: Problem, expected: Expectation) -> Parameters:
    """The M step for σ, and then for the τs: each maximises the expected complete log likelihood.

    Plain EM crawls when a τ is small, so the τs take a parameter-expanded step. The residual r = y − Xβ is
    regressed on the four columns Z·diag(e)·J. With ∘ for elementwise products, and sums over participants,

        J'(Σ Z'WZ ∘ E[ee'])J · slopes = J' Σ m ∘ Z'Wr        E[ee'] = C + mm'

    Each τ is then the size of its slope, times the root mean square of its own entries of e.
    """
    parameters = expected.parameters
    m = expected.mean
    J = problem.membership
    latents = len(J)
    sigma = _best_sigma(problem, expected)

    sums = problem.weighted_sums(parameters.node, sigma)
    ZWZ = sums[:, :latents, :latents]
    ZWr = sums[:, :latents, latents:] @ _residual_weights(parameters.beta)
    second_moments = expected.covariance + m[:, :, None] * m[:, None, :]
    left_side = J.T @ (ZWZ * second_moments).sum(axis=0) @ J
    right_side = (m * ZWr).sum(axis=0) @ J
    slopes = np.linalg.lstsq(left_side, right_side, rcond=1e-12)[0]
    mean_square = np.diagonal(second_moments.mean(axis=0)) @ J / J.sum(axis=0)
    return replace(parameters, sigma=sigma, tau=np.abs(slopes) * np.sqrt(mean_square))


def _best_sigma(problem: Problem, expected: Expectation) -> Floats:
    """σ² = E[Σ noise²]/n in each series, within its bounds. A shared σ, or an empty series, pools its arm's.

    The noise y − Xβ − ZΛe is the series' columns times a vector w that is linear in e. So its expected sum of
    squares is the total of the series' sums of products ∘ E[ww'].
    """
    parameters = expected.parameters
    scale = problem.membership @ parameters.tau
    latents = len(scale)
    # w = from_X_and_y·c − from_e·e
    from_e = problem.placement[..., :latents] * scale
    from_X_and_y = problem.placement[..., latents:]
    latent_part = np.einsum("acl,il->iac", from_e, expected.mean)  # participant i, arm, column, latent
    w_mean = from_X_and_y @ _residual_weights(parameters.beta) - latent_part
    w_covariance = from_e @ expected.covariance[:, None] @ from_e.mT
    second_moments = w_mean[..., None] * w_mean[..., None, :] + w_covariance
    squares = (problem.sums_at(parameters.node) * second_moments).sum(axis=(-2, -1))

    counts = problem.counts
    by_arm = squares.sum(axis=0) / counts.sum(axis=0)
    by_series = squares / np.maximum(counts, 1)
    variance = np.where(problem.shared | (counts == 0), by_arm, by_series)
    least, most = np.square(problem.sigma_bounds)
    return np.sqrt(np.clip(variance, least, most))


def maximise_persistence(problem: Problem, expected: Expectation) -> Parameters:
    """The M step for A: each moves to the best node of the whole grid, with u as the only missing data.

    Integrating out v, d and s lets A take long steps, since they are not held at values that suit the old A.
    Let Q be a series' sums of products of [1, A^t, dose, r]/σ, where r = y − Xβ − E[u]. The latent that
    multiplies column j, with spread τ, integrates out by a rank-one update:

        k = 1 + τ²·Q[j, j]        Q ← Q − τ²·Q[j]Q[j]'/k

    After all three, the series' expected deviance is Σ log k + Q[r, r] + Q[1, 1]·Var(u), up to a constant.
    """
    parameters = expected.parameters
    tau_u = parameters.tau[0]
    Q = _sums_with_residual(problem, expected)
    deviance = np.zeros(Q.shape[2:])  # (grid, participant, arm)
    for j, tau in zip((ONE, DECAY, DOSE), parameters.tau[1:], strict=True):
        k = 1 + tau**2 * Q[j, j]
        Q -= Q[j][:, None] * (tau**2 / k * Q[j])
        deviance += np.log(k)
    deviance += Q[_RESIDUAL, _RESIDUAL] + Q[ONE, ONE] * tau_u**2 * expected.covariance[:, :1, 0]

    if problem.shared:
        by_arm = _best_shared_nodes(deviance.sum(axis=1), Q.sum(axis=3))  # summed over participants
        return replace(parameters, node=np.broadcast_to(by_arm, parameters.node.shape))
    current = np.take_along_axis(deviance, parameters.node[None], axis=0)[0]
    improves = deviance.min(axis=0) < current - 1e-9  # a series that says nothing about A stays where it is
    return replace(parameters, node=np.where(improves, deviance.argmin(axis=0), parameters.node))


def _sums_with_residual(problem: Problem, expected: Expectation) -> Floats:
    """Q before any update, (column, column, grid, participant, arm). The columns come first for speed."""
    parameters = expected.parameters
    theta, mu_S, gamma = np.split(parameters.beta, [problem.arms, 2 * problem.arms])
    u = parameters.tau[0] * expected.mean[:, :1]
    # A series' columns times this are [1, A^t, dose, r]/σ.
    transform = np.zeros((*parameters.node.shape, problem.sums.shape[-1], 4))
    transform[..., :3, :3] = np.eye(3)
    transform[..., ONE, _RESIDUAL] = -theta - u
    transform[..., DOSE, _RESIDUAL] = -mu_S
    transform[..., _Z, _RESIDUAL] = -gamma
    transform[..., Y, _RESIDUAL] = 1.0
    transform /= parameters.sigma[..., None, None]
    return np.ascontiguousarray(np.moveaxis(transform.mT @ problem.sums @ transform, (-2, -1), (0, 1)))


def _best_shared_nodes(deviance: Floats, Q: Floats) -> Ints:
    """Each arm's best node, from its deviance (grid, arm) and its Q (column, column, grid, arm).

    A shared A lies on a ridge with its arm's θ and μ_S, so those are profiled out: each node is credited with
    what regressing r on 1 and dose would save. The next E step sets them afresh.
    """
    regressors = [ONE, DOSE]
    rows = np.moveaxis(Q, (0, 1), (-2, -1))[..., regressors, :]
    left_side = rows[..., regressors]
    right_side = rows[..., _RESIDUAL:]
    saving = right_side.mT @ np.linalg.pinv(left_side, rcond=1e-10, hermitian=True) @ right_side
    return (deviance - saving[..., 0, 0]).argmin(axis=0)
