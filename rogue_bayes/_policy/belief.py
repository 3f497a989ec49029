"""What a rule may ask of a belief about a batch of participants. A belief learns, and never chooses."""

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
    def expected(self, step: int, z: Floats) -> Normals | Cloud:
        """The distribution of the arms' expected outcomes now, give or take what all of them share."""

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """Condition on the outcome of this step, which is NaN for none."""

    def advance(self, arm: Ints) -> None:
        """Play an arm, and move to the next step."""
