"""What the rest of the package may ask of a belief.

A belief is the posterior of a participant's parameters. One object holds a batch of independent beliefs: the
shape `batch` is () in a deployed policy, and (replication, participant) in a simulation.

    step  the number of decision points since the participant's first
    z     the regressors at a step (covariates, trend and so on), centred, as (*batch, term)
    A     persistence: the share of an arm's state that is left one step later
    dose  how much an arm has been played lately, from 0 to 1: dose ← A·dose + (1 − A)·[it was played]
    S     habituation: what a dose of 1 adds to the arm's linear predictor
    use   the dose from the arm's own plays. It is the dose, unless the active arms share theirs.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, Self

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.hashing import RandomSource


class Later(NamedTuple):
    """How to count what a play does to later outcomes. See rules/look_ahead.py."""

    # From each arm's use and A, the dose that one more play adds to its later plays. All are (..., arm).
    added_dose: Callable[[Floats, Floats], Floats]
    averaged: bool  # whether the effect counts at its posterior mean, and so adds no doubt to a value


class NormalMixture(NamedTuple):
    """The arms' values as a mixture of multivariate normals."""

    mean: Floats  # (*batch, component, arm)
    covariance: Floats  # (*batch, component, arm, arm)
    weights: Floats  # (*batch, component)


class WeightedDraws(NamedTuple):
    """The arms' values as a weighted sample."""

    values: Floats  # (*batch, arm, draw)
    weights: Floats  # (*batch, draw)


class Belief(Protocol):
    """What Thompson sampling needs. A simulation calls these in this order, once at each step."""

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> NormalMixture | WeightedDraws:
        """The posterior of each arm's value. Anything that is added to all arms alike may be left out.

        An arm's value is its expected outcome now, plus what playing it does to later outcomes, which is S
        times the dose that it adds to them. Without `later` the value is greedy.
        """

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """Condition on this step's outcome. `arm` and `outcome` are (*batch), with NaN for no outcome."""

    def advance(self, arm: Ints) -> None:
        """Add `arm` to the dose, and move to the next step. It may be `NO_ARM`."""


class DeployedBelief(Belief, Protocol):
    """What a real trial needs besides, for one participant: gaps, late outcomes, undoing and saving."""

    def advance(self, arm: Ints, steps: int = 1) -> None:
        """Play `arm` at each of so many steps."""

    def dose_to_keep(self, arm: int) -> Floats | None:
        """What `learn_late` will need for an outcome of `arm` at this step, or None if it needs nothing."""

    def learn_late(
        self,
        step: int,
        arm: Ints,
        outcome: Floats,
        z: Floats,
        *,
        extra_variance: float,
        kept_dose: Floats | None,
        rng: RandomSource,
    ) -> None:
        """Condition on the outcome of this step or of any earlier one.

        `extra_variance` is what missing covariates add to the linear predictor, and `kept_dose` is what
        `dose_to_keep` gave at that step. Every random number comes from `rng`, so a replay gets the same.
        """

    def copy(self) -> Self:
        """A belief that can advance and learn without changing this one."""

    def arrays(self) -> dict[str, Floats]:
        """All that has been learnt. The names are part of the saved formats."""

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        """Become the belief whose `arrays` these are. It must have started from the same prior."""
