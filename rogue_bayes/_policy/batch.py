"""A simulated trial of many participants at once: a policy, a world, and the one loop that joins them.

    World          says what the participants' situation is, what outcome an arm gives, and how time moves on
    BatchPolicy    gives each arm a probability, and learns from the outcome
    run_loop       draws the arms, passes messages between the two, and returns a `History`

Nothing here uses the ROGUE model, so the worlds that test the model run through this loop too. The model's
own world is in `rogue_world.py`.

The batch is the leading axes of every array. Its last axis is the participant, and any before that index
separate trials. A step is the number of decision points since entry. An arm is one of the options at
a decision. Arm 0 is the baseline, which is usually to send nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.progress import Progress
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import TrialLog


class BatchPolicy(Protocol):
    """One independent bandit for each index of the batch.

    Both methods are called once at each step 0, 1, …, in this order. `z` is what the policy is shown of the
    situation, (*batch, term).
    """

    def probabilities(self, step: int, z: Floats) -> Floats:
        """The probability of each arm, (*batch, arm)."""

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """Learn from this step and move to the next. `arm` may be NO_ARM, and `outcome` NaN for none."""


class FixedRates:
    """A policy that gives everyone the same probabilities at every decision."""

    def __init__(self, rates: Floats) -> None:
        self._rates = rates

    def probabilities(self, step: int, z: Floats) -> Floats:
        return np.full((*z.shape[:-1], self._rates.shape[-1]), self._rates)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """There is nothing to learn."""


class Uniform(FixedRates):
    """Equal probabilities for all the arms."""

    def __init__(self, arms: int) -> None:
        super().__init__(np.full(arms, 1 / arms))


class AlwaysBaseline(FixedRates):
    """The baseline at every decision. In most trials that is never prompting."""

    def __init__(self, arms: int) -> None:
        super().__init__(np.eye(arms)[0])


class Situation(NamedTuple):
    """The participants at one decision point, before an arm is chosen."""

    available: Bools  # (*batch): who can be randomized
    z: Floats  # (*batch, term): what the policy is shown
    means: Floats  # (*batch, arm): each arm's true expected outcome, which the policy is not shown


class World(Protocol):
    """The participants of a simulated trial. It changes as the trial runs, so it serves for one run only.

    The three methods are called once at each step 0, 1, …, in this order.
    """

    shape: tuple[int, ...]  # (*batch, arm)
    unavailable_arm: int  # what an unavailable participant gets: 0 if the baseline sends nothing, else NO_ARM

    def situation(self, step: int) -> Situation: ...

    def outcome(self, arm: Ints) -> Floats:
        """What is recorded for each participant under their arm, or NaN if nothing is."""

    def advance(self, arm: Ints) -> None:
        """Move on to the next decision point."""


@dataclass(frozen=True, eq=False)
class History:
    """What happened in a run. Arrays are (*batch, step), and the last two have a further axis over arms."""

    available: Bools
    arm: Ints
    outcome: Floats
    probabilities: Floats  # what the policy offered, whether or not the participant was available
    means: Floats  # the true expected outcomes

    @cached_property
    def reward(self) -> Floats:
        """The expected outcome of the arm played, or NaN where unavailable."""
        return np.where(self.available, of_arm(self.means, self.arm), np.nan)

    @property
    def probability(self) -> Floats:
        """The probability of the arm played, or NaN where unavailable."""
        return np.where(self.available, of_arm(self.probabilities, self.arm), np.nan)

    def to_log(
        self,
        participants: Sequence[str],
        arms: Sequence[str],
        info: LogInfo,
        *,
        covariates: Mapping[str, NDArray[Any]] | None = None,
        trial: tuple[int, ...] = (),
        enrolled: Bools | None = None,
    ) -> TrialLog:
        """One trial's log, with a row for each participant and step.

        Args:
            participants: Their IDs.
            arms: The arms' names.
            info: What the log says about itself.
            covariates: The values to record under each name, (*batch, step).
            trial: Which trial, as an index of the axes before the participant's.
            enrolled: (participant, step). The log has no row where this is false.
        """
        kept = slice(None) if enrolled is None else enrolled.ravel()
        person, time = (index.ravel()[kept] for index in np.indices(self.arm[trial].shape))

        def rows(values: NDArray[Any]) -> NDArray[Any]:
            """From (*batch, step, ...) to (row, ...)."""
            of_trial = values[trial]
            return of_trial.reshape(-1, *of_trial.shape[2:])[kept]

        available = rows(self.available)
        arm = rows(self.arm)
        probabilities = np.where(available[:, None], rows(self.probabilities), np.nan)
        return TrialLog(
            participants=tuple(participants),
            arms=tuple(arms),
            person=person,
            time=time,
            arm=arm,
            outcome=rows(self.outcome),
            available=available,
            probability=of_arm(probabilities, arm),
            probabilities=probabilities,
            covariates={name: rows(values) for name, values in (covariates or {}).items()},
            info=info,
        )


def run_loop(
    world: World, policy: BatchPolicy, decisions: int, assignment: np.random.Generator, progress: bool = False
) -> History:
    """Run a fresh world under a fresh policy. `assignment` draws the arms from the policy's probabilities."""
    batch = world.shape[:-1]
    # The step is the first axis while running, so that each step writes one block of memory.
    available = np.empty((decisions, *batch), dtype=bool)
    arm = np.empty((decisions, *batch), dtype=np.int64)
    outcome = np.empty((decisions, *batch))
    probabilities = np.empty((decisions, *world.shape))
    means = np.empty((decisions, *world.shape))

    with Progress("Simulating decisions", decisions, progress) as counter:
        for step in range(decisions):
            available[step], z, means[step] = world.situation(step)
            probabilities[step] = policy.probabilities(step, z)
            drawn = draw_arm(probabilities[step], assignment.random(batch))
            arm[step] = np.where(available[step], drawn, world.unavailable_arm)
            outcome[step] = world.outcome(arm[step])
            policy.update(step, arm[step], outcome[step], z)
            world.advance(arm[step])
            counter.update(step + 1)

    return History(
        available=step_after_batch(available, batch),
        arm=step_after_batch(arm, batch),
        outcome=step_after_batch(outcome, batch),
        probabilities=step_after_batch(probabilities, batch),
        means=step_after_batch(means, batch),
    )


def step_after_batch(values: NDArray[Any], batch: tuple[int, ...]) -> NDArray[Any]:
    """A view of (step, *batch, ...) as (*batch, step, ...)."""
    return np.moveaxis(values, 0, len(batch))


def of_arm(values: Floats, arm: Ints) -> Floats:
    """From (*batch, arm), the entry at each participant's arm. NO_ARM gets the last, so mask those."""
    return values[*_every_index(values.shape[:-1]), arm]


@lru_cache(maxsize=16)
def _every_index(batch: tuple[int, ...]) -> tuple[Ints, ...]:
    """Kept between steps, since making these costs more than using them on a small batch."""
    return np.indices(batch, sparse=True)


def draw_arm(probabilities: Floats, uniform: Floats | float) -> Ints:
    """The first arm whose cumulative probability exceeds `uniform`, so never one of probability zero."""
    cumulative = np.cumsum(probabilities, axis=-1)
    passed = cumulative / cumulative[..., -1:] <= np.asarray(uniform)[..., None]
    return passed.sum(axis=-1)
