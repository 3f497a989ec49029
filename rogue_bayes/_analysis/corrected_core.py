"""A pooled test of the rested effect that estimates the dynamics itself, and pays for doing so.

The paper's test counts only the noise within a participant. This one works as follows:

1. Given each arm's A, regress the outcome on [1, A^t, dose]. Participants' coefficients scatter about
   [θ, 0, S], with variances found by maximum likelihood, and θ is their generalised least-squares mean. A
   participant's arms share a level u. Without that link, adaptive assignment biases θ, because the policy
   chose each arm from what it had seen of the others.
2. Take θ's variance from what leaving out each participant does to it. Participants, not rows, are then the
   units, and the model only supplies weights.
3. Average over each arm's A with weights proportional to the likelihood, and add the variance of θ across A.
   The best A alone would be overconfident whenever the log cannot settle it.

There are no priors and no sampling, so it checks the posterior from outside, and can analyse thousands of
simulated trials. Small matrices have their two axes first, so that the algebra is elementwise over the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax, stdtr

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._kernels.tables import sums_at

FEWEST_PARTICIPANTS = 5
SHORTEST_HALF_LIFE = 0.5
GRID_RATIO = 1.7  # between neighbouring half-lives, which end at the log's length
ITERATIONS = 7
IDENTITY = np.eye(3)[:, :, None, None, None, None]


@dataclass(frozen=True)
class SeriesSums:
    """What the test needs from each series. Every array ends in (half-life, trial, arm, participant)."""

    gram: Floats  # (3, 3, ...): Σ φφ', for φ = [1, A^t, dose]
    cross: Floats  # (3, ...): Σ φ·y
    squares: Floats  # Σ y²

    def first(self, participants: int) -> "SeriesSums":
        return SeriesSums(*(values[..., :participants] for values in (self.gram, self.cross, self.squares)))


@dataclass(frozen=True)
class CorrectedContrasts:
    """θ_a − θ_0, as (trial, active arm). NaN where too few participants got an arm."""

    estimate: Floats
    se: Floats
    freedom: Floats

    @property
    def p_value(self) -> Floats:
        return stdtr(self.freedom, -self.estimate / self.se)

    def reject(self, alpha: float) -> Bools:
        return self.p_value < alpha / self.estimate.shape[-1]


def series_sums(played: np.ndarray, outcome: Floats, arms: int, shared_dose: bool = False) -> SeriesSums:
    """`played` and `outcome` are (trial, participant, step), with NaN where there is no outcome."""
    trials, people, length = played.shape
    longest = max(length, 4)
    count = max(4, math.ceil(math.log(longest / SHORTEST_HALF_LIFE, GRID_RATIO)) + 1)
    A = 0.5 ** (1 / np.geomspace(SHORTEST_HALF_LIFE, longest, count))

    played = played.reshape(-1, length)
    person, step = np.nonzero(np.isfinite(outcome).reshape(played.shape))
    y, trial = outcome.reshape(played.shape)[person, step], person // people
    y = y - (np.bincount(trial, y, trials) / np.maximum(np.bincount(trial, minlength=trials), 1))[trial]
    cell = person * arms + played[person, step]
    sums = sums_at(A, played, arms, person, step, np.column_stack([np.ones(len(y)), y]), shared_dose)
    ee, ed, dd, e, ey, d, dy = sums.reshape(trials, people, arms, count, 7).transpose(4, 3, 0, 2, 1)
    n, total, squares = (
        np.broadcast_to(np.bincount(cell, y**power, e[0].size).reshape(trials, people, arms).mT, e.shape)
        for power in range(3)
    )
    return SeriesSums(np.array([[n, e, d], [e, ee, ed], [d, ed, dd]]), np.array([total, ey, dy]), squares)


def corrected_contrasts(sums: SeriesSums) -> CorrectedContrasts:
    with np.errstate(divide="ignore", invalid="ignore"):
        varied, anchored, log_likelihood = _maximise(sums)
        weight, refine = _weights(log_likelihood)
        estimate, variance = (np.tensordot(refine, values, 1) for values in varied.contrasts())
        at_anchor, variance_at_anchor = anchored.contrasts()
        # Each arm's A moves the contrasts by its own amount, and the arms' amounts add.
        weight = weight[..., None]
        mean = (weight * estimate).sum(axis=0)
        across_A = (weight * (estimate - mean) ** 2).sum(axis=(0, 2))
        shift = (mean - at_anchor[:, None]).sum(axis=1)
        within_A = ((weight * variance).sum(axis=0) / variance_at_anchor[:, None]).prod(axis=1)
        se = np.sqrt(anchored.jackknife_variance() * within_A + across_A)
    participants = (sums.gram[0, 0, 0] > 0).sum(axis=-1)
    fewest = np.minimum(participants[:, 1:], participants[:, :1])
    exists = np.where(fewest >= FEWEST_PARTICIPANTS, 1.0, np.nan)
    return CorrectedContrasts(exists * (at_anchor + shift), exists * se, fewest - 2.0)


def _weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Weights on a finer grid of A, since a large trial's likelihood is narrow, and the map to that grid."""
    coarse = np.arange(len(log_likelihood))
    refine = CubicSpline(coarse, np.eye(len(coarse)))(np.linspace(0, coarse[-1], 16 * coarse[-1] + 1))
    return softmax(np.tensordot(refine, log_likelihood, 1), axis=0), refine


class _Regression:
    """Generalised least squares for [θ..., S...], with each participant's u integrated out.

    `terms` is (5, ..., arm, participant): each series' information about (θ, θ), (θ, S) and (S, S), and its
    pull on θ and on S, all given u. The mean of d is zero, which is what defines θ.
    """

    def __init__(self, terms: Floats, tau_u_squared: Floats) -> None:
        self._terms, self._arms = terms, terms.shape[-2]
        precision, pull = (terms[index].sum(axis=-2, keepdims=True) for index in (0, 3))
        inflation = 1 + tau_u_squared * precision
        self.u_variance, self.u_information = tau_u_squared / inflation, precision / inflation
        self._coupling = np.concatenate(terms[:2], axis=-2)
        shrunk = self.u_variance * self._coupling
        self._information = self._blocks(terms[:3].sum(axis=-1)) - shrunk @ self._coupling.mT
        self._pulls = np.concatenate(terms[3:], axis=-2) - shrunk * pull
        self._covariance = _inverse(self._information)
        self.coefficients = self._covariance @ self._pulls.sum(axis=-1, keepdims=True)
        self.u_score = (pull - self.coefficients.mT @ self._coupling) / inflation
        explained = self.u_variance * pull**2 - np.log(inflation) + self.coefficients.mT @ self._pulls
        self.log_likelihood = 0.5 * explained.sum(axis=(-2, -1))

    def _blocks(self, sums: Floats) -> Floats:
        level, mixed, slope = sums[..., None] * np.eye(self._arms)
        return np.block([[level, mixed], [mixed, slope]])

    def contrasts(self) -> tuple[Floats, Floats]:
        """θ_a − θ_0, and its variance if the model were exactly right."""
        theta, C, active = self.coefficients[..., 0], self._covariance, np.arange(1, self._arms)
        variance = C[..., active, active] - 2 * C[..., 0, active] + C[..., :1, 0]
        return theta[..., active] - theta[..., :1], variance

    def jackknife_variance(self) -> Floats:
        coupling = self._coupling.mT[..., None]
        own = self._blocks(self._terms[:3].mT) - self.u_variance.mT[..., None] * coupling * coupling.mT
        score = self._pulls.mT[..., None] - own @ self.coefficients[..., None, :, :]
        change = (_inverse(self._information[..., None, :, :] - own) @ score)[..., 0]
        return ((change[..., 1 : self._arms] - change[..., :1]) ** 2).sum(axis=-2)


def _inverse(information: Floats) -> Floats:
    """An arm that nobody got must not stop the other trials of a batch; its own contrast is dropped later."""
    ridge = 1e-13 * np.trace(information, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    return np.linalg.inv(information + ridge * np.eye(information.shape[-1]))


def _maximise(sums: SeriesSums) -> tuple[_Regression, _Regression, Floats]:
    """Fit the variances, with one arm's A at a time running over the grid and the others held at an anchor.

    Returns those regressions (half-life, trial, varied arm), the one at the anchors (trial), and the first's
    profile log likelihood. Variances follow MacKay's fixed point, which converges much sooner than EM.
    """
    noise = _noise_variance(sums)
    gram, cross = sums.gram / noise, sums.cross / noise
    grid, trials, arms, _ = sums.squares.shape
    means = sums.cross[0, 0] / np.maximum(sums.gram[0, 0, 0], 1)
    tau_u_squared = (means.var(axis=(1, 2)) + 0.01 * noise.mean(axis=(0, 2, 3)))[:, None, None]
    variances = np.broadcast_to(tau_u_squared / 8, (3, grid, trials, arms, 1)).copy()  # τ_v², τ_d², τ_S²
    anchor, own = np.full((trials, arms), grid // 2), np.arange(arms)

    for _ in range(ITERATIONS):
        inverse, determinant = _invert(IDENTITY + gram * variances)
        F, pull = (
            np.einsum("ij...,jk...->ik...", inverse, gram),
            np.einsum("ij...,j...->i...", inverse, cross),
        )
        terms = np.array([F[0, 0], F[0, 2], F[2, 2], pull[0], pull[2]])
        others = _at(terms, anchor)[:, None, :, None]
        mixed = np.where(np.eye(arms, dtype=bool)[:, :, None], terms[:, :, :, None], others)
        varied = _Regression(mixed, tau_u_squared[:, None])
        explained = (variances * cross * pull).sum(axis=0) - np.log(determinant)
        log_likelihood = varied.log_likelihood + 0.5 * explained.sum(axis=-1)
        anchored = _Regression(others[:, 0, :, 0], tau_u_squared)
        anchor = (softmax(log_likelihood, axis=0).cumsum(axis=0) < 0.5).sum(axis=0)  # the weighted median

        theta, S = varied.coefficients[:, :, own, own], varied.coefficients[:, :, own, arms + own]
        level = theta + tau_u_squared * varied.u_score[:, :, :, 0]
        observed = ((pull - F[:, 0] * level - F[:, 2] * S) ** 2).sum(axis=-1, keepdims=True)
        expected = np.einsum("ii...->i...", F) - varied.u_variance[:, :, :, 0] * F[:, 0] ** 2
        expected = expected.sum(axis=-1, keepdims=True)
        variances[1:] *= np.nan_to_num(observed[1:] / expected[1:])
        # Only τ_v's being common to the arms tells it from τ_u.
        variances[0] *= (_at(observed, anchor)[0].sum(axis=1) / _at(expected, anchor)[0].sum(axis=1))[:, None]
        tau_u_squared *= ((anchored.u_score**2).sum(axis=-1) / anchored.u_information.sum(axis=-1))[..., None]
    return varied, anchored, log_likelihood


def _at(values: Floats, anchor: Ints) -> Floats:
    """From (kind, half-life, trial, arm, ...), each arm's entries at its anchor."""
    return np.take_along_axis(values, anchor[None, None, :, :, None], axis=1)[:, 0]


def _noise_variance(sums: SeriesSums) -> Floats:
    """Each series' residual variance under its arm's best A, shrunk toward the arm's by ten observations."""
    n = sums.gram[0, 0]
    inverse, _ = _invert(sums.gram + 1e-4 * (n + 1) * IDENTITY)
    coefficients = np.einsum("ij...,j...->i...", inverse, sums.cross)
    fitted = 2 * sums.cross - np.einsum("ij...,j...->i...", sums.gram, coefficients)
    residual = np.maximum(sums.squares - (coefficients * fitted).sum(axis=0), 0)
    freedom = np.maximum(n - np.einsum("ij...,ji...->...", inverse, sums.gram), 0)
    pooled = residual.sum(axis=-1, keepdims=True) / freedom.sum(axis=-1, keepdims=True)
    pooled = np.where(pooled > 0, pooled, 1.0)  # an arm with too few rows to tell
    best = pooled.argmin(axis=0)[None]
    return np.take_along_axis((residual + 10 * pooled) / (freedom + 10), best, axis=0)


def _invert(M: Floats) -> tuple[Floats, Floats]:
    """The inverse and determinant of 3 × 3 matrices."""
    cyclic = ((1, 2), (2, 0), (0, 1))
    adjugate = np.array([[M[a, c] * M[b, d] - M[a, d] * M[b, c] for a, b in cyclic] for c, d in cyclic])
    determinant = (M[0] * adjugate[:, 0]).sum(axis=0)
    return adjugate / determinant, determinant
