"""One participant of a running trial: their decisions so far, and what has been learnt from them."""

import copy
from dataclasses import dataclass, field

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.batch import draw_arm
from rogue_bayes._policy.clipping import clip
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.inputs import Covariates, Inputs
from rogue_bayes._policy.kalman import KalmanBank
from rogue_bayes._policy.options import PolicyOptions


@dataclass(slots=True)
class Record:
    time: int
    available: bool
    arm: int
    probabilities: list[float]
    covariates: Covariates
    outcome: float | None = None
    outcome_after: int | None = None  # the time of the latest decision when the outcome arrived
    outcome_order: int | None = None  # 1 for the participant's first outcome to arrive


@dataclass(eq=False)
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

    def decide(self, time: int, available: bool, covariates: Covariates, arm: int | None = None) -> Record:
        """Add a decision. A replay gives the `arm` that was logged, in place of a draw."""
        options, belief = self.options, copy.copy(self.belief)
        idle = 0 if options.priors.info.baseline_is_idle else NO_ARM
        if self.records:
            skipped = self._skipped_before(time)
            belief.advance(np.array(self.latest.arm))
            if skipped:
                belief.advance(np.array(idle), skipped)
        if available:
            step = self.step_of(time)
            z, _ = self.inputs.regressors(covariates, step)
            probabilities = clip(options.rule(belief).probabilities(step, z), options.lower, options.upper)
            if not np.isfinite(probabilities).all():
                raise InputError(f"The belief about {self.name!r} has overflowed. Check the outcomes' units.")
            drawn = self.draw(time, probabilities)
        else:
            probabilities, drawn = np.equal(range(len(options.lower)), idle).astype(float), idle

        self.belief = belief
        record = Record(time, available, drawn if arm is None else arm, probabilities.tolist(), covariates)
        self.records[time] = record
        if available and isinstance(belief, KalmanBank):
            self.awaited_doses[time] = belief.dose[:, [record.arm]]
        return record

    def draw(self, time: int, probabilities: Floats | list[float]) -> int:
        uniform = HashStream("arm", self.options.seed, self.name, time).random()
        return int(draw_arm(np.asarray(probabilities), uniform))

    def _skipped_before(self, time: int) -> int:
        latest = self.latest.time
        if time < latest:
            raise InputError(
                f"Participant {self.name!r} already has a decision at time {latest}, so none can be added at "
                f"{time}. Decide in order of time; only outcomes may be late."
            )
        if self.step_of(time) >= MAX_DECISIONS:
            raise InputError(
                f"time {time} is {MAX_DECISIONS:,} or more after the first decision of {self.name!r}. "
                "It should count decision points, not seconds."
            )
        return time - latest - 1

    def observe(self, record: Record, outcome: float) -> None:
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
        record.outcome, record.outcome_after, record.outcome_order = outcome, self.latest.time, self.outcomes
