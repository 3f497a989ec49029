"""The test that most checks share: is a log too far from its fit, given that the fit has seen that log?

The *log* is the trial's data. A *discrepancy* g(y, φ) is a function of its outcomes y and the parameters φ,
such as the mean residual in a group of rows. A check chooses a vector of them that has mean zero and a known
covariance V at the true φ. The true φ is unknown, so it is their posterior mean ḡ = E(g | y) that is judged.

ḡ varies less than g does, because the fit moves towards the log. If the model is right, the log and a
posterior draw have the same joint distribution as the log and the truth. So, by the law of total variance,

    V = Cov(ḡ) + E Cov(g | y),    and    Cov(ḡ) ≈ V − C

where C is the covariance of g over this fit's draws. C is the variance that the fit *absorbs*. Leaving it out
is what makes ordinary posterior-predictive p-values too timid.

The reference distribution of ḡ is N(0, V − C), and the statistic is its largest element in standard errors:

    se[j] = √(V − C)[j, j]        T = max |ḡ[j]| / se[j]

The distribution of T is simulated. If c is its 1 − rate quantile, then ±c·se is a simultaneous band: under a
right model, every element of ḡ is inside it with probability 1 − rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rogue_bayes._core.arrays import Floats

SIMULATIONS = 20_000  # leaves 20 beyond the limit at the smallest rate that `check` allows
WIDENING = 5  # z²/2 at z ≈ 3.2, which is a typical limit. See `unabsorbed_variance`.


@dataclass(frozen=True, eq=False)
class Discrepancies:
    """Several discrepancies, judged together.

    Attributes:
        mean: ḡ, (discrepancy,).
        se: The standard error of each element of ḡ.
        limit: c, the most standard errors that chance allows the largest of them.
        p_value: The chance under a right model of a T as large as this log's.
    """

    mean: Floats
    se: Floats
    limit: float
    p_value: float

    @classmethod
    def from_draws(
        cls, draws: Floats, *, total: Floats, rate: float, rng: np.random.Generator
    ) -> "Discrepancies":
        """Judge g from its value at each posterior draw, (draw, discrepancy). `total` is V."""
        absorbed = covariance(draws)
        error = error_of_variance(np.diag(absorbed), len(draws))
        return cls.from_moments(
            draws.mean(axis=0), total=total, absorbed=absorbed, error=error, rate=rate, rng=rng
        )

    @classmethod
    def from_moments(
        cls,
        mean: Floats,
        *,
        total: Floats,
        absorbed: Floats,
        error: Floats,
        rate: float,
        rng: np.random.Generator,
    ) -> "Discrepancies":
        """Judge ḡ, given V (`total`), C (`absorbed`) and the Monte Carlo `error` of C's diagonal."""
        variance = unabsorbed_variance(np.diag(total), np.diag(absorbed), error)
        se = np.sqrt(variance)
        unabsorbed = total - absorbed
        np.fill_diagonal(unabsorbed, variance)
        simulated = _simulate_largest(unabsorbed / np.outer(se, se), rng)
        observed = np.abs(mean / se).max()
        p_value = np.mean(simulated >= observed)
        if p_value == 0:
            # Beyond the simulations' reach, Bonferroni's bound is close.
            p_value = min(2 * len(se) * ndtr(-observed), 1 / SIMULATIONS)
        return cls(mean, se, limit=float(np.quantile(simulated, 1 - rate)), p_value=float(p_value))

    @property
    def z(self) -> Floats:
        """Each discrepancy in standard errors."""
        return self.mean / self.se

    @property
    def worst(self) -> int:
        """The position of the one that is most standard errors from zero."""
        return int(np.abs(self.z).argmax())

    @property
    def statistic(self) -> float:
        """T, with the sign of the worst discrepancy."""
        return float(self.z[self.worst])

    @property
    def flagged(self) -> bool:
        return abs(self.statistic) > self.limit

    @property
    def margin(self) -> Floats:
        """c·se, which is half the width of the simultaneous band."""
        return self.limit * self.se

    @property
    def clear_gaps(self) -> Floats:
        """|ḡ| where it is outside the band, and otherwise zero. A misfit's size is taken from these."""
        return np.abs(self.mean) * (np.abs(self.z) > self.limit)


def unabsorbed_variance(total: Floats, absorbed: Floats, error: Floats) -> Floats:
    """V − C, elementwise, widened because C is estimated from draws with the standard error e:

        √(max(V − C, 0)² + 5e²)

    A relative error ε in a variance inflates the normal tail beyond z as much as making the variance smaller
    by the fraction z²ε²/4 would. The formula makes it larger by about 5ε²/2, which undoes that at z² = 10. It
    also keeps the result above zero where the fit absorbs everything.
    """
    return np.sqrt(np.maximum(total - absorbed, 0) ** 2 + WIDENING * error**2)


def error_of_variance(variance: Floats, draws: int) -> Floats:
    """The standard error of a variance that was estimated from so many independent normal draws."""
    return variance * np.sqrt(2 / draws)


def covariance(draws: Floats) -> Floats:
    """From (draw, element) to (element, element), even if there is only one element."""
    return np.atleast_2d(np.cov(draws, rowvar=False))


def _simulate_largest(correlation: Floats, rng: np.random.Generator) -> Floats:
    """Draws of max |z[j]|, where z ~ N(0, correlation).

    An estimate of V − C may have negative eigenvalues. They are set to zero, and each z[j] is then scaled
    back to a variance of 1.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    z = rng.standard_normal((SIMULATIONS, len(root))) @ root.T
    return np.abs(z).max(axis=1)
