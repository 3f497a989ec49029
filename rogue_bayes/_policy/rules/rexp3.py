"""REXP3 (Besbes, Gur and Zeevi 2014): EXP3, restarted often enough to follow rewards that drift."""

import math

import numpy as np
from scipy.special import softmax

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.rules.clipping import clip
from rogue_bayes._rogue.dynamics import indicator


class Rexp3:
    """`low`, `high` and `variation` broadcast against the batch, which is `shape` less its last axis.

    Outcomes are mapped from [low, high] to [0, 1], and cut off there. `variation` is the budget V for the
    total drift of the means on that scale. It needs any `bounds` itself, because it divides each reward by
    the probability that was really used.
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
        self._low, self._high, self._bounds = low, high, bounds
        cost = self._arms * math.log(self._arms)
        period = np.ceil(cost ** (1 / 3) * (decisions / np.asarray(variation)) ** (2 / 3))
        self._period = np.minimum(period, decisions)[..., None]
        self._exploration = np.minimum(1, np.sqrt(cost / ((math.e - 1) * self._period)))
        self._log_weight = np.zeros(shape)
        self._offered = np.full(shape, 1 / self._arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        self._log_weight = np.where(step % self._period == 0, 0.0, self._log_weight)
        mixed = (1 - self._exploration) * softmax(self._log_weight, axis=-1) + self._exploration / self._arms
        self._offered = mixed if self._bounds is None else clip(mixed, *self._bounds)
        return self._offered

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        reward = np.nan_to_num(np.clip((outcome - self._low) / (self._high - self._low), 0, 1))
        # An arm whose p_max is zero is never played, so its reward is zero too.
        weighted = indicator(arm, self._arms) * reward[..., None] / np.maximum(self._offered, 1e-300)
        self._log_weight = self._log_weight + self._exploration * weighted / self._arms
