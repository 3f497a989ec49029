"""REXP3 (Besbes, Gur and Zeevi 2014): EXP3, restarted often enough to follow rewards that drift.

It is a baseline for simulations, which has no model of why rewards drift. With K arms, T decisions, rewards r
in [0, 1] and a budget V for the total drift of their means:

    period       Δ = ⌈(K·log K)^⅓ · (T/V)^⅔⌉, and at most T. Every weight w goes back to 1 after Δ steps.
    exploration  γ = min(1, √(K·log K / ((e − 1)·Δ)))
    choice       p = (1 − γ)·w/Σw + γ/K
    update       w ← w·exp(γ·(r/p)/K), for the arm that was played
"""

import math

import numpy as np
from scipy.special import softmax

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.rules.clipping import clip
from rogue_bayes._rogue.dynamics import indicator

_SMALLEST_DIVISOR = 1e-300  # an arm whose p_max is zero is never played, and its r/p must be 0, not 0/0


class Rexp3:
    """A `BatchPolicy`. `low`, `high` and `variation` broadcast against the batch.

    Args:
        shape: (*batch, arm).
        decisions: T.
        low: The outcome that is a reward of 0. It is above `high` if lower outcomes are better.
        high: The outcome that is a reward of 1. Outcomes beyond either are cut off there.
        variation: V.
        bounds: Each arm's lowest and highest probability, if it is clipped. It must know them itself, because
            it divides each reward by the probability that was really used.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        decisions: int,
        low: Floats | float,
        high: Floats | float,
        variation: Floats | float,
        bounds: tuple[Floats, Floats] | None = None,
    ) -> None:
        self._arms = shape[-1]
        self._low = low
        self._high = high
        self._bounds = bounds

        K_log_K = self._arms * math.log(self._arms)
        period = np.ceil(K_log_K ** (1 / 3) * (decisions / np.asarray(variation)) ** (2 / 3))
        self._period = np.minimum(period, decisions)[..., None]
        self._exploration = np.minimum(1, np.sqrt(K_log_K / ((math.e - 1) * self._period)))
        self._log_weight = np.zeros(shape)
        self._last_probabilities = np.full(shape, 1 / self._arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        restarts = step % self._period == 0
        self._log_weight = np.where(restarts, 0.0, self._log_weight)
        p = (1 - self._exploration) * softmax(self._log_weight, axis=-1) + self._exploration / self._arms
        if self._bounds is not None:
            p = clip(p, *self._bounds)
        self._last_probabilities = p
        return p

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """A missing outcome is a reward of 0, which leaves the weights as they were."""
        reward = np.nan_to_num(np.clip((outcome - self._low) / (self._high - self._low), 0, 1))
        p = np.maximum(self._last_probabilities, _SMALLEST_DIVISOR)
        estimated_reward = indicator(arm, self._arms) * reward[..., None] / p
        self._log_weight = self._log_weight + self._exploration * estimated_reward / self._arms
