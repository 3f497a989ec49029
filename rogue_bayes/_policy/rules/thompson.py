"""The rule that chooses: give each arm the chance that a belief gives it of being the best."""

from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.protocol import Belief, Normals
from rogue_bayes._policy.rules.best_arm import POINTS, chance_of_best


@dataclass(frozen=True)
class Thompson:
    belief: Belief
    goal: int = 1  # −1 if lower outcomes are better
    points: int = POINTS
    horizon: float = 0  # outcomes count up to this many decisions from the start. 0 is greedy.

    def probabilities(self, step: int, z: Floats) -> Floats:
        expected = self.belief.expected(step, z, max(self.horizon - 1 - step, 0))
        if isinstance(expected, Normals):
            return chance_of_best(
                self.goal * expected.mean, expected.covariance, expected.weights, self.points
            )
        values = self.goal * expected.values
        best = values == values.max(axis=-2, keepdims=True)
        chances = np.einsum("...ap,...p->...a", best, expected.weights / best.sum(axis=-2))  # ties are shared
        return chances / chances.sum(axis=-1, keepdims=True)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self.belief.learn(step, arm, outcome, z)
        self.belief.advance(arm)
