"""One participant of a running trial: their decisions so far, and what has been learnt from them."""

import copy
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.batch import draw_arm
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.records import Covariates, Histories, Record, with_outcomes
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.rules.clipping import clip


@dataclass(eq=False, repr=False)
class Participant:
    """Each method works on a copy of the belief and keeps it only at the end, so an error changes nothing."""

    name: str
    options: PolicyOptions
    inputs: Inputs
    records: dict[int, Record] = field(default_factory=dict)  # in order of time
    awaited_doses: dict[int, Floats] = field(default_factory=dict)  # kept by a Kalman bank for late outcomes
    outcomes: int = 0

    def __post_init__(self) -> None:
        self.belief = self.options.new_belief(self.name)  # at the latest decision, before its arm is played

    @property
    def latest(self) -> Record:
        return self.records[next(reversed(self.records))]

    def step_of(self, time: int) -> int:
        return time - next(iter(self.records), time)

    @property
    def _idle(self) -> int:
        return 0 if self.options.priors.info.baseline_is_idle else NO_ARM

    def decide(self, time: int, available: bool, covariates: Covariates, arm: int | None = None) -> Record:
        """Add a decision. A replay gives the `arm` that was logged, in place of a draw."""
        options, belief = self.options, self._belief_at(time)
        if available:
            step = self.step_of(time)
            z, _ = self.inputs.regressors(covariates, step)
            probabilities = clip(options.rule(belief).probabilities(step, z), options.lower, options.upper)
            if not np.isfinite(probabilities).all():
                raise InputError(f"The belief about {self.name!r} has overflowed. Check the outcomes' units.")
            drawn = self.draw(time, probabilities)
        else:
            probabilities, drawn = np.equal(range(len(options.lower)), self._idle).astype(float), self._idle
        record = Record(time, available, drawn if arm is None else arm, probabilities.tolist(), covariates)
        self._append(record, belief)
        return record

    def add(self, *records: Record) -> None:
        """Take in decisions that were made elsewhere: the next one, or any number from the past."""
        if self.records and records[0].time < self.latest.time:
            # They change the dose behind every later outcome, so those are learnt again.
            latest = self.latest.time
            self.rebuild([*self.records.values(), *records])
        else:
            (record,) = records
            latest = record.time
            self._append(record, self._belief_at(record.time))
        for record in records:
            record.recorded_after = latest

    def rebuild(self, records: list[Record]) -> None:
        """Start again from the prior. The belief depends on the records alone, to the last digit."""
        fresh = Participant(self.name, self.options, self.inputs)
        for record, arrived in with_outcomes(records, records):
            fresh._append(record, fresh._belief_at(record.time))
            for earlier in arrived:
                fresh._learn(earlier, earlier.outcome or 0.0)
        vars(self).update(vars(fresh))

    def _belief_at(self, time: int) -> KalmanBank | ParticleFilter:
        belief = copy.copy(self.belief)
        if self.records:
            skipped = self._skipped_before(time)
            belief.advance(np.array(self.latest.arm))
            if skipped:
                belief.advance(np.array(self._idle), skipped)
        return belief

    def _append(self, record: Record, belief: KalmanBank | ParticleFilter) -> None:
        self.belief = belief
        self.records[record.time] = record
        if record.available and isinstance(belief, KalmanBank):
            self.awaited_doses[record.time] = belief.dose[:, [record.arm]]

    def draw(self, time: int, probabilities: Floats | list[float]) -> int:
        uniform = HashStream("arm", self.options.seed, self.name, time).random()
        return int(draw_arm(np.asarray(probabilities), uniform))

    def _skipped_before(self, time: int) -> int:
        latest = self.latest.time
        if time < latest:
            raise InputError(
                f"Participant {self.name!r} already has a decision at time {latest}, so none can be added at "
                f"{time}. Decide in order of time; only outcomes may be late, and decisions given to record."
            )
        if self.step_of(time) >= MAX_DECISIONS:
            raise InputError(
                f"time {time} is {MAX_DECISIONS:,} or more after the first decision of {self.name!r}. "
                "It should count decision points, not seconds."
            )
        return time - latest - 1

    def observe(self, record: Record, outcome: float) -> None:
        self._learn(record, outcome)
        record.outcome, record.outcome_after, record.outcome_order = outcome, self.latest.time, self.outcomes

    def _learn(self, record: Record, outcome: float) -> None:
        belief = copy.copy(self.belief)
        if record.available:
            step = self.step_of(record.time)
            z, by_arm = self.inputs.regressors(record.covariates, step)
            extra_variance = float(by_arm[record.arm])
            seen = step, np.array(record.arm), np.array(outcome), z
            if isinstance(belief, KalmanBank):
                belief.learn(*seen, extra_variance, self.awaited_doses[record.time])
            else:
                belief.noise = HashStream("moves", self.options.seed, self.name, record.time)
                belief.learn(*seen, extra_variance)

        self.belief = belief
        self.awaited_doses.pop(record.time, None)
        self.outcomes += 1


type Change = Callable[[Participant], Record]


class Roster(Protocol):
    def change(self, name: str, time: int, act: Change) -> Record:
        """Let `act` add or alter the record at `time` and return it, as if nobody else were calling.

        It may be tried more than once, so it must touch nothing but the participant, who may be new.
        """

    def histories(self) -> Histories:
        """Every record, as at one moment."""

    def everyone(self) -> AbstractContextManager[Iterable[Participant]]:
        """Every participant with their belief, as at one moment."""

    def describe(self) -> str: ...

    def close(self) -> None: ...


class InMemory(dict[str, Participant]):
    def __init__(self, options: PolicyOptions, inputs: Inputs) -> None:
        self._options, self._inputs, self._lock = options, inputs, threading.RLock()

    def change(self, name: str, time: int, act: Change) -> Record:
        with self._lock:
            person = self.get(name) or Participant(name, self._options, self._inputs)
            record = act(person)
            self[name] = person
            return record

    def histories(self) -> Histories:
        with self._lock:
            return {name: list(map(replace, person.records.values())) for name, person in self.items()}

    @contextmanager
    def everyone(self) -> Iterator[Iterable[Participant]]:
        with self._lock:  # held while they are saved, so that an older state never replaces a newer one
            yield self.values()

    def describe(self) -> str:
        return f"with {len(self):,} participants"

    def close(self) -> None:
        """There is nothing to let go of."""
