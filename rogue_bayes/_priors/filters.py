"""Starting points for the two Kalman modes, derived from a participant's predictive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.seeds import stream
from rogue_bayes._priors.gaussians import matrix_root, pseudo_inverse, symmetric
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.families import family_named

# With 16, a person's A was barely learnt. Time and the size of a saved state grow with the number.
FILTERS = 64


@dataclass(frozen=True, eq=False)
class BankPrior:
    """Equally likely values of A and σ, and given each a normal over (level, d, S, γ)."""

    A: Floats  # (..., filter, arm)
    sigma: Floats  # (..., filter, arm)
    mean: Floats  # (..., filter, coefficient)
    covariance: Floats  # (..., coefficient, coefficient), the same for every filter


@dataclass(frozen=True, eq=False)
class KnownDynamicsPrior:
    """The inputs of the paper's Kalman algorithm. Leading axes, if any, must broadcast to the batch."""

    mean: Floats  # (..., arm, 2), over (θ, x) at the first decision
    covariance: Floats  # (..., arm, 2, 2)
    A: Floats  # (..., arm), as are B, K and sigma
    B: Floats
    K: Floats
    sigma: Floats
    gamma: Floats  # (term,), taken as known

    def as_bank(self, H: ArrayLike = (1.0, 1.0)) -> BankPrior:
        """The same model as one filter with independent arms and a known S, for the outcome H·(θ, x).

        `H` is (..., arm, 2). Unrolled, H·(θ, x[t]) = (H₀θ + H₁·rest) + H₁(x[0] − rest)·A^t + H₁·S·dose[t].
        """
        if np.any(self.A == 1):
            raise InputError("A = 1 has no resting state. Use a value just below 1.")
        H = np.asarray(H, dtype=float)
        rest, S = self.K / (1 - self.A), self.B / (1 - self.A)
        level, d, S, A, sigma, _ = np.broadcast_arrays(
            H[..., 0] * self.mean[..., 0] + H[..., 1] * rest,
            H[..., 1] * (self.mean[..., 1] - rest),
            H[..., 1] * S,
            self.A,
            self.sigma,
            self.covariance[..., 0, 0],
        )
        *batch, arms = A.shape
        mean = np.concatenate([level, d, S, np.broadcast_to(self.gamma, (*batch, len(self.gamma)))], axis=-1)
        covariance = np.zeros((*mean.shape, mean.shape[-1]))
        pair = _level_and_d(arms)
        covariance[..., pair[:, :, None], pair[:, None, :]] = self.covariance * H[..., None] * H[..., None, :]
        return BankPrior(A[..., None, :], sigma[..., None, :], mean[..., None, :], covariance)


def _level_and_d(arms: int) -> Ints:
    """Each arm's two places among the coefficients."""
    return np.arange(2 * arms).reshape(2, arms).T


def known_dynamics_prior(predictive: Predictive) -> KnownDynamicsPrior:
    """Typical dynamics, taken as known. A known K cannot differ between people, so `rest` moves into θ."""
    A = expit(predictive.mean_of("logit_A"))
    pair = _level_and_d(len(A))
    return KnownDynamicsPrior(
        mean=predictive.mean[pair],
        covariance=predictive.covariance[pair[:, :, None], pair[:, None, :]],
        A=A,
        B=predictive.mean_of("S") * (1 - A),
        K=np.zeros_like(A),
        sigma=np.exp(predictive.mean_of("log_sigma")),
        gamma=predictive.mean_of("gamma"),
    )


def bank_prior(predictive: Predictive, filters: int = FILTERS) -> BankPrior:
    """A mixture with the predictive's mean and covariance. A single filter takes typical A and σ as known."""
    split = predictive.layout["logit_A"].start
    linear, dynamic = slice(None, split), slice(split, None)
    mean, covariance = predictive.mean, predictive.covariance
    offsets, slope = np.zeros_like(mean[None, dynamic]), np.zeros_like(covariance[linear, dynamic])
    if filters > 1:
        offsets = _balanced_scores(filters, offsets.size) @ matrix_root(covariance[dynamic, dynamic]).T
        slope = covariance[linear, dynamic] @ pseudo_inverse(covariance[dynamic, dynamic])
    logit_A, log_sigma = np.split(mean[dynamic] + offsets, 2, axis=-1)
    return BankPrior(
        A=expit(logit_A),
        sigma=np.exp(log_sigma),
        mean=mean[linear] + offsets @ slope.T,
        covariance=symmetric(covariance[linear, linear] - slope @ covariance[dynamic, linear]),
    )


def _balanced_scores(count: int, dimensions: int) -> Floats:
    """Normal draws in mirrored pairs, adjusted to unit covariance. That takes a pair for each dimension."""
    half = stream(0, "filters").standard_normal((max(count // 2, dimensions + 2), dimensions))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = np.sqrt(len(half)) * left @ right
    return np.vstack([half, -half])


@dataclass(frozen=True, eq=False)
class PersonPrior:
    """Where each mode of the policy starts. The Kalman modes exist for a Gaussian outcome only."""

    predictive: Predictive
    paper: KnownDynamicsPrior | None = None
    joint: BankPrior | None = None


def person_prior(predictive: Predictive, family: str) -> PersonPrior:
    if not family_named(family).conjugate:
        return PersonPrior(predictive)
    return PersonPrior(predictive, known_dynamics_prior(predictive), bank_prior(predictive))
