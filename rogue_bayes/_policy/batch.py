"""The interface of a policy that runs many participants at once, and the simplest such policies."""

from typing import Protocol

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints


class BatchPolicy(Protocol):
    """One independent bandit for each index of a batch, which in a simulation is (replication, participant).

    Both methods are called once at each step 0, 1, …, in this order. `z` is (*batch, term).
    """

    def probabilities(self, step: int, z: Floats) -> Floats:
        """The probability of each arm, (*batch, arm)."""

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """Learn from this step and move to the next. `arm` may be NO_ARM, and `outcome` NaN for none."""


class FixedRates:
    def __init__(self, rates: Floats) -> None:
        self._rates = rates

    def probabilities(self, step: int, z: Floats) -> Floats:
        return np.full((*z.shape[:-1], self._rates.shape[-1]), self._rates)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """There is nothing to learn."""


class Uniform(FixedRates):
    def __init__(self, arms: int) -> None:
        super().__init__(np.full(arms, 1 / arms))


def of_arm(values: Floats, arm: Ints) -> Floats:
    """From (*batch, arm), the entry of each one's own arm."""
    return np.take_along_axis(values, arm[..., None], axis=-1)[..., 0]


def draw_arm(probabilities: Floats, uniform: Floats | float) -> Ints:
    """The first arm whose cumulative probability exceeds `uniform`, so never one of probability zero."""
    cumulative = np.cumsum(probabilities, axis=-1)
    return np.sum(cumulative / cumulative[..., -1:] <= np.asarray(uniform)[..., None], axis=-1)
