"""Where the policy's two Kalman modes start, derived from a participant's `Predictive`.

A Gaussian outcome under arm a (a kind of prompt, or none), at t decisions after entry, is

    y[t] = level_a + d_a·A_a^t + S_a·dose_a[t] + γ'z[t] + σ_a·ε

Here `level` is the outcome at zero dose, d is how far from that the person starts, and S is the change under
use at every decision. The dose is recent use, from 0 to 1, and A is the share of it that lasts to the next
decision. z holds the terms, such as covariates.

Given A and σ this is a linear regression on the *coefficients* (level, d, S, γ), which a Kalman filter learns
exactly. The "joint" mode runs a bank of filters, each with its own A and σ. The "paper" mode is that of Li,
Mintz, Carpenter and Buman. It takes typical dynamics as known, and writes the same model with a state x:

    y[t] = θ + x[t] + γ'z[t] + σ·ε        x[t+1] = A·x[t] + B·played[t] + K

so that x settles at rest = K/(1 − A) with no use, level = θ + rest, and S = B/(1 − A).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.seeds import stream
from rogue_bayes._priors.covariances import matrix_root, pseudo_inverse, symmetric
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.families import family_named

# Far fewer, such as 16, barely learn a person's A. Time and the size of a saved state grow with the number.
FILTERS = 64


@dataclass(frozen=True, eq=False)
class BankPrior:
    """Where the policy's "joint" mode starts: a bank of equally likely filters. See `PersonPrior.joint`.

    Each filter takes its own A and σ as known, and has a normal distribution over the coefficients: every
    arm's level, then every d, then every S, and last the terms' γ. Any leading axes are for simulated people.

    Attributes:
        A: The share of an arm's state that lasts to the next decision, as (..., filter, arm).
        sigma: The standard deviation of the noise, as (..., filter, arm).
        mean: The coefficients' means, as (..., filter, coefficient).
        covariance: Their covariance, the same for every filter, as (..., coefficient, coefficient).
    """

    A: Floats
    sigma: Floats
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class KnownDynamicsPrior:
    """Where the policy's "paper" mode starts: the inputs of the paper's algorithm. See `PersonPrior.paper`.

    An arm's expected outcome is θ + x + γ'z, and its state moves as x ← A·x + B·played + K. Only θ and x are
    learnt. Any leading axes are for simulated people, and must broadcast.

    Attributes:
        mean: The mean of (θ, x) at the first decision, as (..., arm, 2).
        covariance: Their covariance, as (..., arm, 2, 2).
        A: The share of the state that lasts to the next decision, as (..., arm), like the next three.
        B: What one use adds to the next state.
        K: What every decision point adds to the next state.
        sigma: The standard deviation of the noise.
        gamma: The coefficient of each term in z.
    """

    mean: Floats
    covariance: Floats
    A: Floats
    B: Floats
    K: Floats
    sigma: Floats
    gamma: Floats

    def as_bank(self, H: ArrayLike = (1.0, 1.0)) -> BankPrior:
        """The same model as a bank of one filter, whose arms are independent and whose S and γ are known.

        `H` weights θ and x in the outcome, as (..., arm, 2). With rest = K/(1 − A) and S = B/(1 − A):

            H₀·θ + H₁·x[t] = (H₀·θ + H₁·rest) + H₁·(x[0] − rest)·A^t + H₁·S·dose[t]

        The three factors on the right are the bank's level, d and S.
        """
        if np.any(self.A == 1):
            raise InputError("A = 1 has no resting state. Use a value just below 1.")
        H = np.asarray(H, dtype=float)
        rest = self.K / (1 - self.A)
        level = H[..., 0] * self.mean[..., 0] + H[..., 1] * rest
        d = H[..., 1] * (self.mean[..., 1] - rest)
        S = H[..., 1] * (self.B / (1 - self.A))
        # The covariance takes part because it alone may have some of the leading axes.
        level, d, S, A, sigma, _ = np.broadcast_arrays(
            level, d, S, self.A, self.sigma, self.covariance[..., 0, 0]
        )
        *batch, arms = A.shape
        gamma = np.broadcast_to(self.gamma, (*batch, len(self.gamma)))
        mean = np.concatenate([level, d, S, gamma], axis=-1)
        covariance = np.zeros((*mean.shape, mean.shape[-1]))
        places = _places_of_level_and_d(arms)
        covariance[..., places[:, :, None], places[:, None, :]] = (
            self.covariance * H[..., None] * H[..., None, :]
        )
        return BankPrior(A[..., None, :], sigma[..., None, :], mean[..., None, :], covariance)


@dataclass(frozen=True, eq=False)
class PersonPrior:
    """Where each mode of the policy starts for one participant. See `Priors.new` and `Priors.returning`.

    Attributes:
        predictive: The joint normal over their parameters, from which the "particle" mode draws.
        paper: The start of the "paper" mode, or None unless the outcome is Gaussian.
        joint: The start of the "joint" mode, or None unless the outcome is Gaussian.
    """

    predictive: Predictive
    paper: KnownDynamicsPrior | None = None
    joint: BankPrior | None = None


def person_prior(predictive: Predictive, family: str) -> PersonPrior:
    """The start of every mode that this family of outcomes allows."""
    if not family_named(family).conjugate:
        return PersonPrior(predictive)
    return PersonPrior(predictive, paper=known_dynamics_prior(predictive), joint=bank_prior(predictive))


def known_dynamics_prior(predictive: Predictive) -> KnownDynamicsPrior:
    """Take the median A and σ, and the mean S and γ, as known.

    A known K could not differ between people. So K = 0, and (θ, x[0]) is the predictive's (level, d).
    """
    A = expit(predictive.mean_of("logit_A"))
    places = _places_of_level_and_d(len(A))
    return KnownDynamicsPrior(
        mean=predictive.mean[places],
        covariance=predictive.covariance[places[:, :, None], places[:, None, :]],
        A=A,
        B=predictive.mean_of("S") * (1 - A),
        K=np.zeros_like(A),
        sigma=np.exp(predictive.mean_of("log_sigma")),
        gamma=predictive.mean_of("gamma"),
    )


def _places_of_level_and_d(arms: int) -> Ints:
    """The indices of each arm's level and d among the coefficients, as (arm, 2)."""
    return np.arange(2 * arms).reshape(2, arms).T


def bank_prior(predictive: Predictive, filters: int = FILTERS) -> BankPrior:
    """An equal mixture of filters that has exactly the predictive's mean m and covariance C.

    Split the vector into the coefficients β and the dynamics φ = (logit A, log σ). Filter j fixes φ at a
    point, and takes the normal's conditional distribution of β there:

        φ_j = m_φ + R·e_j        where R·R' = C_φφ, and the scores e_j have mean 0 and covariance I
        β | φ_j ~ N(m_β + G·(φ_j − m_φ), C_ββ − G·C_φβ)        where G = C_βφ·C_φφ⁻¹

    A single filter takes φ = m_φ as known, and keeps the whole of C_ββ.
    """
    first_of_phi = predictive.layout["logit_A"].start
    beta = slice(None, first_of_phi)
    phi = slice(first_of_phi, None)
    m = predictive.mean
    C = predictive.covariance
    if filters > 1:
        offsets = _balanced_scores(filters, len(m[phi])) @ matrix_root(C[phi, phi]).T  # φ_j − m_φ, by row
        G = C[beta, phi] @ pseudo_inverse(C[phi, phi])
    else:
        offsets = np.zeros_like(m[None, phi])
        G = np.zeros_like(C[beta, phi])
    logit_A, log_sigma = np.split(m[phi] + offsets, 2, axis=-1)
    return BankPrior(
        A=expit(logit_A),
        sigma=np.exp(log_sigma),
        mean=m[beta] + offsets @ G.T,
        covariance=symmetric(C[beta, beta] - G @ C[phi, beta]),
    )


def _balanced_scores(count: int, dimensions: int) -> Floats:
    """Fixed normal draws, as (score, dimension), whose mean is exactly 0 and whose covariance is exactly I.

    Half are drawn, and made orthogonal by setting their singular values equal. The rest are their mirror
    images. That takes a pair for each dimension, so with very many arms there are more than `count`.
    """
    pairs = max(count // 2, dimensions + 2)
    draws = stream(0, "filters").standard_normal((pairs, dimensions))
    left, _, right = np.linalg.svd(draws, full_matrices=False)
    half = np.sqrt(pairs) * left @ right
    return np.vstack([half, -half])
