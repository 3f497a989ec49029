"""The participants of a running trial: each one's records, corrections and belief.

`time` is the backend's number for a decision point, which may start anywhere and may skip. `step` is the
model's: the time since the participant's first decision. A skipped decision point counts as unavailable.

Every random number comes from a hash of the seed, the ID and the time. So a belief depends on the priors
and the records alone, to the last digit, and can always be rebuilt from them.

Rebuilding a particle filter is slow, so it keeps checkpoints: the belief as it was just after a few recent
decisions, before any outcome that arrived later. A late record or a correction alters nothing that came
before its own time, so a rebuild may go on from an earlier checkpoint, and gives the very same belief.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._policy.batch import draw_arm
from rogue_bayes._policy.beliefs.protocol import DeployedBelief
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.records import (
    BOUNDS,
    BUDGET,
    Correction,
    Covariates,
    Record,
    idle_arm,
    with_arrivals,
)
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.rules.budget import at_floor, is_hard
from rogue_bayes._policy.rules.clipping import clip
from rogue_bayes._rogue.dynamics import indicator

CHECKPOINT_EVERY = 32  # decision points
CHECKPOINTS_KEPT = 3  # each is as large as a belief


class Participant:
    """One person's decisions so far, and what has been learnt from them.

    Each method works on a copy of the belief and keeps it only at the end, so an error changes nothing.

    Attributes:
        name: Their ID.
        options: Those that their next decision will be made under.
        records: By time, in order, as corrected.
        corrections: In the order that they were made.
        belief: As at the latest decision, before its arm has added to the dose.
        kept_doses: By time, what the belief will need in order to learn an outcome that has yet to arrive.
        checkpoints: By time, in order. Any may be missing.
        outcome_count: The `outcome_order` of the latest outcome to arrive.
        prompt_times: The times at which they got a prompt, in order, for a budget.
    """

    def __init__(self, name: str, options: PolicyOptions) -> None:
        self.options = options
        self._idle_arm = idle_arm(options.priors)
        self.name = name
        self.records: dict[int, Record] = {}
        self.corrections: list[Correction] = []
        self.belief = options.new_belief(name)
        self.kept_doses: dict[int, Floats] = {}
        self.checkpoints: dict[int, DeployedBelief] = {}
        self.outcome_count = 0
        self.prompt_times: list[int] = []

    @property
    def first(self) -> Record:
        return next(iter(self.records.values()))

    @property
    def latest(self) -> Record:
        return next(reversed(self.records.values()))

    def follow(self, options: PolicyOptions) -> None:
        """Go on under amended options. With other priors, everything is learnt again."""
        if len(options.earlier_priors) != len(self.options.earlier_priors):
            self.rebuild(self.records.values(), self.corrections, options)
        self.options = options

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
            probabilities = indicator(arm, len(self.options.priors.arms))
        if logged_arm is not None:
            arm = logged_arm
        record = Record(time, available, arm, probabilities.tolist(), covariates)
        record.not_randomized = not_randomized
        self._note_arrival(record)
        self._append(record, belief)
        return record

    def _probabilities(
        self, belief: DeployedBelief, time: int, covariates: Covariates
    ) -> tuple[Floats, str | None]:
        """Each arm's, and the reason if the settings leave only one arm."""
        options = self.options
        if options.only_arm is not None:
            return indicator(options.only_arm, len(options.priors.arms)), BOUNDS
        if self._budget_is_spent(time):
            return at_floor(options.lower), BUDGET if is_hard(options.lower) else None
        return self._thompson(belief, time, covariates), None

    def _budget_is_spent(self, time: int) -> bool:
        budget = self.options.budget
        if budget is None:
            return False
        before_the_window = bisect_right(self.prompt_times, time - budget.window)
        return len(self.prompt_times) - before_the_window >= budget.prompts

    def _thompson(self, belief: DeployedBelief, time: int, covariates: Covariates) -> Floats:
        step = self._step_of(time)
        z, _ = self.options.inputs.regressors(covariates, step)
        unclipped = self.options.rule(belief).probabilities(step, z)
        probabilities = clip(unclipped, self.options.lower, self.options.upper)
        if not np.isfinite(probabilities).all():
            raise InputError(f"The belief about {self.name!r} has overflowed. Check the outcomes' units.")
        return probabilities

    def draw(self, time: int, probabilities: Floats | list[float]) -> int:
        """The arm that these probabilities give at this time, which is the same whenever it is asked."""
        uniform = HashStream("arm", self.options.seed, self.name, time).random()
        return int(draw_arm(np.asarray(probabilities), uniform))

    def observe(self, record: Record, outcome: float) -> None:
        """Learn the outcome of one of the records, and note in it when that arrived."""
        self._learn(record, outcome)
        self.outcome_count += 1
        record.outcome = outcome
        record.outcome_after = self.latest.time
        record.outcome_order = self.outcome_count
        record.corrections_before_outcome = len(self.corrections)

    def add_recorded(self, *records: Record) -> None:
        """Take in decisions that were made elsewhere: the next one, or any number from the past."""
        if self.records and records[0].time < self.latest.time:
            # They change the dose behind every later outcome, so those are learnt again.
            earliest = min(record.time for record in records)
            self.rebuild([*self.records.values(), *records], self.corrections, self.options, earliest)
        else:
            (record,) = records
            self._append(record, self._belief_at(record.time))
        for record in records:
            record.recorded_after = self.latest.time
            self._note_arrival(record)

    def _note_arrival(self, record: Record) -> None:
        record.amendment = self.options.amendment
        record.corrections_before = len(self.corrections)

    def correct(self, time: int, outcome: float | None, reason: str) -> None:
        """Go on as if this outcome had arrived in the first place, or none."""
        self._replace(time, replace(self.records[time], outcome=outcome), reason)

    def void(self, time: int, reason: str) -> None:
        """Go on as if the decision point had been skipped."""
        self._replace(time, None, reason)

    def _replace(self, time: int, record: Record | None, reason: str) -> None:
        records = [other for other in self.records.values() if other.time != time]
        if record:
            records.append(record)
        correction = Correction(
            before=self.records[time],
            voids=record is None,
            outcome=record.outcome if record else None,
            reason=reason,
            made_at=datetime.now(UTC),
            latest_time=max((each.time for each in records), default=-1),
        )
        self.rebuild(records, [*self.corrections, correction], self.options, changed_from=time)

    def voided_at(self, time: int) -> Correction | None:
        """The latest correction that voided a decision at this time."""
        voids = (each for each in reversed(self.corrections) if each.voids and each.before.time == time)
        return next(voids, None)

    def replaced_outcomes(self, record: Record) -> list[float]:
        """The values that its outcome had before it was corrected."""
        earlier = [each.before for each in self.corrections if each.before.identity == record.identity]
        return [each.outcome for each in earlier if each.outcome is not None]

    def rebuild(
        self,
        records: Iterable[Record],
        corrections: list[Correction],
        options: PolicyOptions,
        changed_from: int = 0,
    ) -> None:
        """Start again with these records, learning outcomes in the order they arrived.

        It starts from the last checkpoint before the time `changed_from`, or else from the prior.
        """
        rebuilt = Participant(self.name, options)
        rebuilt.checkpoints = {time: each for time, each in self.checkpoints.items() if time < changed_from}
        start = max(rebuilt.checkpoints, default=-1)
        if rebuilt.checkpoints:
            rebuilt.belief = rebuilt.checkpoints[start]
        for record, arrivals in with_arrivals(records, corrections):
            if record.time <= start:
                rebuilt.records[record.time] = record
            else:
                rebuilt._append(record, rebuilt._belief_at(record.time))
            if record.time >= start:
                for earlier, outcome in arrivals:
                    rebuilt._learn(earlier, outcome)
        self.take_records(rebuilt.records.values(), corrections)
        self.belief = rebuilt.belief
        self.kept_doses = rebuilt.kept_doses
        self.checkpoints = rebuilt.checkpoints

    def lacks_dose(self, record: Record) -> bool:
        """Whether its outcome could not be learnt before `recall_doses`. A database keeps only some."""
        is_awaited = record.available and record.outcome is None
        needs_dose = is_awaited and self.belief.dose_to_keep(record.arm) is not None
        return needs_dose and record.time not in self.kept_doses

    def recall_doses(self) -> None:
        """Work out `kept_doses` again from all the records. A dose depends on the arms, and on no outcome."""
        unlearnt = Participant(self.name, self.options)
        for record in self.records.values():
            unlearnt._append(record, unlearnt._belief_at(record.time))
        doses = unlearnt.kept_doses
        self.kept_doses = {time: doses[time] for time in doses if self.records[time].outcome is None}

    def take_records(self, records: Iterable[Record], corrections: list[Correction]) -> None:
        """Hold these records, which are in order of time. The caller sees to the belief."""
        self.records = {record.time: record for record in records}
        self.corrections = corrections
        self.outcome_count = max((record.outcome_order or 0 for record in self.records.values()), default=0)
        self.prompt_times = [time for time, record in self.records.items() if record.is_prompt]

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
                f"given to record. If {self.latest.time} was a mistake, strike it out with void."
            )
        if self._step_of(time) >= MAX_DECISIONS:
            raise InputError(
                f"time {time} is {MAX_DECISIONS:,} or more after the first decision of {self.name!r}. "
                "It should count decision points, not seconds."
            )

    def _append(self, record: Record, belief: DeployedBelief) -> None:
        if self._is_checkpoint(record.time):
            checkpoints = [*self.checkpoints.items(), (record.time, belief)]
            self.checkpoints = dict(checkpoints[-CHECKPOINTS_KEPT:])
        self.belief = belief
        self.records[record.time] = record
        if record.is_prompt:
            self.prompt_times.append(record.time)
        dose = belief.dose_to_keep(record.arm) if record.available else None
        if dose is not None:
            self.kept_doses[record.time] = dose

    def _is_checkpoint(self, time: int) -> bool:
        """Whether a decision at this time is the first of its stretch. A Kalman filter rebuilds quickly."""
        if self.options.mode != "particle" or not self.records:
            return False
        return time // CHECKPOINT_EVERY > self.latest.time // CHECKPOINT_EVERY

    def _learn(self, record: Record, outcome: float) -> None:
        """The outcome of an unavailable decision teaches nothing."""
        if record.available:
            step = self._step_of(record.time)
            z, extra_variance = self.options.inputs.regressors(record.covariates, step)
            belief = self.belief.copy()
            belief.learn_late(
                step,
                np.array(record.arm),
                np.array(outcome),
                z,
                extra_variance=float(extra_variance[record.arm]),
                kept_dose=self.kept_doses.get(record.time),
                rng=HashStream("moves", self.options.seed, self.name, record.time),
            )
            self.belief = belief
        self.kept_doses.pop(record.time, None)
