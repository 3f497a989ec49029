"""The participants of a running trial: each one's records and belief, and the roster that holds them all.

`time` is the backend's number for a decision point, which may start anywhere and may skip. `step` is the
model's: the time since the participant's first decision. A skipped decision point counts as unavailable.

Every random number comes from a hash of the seed, the ID and the time. So a belief depends on the records
alone, to the last digit, and can always be rebuilt from them.
"""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._policy.batch import draw_arm
from rogue_bayes._policy.beliefs.protocol import DeployedBelief
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.records import (
    BOUNDS,
    BUDGET,
    Covariates,
    Histories,
    Record,
    idle_arm,
    with_arrivals,
)
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.rules.budget import at_floor, is_hard
from rogue_bayes._policy.rules.clipping import clip
from rogue_bayes._rogue.dynamics import indicator


class Participant:
    """One person's decisions so far, and what has been learnt from them.

    Each method works on a copy of the belief and keeps it only at the end, so an error changes nothing.

    Attributes:
        name: Their ID.
        records: By time, in order.
        belief: As at the latest decision, before its arm has added to the dose.
        kept_doses: By time, what the belief will need in order to learn an outcome that has yet to arrive.
        outcome_count: How many outcomes have arrived.
        prompt_times: The times at which they got a prompt, in order, for a budget.
    """

    def __init__(self, name: str, options: PolicyOptions, inputs: Inputs) -> None:
        self._options = options
        self._inputs = inputs
        self._idle_arm = idle_arm(options.priors)
        self.name = name
        self.records: dict[int, Record] = {}
        self.belief = options.new_belief(name)
        self.kept_doses: dict[int, Floats] = {}
        self.outcome_count = 0
        self.prompt_times: list[int] = []

    @property
    def first(self) -> Record:
        return next(iter(self.records.values()))

    @property
    def latest(self) -> Record:
        return next(reversed(self.records.values()))

    def decide(
        self, time: int, available: bool, covariates: Covariates, logged_arm: int | None = None
    ) -> Record:
        """Make the next decision. A replay gives the `logged_arm`, to go on as the trial really did."""
        belief = self._belief_at(time)
        not_randomized = None
        if available:
            probabilities, not_randomized = self._probabilities(belief, time, covariates)
            arm = self.draw(time, probabilities)
        else:
            arm = self._idle_arm
            probabilities = indicator(arm, len(self._options.priors.arms))
        if logged_arm is not None:
            arm = logged_arm
        record = Record(
            time, available, arm, probabilities.tolist(), covariates, not_randomized=not_randomized
        )
        self._append(record, belief)
        return record

    def _probabilities(
        self, belief: DeployedBelief, time: int, covariates: Covariates
    ) -> tuple[Floats, str | None]:
        """Each arm's, and the reason if the settings leave only one arm."""
        options = self._options
        if options.only_arm is not None:
            return indicator(options.only_arm, len(options.priors.arms)), BOUNDS
        if self._budget_is_spent(time):
            return at_floor(options.lower), BUDGET if is_hard(options.lower) else None
        return self._thompson(belief, time, covariates), None

    def _budget_is_spent(self, time: int) -> bool:
        budget = self._options.budget
        if budget is None:
            return False
        before_the_window = bisect_right(self.prompt_times, time - budget.window)
        return len(self.prompt_times) - before_the_window >= budget.prompts

    def _thompson(self, belief: DeployedBelief, time: int, covariates: Covariates) -> Floats:
        step = self._step_of(time)
        z, _ = self._inputs.regressors(covariates, step)
        unclipped = self._options.rule(belief).probabilities(step, z)
        probabilities = clip(unclipped, self._options.lower, self._options.upper)
        if not np.isfinite(probabilities).all():
            raise InputError(f"The belief about {self.name!r} has overflowed. Check the outcomes' units.")
        return probabilities

    def draw(self, time: int, probabilities: Floats | list[float]) -> int:
        """The arm that these probabilities give at this time, which is the same whenever it is asked."""
        uniform = HashStream("arm", self._options.seed, self.name, time).random()
        return int(draw_arm(np.asarray(probabilities), uniform))

    def observe(self, record: Record, outcome: float) -> None:
        """Learn the outcome of one of the records, and note in it when that arrived."""
        self._learn(record, outcome)
        record.outcome = outcome
        record.outcome_after = self.latest.time
        record.outcome_order = self.outcome_count

    def add_recorded(self, *records: Record) -> None:
        """Take in decisions that were made elsewhere: the next one, or any number from the past."""
        if self.records and records[0].time < self.latest.time:
            # They change the dose behind every later outcome, so those are learnt again.
            self.rebuild([*self.records.values(), *records])
        else:
            (record,) = records
            self._append(record, self._belief_at(record.time))
        for record in records:
            record.recorded_after = self.latest.time

    def rebuild(self, records: list[Record]) -> None:
        """Start again from the prior with these records, learning outcomes in the order they arrived."""
        rebuilt = Participant(self.name, self._options, self._inputs)
        for record, arrivals in with_arrivals(records, records):
            rebuilt._append(record, rebuilt._belief_at(record.time))
            for earlier, outcome in arrivals:
                rebuilt._learn(earlier, outcome)
        self.records = rebuilt.records
        self.belief = rebuilt.belief
        self.kept_doses = rebuilt.kept_doses
        self.outcome_count = rebuilt.outcome_count
        self.prompt_times = rebuilt.prompt_times

    def _step_of(self, time: int) -> int:
        return time - self.first.time if self.records else 0

    def _belief_at(self, time: int) -> DeployedBelief:
        """A copy of the belief, moved on past the latest decision and any that were skipped since."""
        belief = self.belief.copy()
        if self.records:
            self._require_next(time)
            latest = self.latest
            belief.advance(np.array(latest.arm))
            skipped = time - latest.time - 1
            if skipped:
                belief.advance(np.array(self._idle_arm), steps=skipped)
        return belief

    def _require_next(self, time: int) -> None:
        if time < self.latest.time:
            raise InputError(
                f"Participant {self.name!r} already has a decision at time {self.latest.time}, so none can "
                f"be added at {time}. Decide in order of time; only outcomes may be late, and decisions "
                "given to record."
            )
        if self._step_of(time) >= MAX_DECISIONS:
            raise InputError(
                f"time {time} is {MAX_DECISIONS:,} or more after the first decision of {self.name!r}. "
                "It should count decision points, not seconds."
            )

    def _append(self, record: Record, belief: DeployedBelief) -> None:
        self.belief = belief
        self.records[record.time] = record
        if record.is_prompt:
            self.prompt_times.append(record.time)
        dose = belief.dose_to_keep(record.arm) if record.available else None
        if dose is not None:
            self.kept_doses[record.time] = dose

    def _learn(self, record: Record, outcome: float) -> None:
        """The outcome of an unavailable decision is counted, but teaches nothing."""
        if record.available:
            step = self._step_of(record.time)
            z, extra_variance = self._inputs.regressors(record.covariates, step)
            belief = self.belief.copy()
            belief.learn_late(
                step,
                np.array(record.arm),
                np.array(outcome),
                z,
                extra_variance=float(extra_variance[record.arm]),
                kept_dose=self.kept_doses.get(record.time),
                rng=HashStream("moves", self._options.seed, self.name, record.time),
            )
            self.belief = belief
        self.kept_doses.pop(record.time, None)
        self.outcome_count += 1


type Change = Callable[[Participant], Record]


class Roster(Protocol):
    """Where a policy keeps its participants: `InMemory` below, or `InDatabase` in stored/trial.py."""

    def change(self, name: str, time: int, act: Change) -> Record:
        """Let `act` add or alter the record at `time` and return it, as if nobody else were calling.

        It may be tried more than once, so it must touch nothing but the participant, who may be new.
        """

    def histories(self) -> Histories:
        """A copy of every record, as at one moment."""

    def everyone(self) -> AbstractContextManager[Iterable[Participant]]:
        """Every participant with their belief, as at one moment."""

    def describe(self) -> str:
        """A few words for the policy's repr."""

    def close(self) -> None:
        """Let go of any connections."""


class InMemory:
    """A `Roster` for one process, whose threads take turns."""

    def __init__(self, options: PolicyOptions, inputs: Inputs, people: Iterable[Participant] = ()) -> None:
        self._options = options
        self._inputs = inputs
        self._people = {person.name: person for person in people}
        self._lock = threading.RLock()

    def change(self, name: str, time: int, act: Change) -> Record:
        with self._lock:
            person = self._people.get(name) or Participant(name, self._options, self._inputs)
            record = act(person)
            self._people[name] = person  # only afterwards, so that a refused call enrols nobody
            return record

    def histories(self) -> Histories:
        with self._lock:
            return {
                name: [replace(record) for record in person.records.values()]
                for name, person in self._people.items()
            }

    @contextmanager
    def everyone(self) -> Iterator[Iterable[Participant]]:
        with self._lock:  # held while they are saved, so that an older state never replaces a newer one
            yield self._people.values()

    def describe(self) -> str:
        return f"with {len(self._people):,} participants"

    def close(self) -> None:
        """There is nothing to let go of."""
