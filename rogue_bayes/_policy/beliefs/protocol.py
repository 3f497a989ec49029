"""What a rule may ask of a belief about a batch of participants. A belief learns, and never chooses."""

import math
from typing import NamedTuple, Protocol

from rogue_bayes._core.arrays import Floats, Ints


class Normals(NamedTuple):
    mean: Floats  # (*batch, part, arm)
    covariance: Floats  # (*batch, part, arm, arm)
    weights: Floats  # (*batch, part)


class Cloud(NamedTuple):
    values: Floats  # (*batch, arm, particle)
    weights: Floats  # (*batch, particle)


class Belief(Protocol):
    def expected(self, step: int, z: Floats, later: float = 0) -> Normals | Cloud:
        """The distribution of what each arm is worth, give or take what all of them share.

        That is its expected outcome now, plus what its dose will do to the outcomes of the `later` decisions
        that follow, which may be infinitely many. See `lasting_use`.
        """

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """Condition on the outcome of this step, which is NaN for none."""

    def advance(self, arm: Ints) -> None:
        """Play an arm, and move to the next step."""


def lasting_use(use: Floats, A: Floats, later: float) -> Floats:
    """How much one more play adds to an arm's dose, summed over that arm's plays in the `later` decisions.

    A play adds (1 − A)·A^k to the dose k + 1 steps on. `use` is the arm's own past plays, discounted as a
    dose is, and future plays are taken to mirror it, which is exact in a steady state.
    """
    return use if later == math.inf else use * (1 - A**later)
