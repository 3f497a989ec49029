"""ROGUE-UCB, which plays the arm with the highest upper confidence bound. It is a baseline for simulations.

This is a reconstruction, from the confidence set in the regret analysis of the paper by Li, Mintz, Carpenter
and Buman. An arm's expected outcome is a level θ plus a state x, which moves with use. Its unknowns are its
level θ and its first state x[0]; its dynamics and its noise σ are taken as known. After n outcomes of the arm
in a trial of T decisions, the set holds every (θ, x[0]) whose expected outcomes at those n plays differ from
the least-squares fit's by a sum of squares of at most 2σ·n·γ, where γ is proportional to √(log T / n). The
largest expected outcome in that set is

    fitted outcome + radius · (n·log T)^¼ · its standard error.

Two things differ from the paper. Its worst-case constants are gathered into the one `radius`, to be tuned.
And its bounded sets Θ and X become a ridge penalty, which is the prior that ROGUE-TS starts from. So one
Kalman filter gives both the fit and its standard error.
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
    """A `BatchPolicy`.

    Args:
        prior: A bank of one filter, since the dynamics are known.
        batch: The shape of the batch of participants.
        decisions: T, the length of the trial.
        radius: It broadcasts against the batch, so that one simulation can try many.
        population: Says which terms move which arm, and whether the dose is shared.
        goal: 1 if higher outcomes are better, and −1 if lower ones are.
    """

    def __init__(
        self,
        prior: BankPrior,
        batch: tuple[int, ...],
        decisions: int,
        radius: Floats | float = RADIUS,
        population: Population | None = None,
        goal: int = 1,
    ) -> None:
        self._goal = goal
        self._arms = prior.A.shape[-1]
        self._filter = KalmanBank(prior, batch, population)
        self._outcomes_seen = np.zeros((*batch, self._arms))
        log_T = math.log(max(decisions, 2))  # above zero even for a trial of one decision
        self._scaled_radius = np.asarray(radius)[..., None] * log_T**0.25

    def upper_bounds(self, step: int, z: Floats) -> Floats:
        """(*batch, arm), for goal × outcome. An arm with no outcome yet gets infinity, and goes first."""
        values = self._filter.arm_values(step, z)
        fitted = values.mean[..., 0, :]
        standard_error = np.sqrt(np.diagonal(values.covariance[..., 0, :, :], axis1=-2, axis2=-1))
        n = self._outcomes_seen
        bounds = self._goal * fitted + self._scaled_radius * n**0.25 * standard_error
        return np.where(n > 0, bounds, np.inf)

    def probabilities(self, step: int, z: Floats) -> Floats:
        """1 for the arm with the highest bound, or equal shares for arms that tie."""
        bounds = self.upper_bounds(step, z)
        is_best = bounds == bounds.max(axis=-1, keepdims=True)
        return is_best / is_best.sum(axis=-1, keepdims=True)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._filter.learn(step, arm, outcome, z)
        self._filter.advance(arm)
        gave_outcome = indicator(arm, self._arms) * np.isfinite(outcome)[..., None]
        self._outcomes_seen = self._outcomes_seen + gave_outcome
