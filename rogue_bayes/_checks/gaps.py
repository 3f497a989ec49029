"""How far a log is from its fit, allowing for the fit having seen that log.

A gap g(y, φ) has mean zero and covariance V at the true parameters φ. The log and a posterior draw have the
same joint law as the log and the truth. So, by the law of total variance, the covariance of the gap's
posterior mean is about

    V − Cov(g | y)

The second term is what the fit absorbs. Leaving it out makes posterior-predictive p-values too timid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rogue_bayes._core.arrays import Floats

SIMULATIONS = 20_000


def free_variance(total: Floats, absorbed: Floats, error: Floats) -> Floats:
    """total − absorbed, widened for that difference's Monte Carlo standard `error`.

    A relative error ε in a variance inflates the normal tail beyond z as much as making the variance
    smaller by the fraction z²ε²/4 would. This undoes that at z ≈ 3.2, and leaves a floor where the fit
    absorbs everything.
    """
    return np.sqrt(np.maximum(total - absorbed, 0) ** 2 + 5 * error**2)


def variance_error(variance: Floats, draws: int) -> Floats:
    return variance * np.sqrt(2 / draws)


def covariance(draws: Floats) -> Floats:
    return np.atleast_2d(np.cov(draws, rowvar=False))


@dataclass(frozen=True, eq=False)
class Gaps:
    """Several gaps, judged together by the largest in standard errors."""

    mean: Floats
    se: Floats
    limit: float
    p_value: float

    @classmethod
    def from_draws(cls, draws: Floats, total: Floats, rate: float, rng: np.random.Generator) -> "Gaps":
        """`draws` is (draw, gap), and `total` is V."""
        absorbed = covariance(draws)
        error = variance_error(np.diag(absorbed), len(draws))
        return cls.from_moments(draws.mean(axis=0), total, absorbed, error, rate, rng)

    @classmethod
    def from_moments(
        cls,
        mean: Floats,
        total: Floats,
        absorbed: Floats,
        error: Floats,
        rate: float,
        rng: np.random.Generator,
    ) -> "Gaps":
        variance = free_variance(np.diag(total), np.diag(absorbed), error)
        free, se = total - absorbed, np.sqrt(variance)
        np.fill_diagonal(free, variance)
        largest = _largest_of_normals(free / np.outer(se, se), rng)
        observed = np.abs(mean / se).max()
        # Beyond the simulations' reach, Bonferroni's bound is close.
        p_value = np.mean(largest >= observed) or min(2 * len(se) * ndtr(-observed), 1 / SIMULATIONS)
        return cls(mean, se, float(np.quantile(largest, 1 - rate)), float(p_value))

    @property
    def worst(self) -> int:
        return int(np.abs(self.mean / self.se).argmax())

    @property
    def statistic(self) -> float:
        return float(self.mean[self.worst] / self.se[self.worst])

    @property
    def flagged(self) -> bool:
        return abs(self.statistic) > self.limit

    @property
    def margin(self) -> Floats:
        """Half the width of the simultaneous band."""
        return self.limit * self.se


def _largest_of_normals(correlation: Floats, rng: np.random.Generator) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.abs(rng.standard_normal((SIMULATIONS, len(root))) @ root.T).max(axis=1)
