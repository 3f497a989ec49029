"""Thompson sampling: each arm's probability is the posterior probability that it is the best.

It works with any `Belief`. With one that follows the habituation model, this is ROGUE-TS. The probabilities
are worked out, rather than one draw being taken from the posterior, so that they can be clipped and logged.
"""

from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.protocol import Belief, NormalMixture, WeightedDraws
from rogue_bayes._policy.rules.best_arm import POINTS, chance_of_best
from rogue_bayes._policy.rules.look_ahead import LookAhead


@dataclass(frozen=True)
class Thompson:
    """A `BatchPolicy`.

    Attributes:
        belief: What is known about each participant of the batch. `update` changes it.
        goal: 1 if higher outcomes are better, and −1 if lower ones are.
        points: The number of integration nodes, which matters only with four arms or more.
        ahead: How an arm's value includes its effect on later outcomes. With None the rule is greedy, and
            seeks the best outcome at this decision alone.
    """

    belief: Belief
    goal: int = 1
    points: int = POINTS
    ahead: LookAhead | None = None

    def probabilities(self, step: int, z: Floats) -> Floats:
        """(*batch, arm), at `step` decisions since the first, where the regressors are `z`."""
        later = self.ahead.at(step) if self.ahead else None
        match self.belief.arm_values(step, z, later):
            case NormalMixture(mean, covariance, weights):
                return chance_of_best(self.goal * mean, covariance, weights, self.points)
            case WeightedDraws(values, weights):
                return _share_of_draws_won(self.goal * values, weights)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        # A play wears the arm only from the next step on, so its outcome is learnt first.
        self.belief.learn(step, arm, outcome, z)
        self.belief.advance(arm)


def _share_of_draws_won(values: Floats, weights: Floats) -> Floats:
    """The weight of the draws in which each arm is highest. Arms that tie share a draw's weight.

    `values` is (*batch, arm, draw), and `weights` is (*batch, draw).
    """
    is_best = values == values.max(axis=-2, keepdims=True)
    weight_per_winner = weights / is_best.sum(axis=-2)
    chances = np.einsum("...ad,...d->...a", is_best, weight_per_winner)
    return chances / chances.sum(axis=-1, keepdims=True)
