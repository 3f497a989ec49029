"""A reconstruction of ROGUE-UCB, from the confidence set in the paper's regret analysis.

The set holds every (θ, x[0]) whose expected outcomes at an arm's n past pulls differ from the least-squares
fit's by a sum of squares of at most 2σ·n·γ, where γ is proportional to √(log T / n). The largest expected
outcome in it is the fitted one plus radius·(n·log T)^¼ standard errors.

Two things differ from the paper. Its worst-case constants are gathered into one `radius` to tune.
And its bounded sets Θ and X become a ridge penalty, which is the prior that ROGUE-TS starts from.
"""

import math

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._priors.filters import BankPrior
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._rogue.population import Population

RADIUS = 1.0  # from the tuning in docs/results.md


class RogueUcb:
    """`prior` has one filter, so its dynamics are known. `radius` broadcasts against the batch."""

    def __init__(
        self,
        prior: BankPrior,
        batch: tuple[int, ...],
        decisions: int,
        radius: Floats | float = RADIUS,
        model: Population | None = None,
        goal: int = 1,
    ) -> None:
        self._goal = goal
        self._fit = KalmanBank(prior, batch, model)
        self._pulls = np.zeros((*batch, prior.A.shape[-1]))
        self._radius = np.asarray(radius)[..., None] * math.log(max(decisions, 2)) ** 0.25

    def upper_bounds(self, step: int, z: Floats) -> Floats:
        """Of the outcome, negated if lower is better. Infinite for an arm that has no outcome yet."""
        mean, covariance, _ = self._fit.expected(step, z)
        se = np.sqrt(np.diagonal(covariance[..., 0, :, :], axis1=-2, axis2=-1))
        return np.where(
            self._pulls > 0, self._goal * mean[..., 0, :] + self._radius * self._pulls**0.25 * se, np.inf
        )

    def probabilities(self, step: int, z: Floats) -> Floats:
        bounds = self.upper_bounds(step, z)
        best = bounds == bounds.max(axis=-1, keepdims=True)
        return best / best.sum(axis=-1, keepdims=True)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._fit.learn(step, arm, outcome, z)
        self._fit.advance(arm)
        self._pulls = self._pulls + indicator(arm, self._pulls.shape[-1]) * np.isfinite(outcome)[..., None]
