"""ROGUE-TS as a trial's backend uses it: one decision at a time, for many participants."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy import state
from rogue_bayes._policy.clipping import Bound
from rogue_bayes._policy.inputs import Covariates, Inputs, decision_time, participant_id
from rogue_bayes._policy.options import checked_options
from rogue_bayes._policy.participant import Participant, Record
from rogue_bayes._policy.particle_model import UserFunction
from rogue_bayes._policy.particles import PARTICLES
from rogue_bayes._policy.policy_log import PolicyLog, policy_log
from rogue_bayes._policy.start import warn_at_start
from rogue_bayes._priors.file import Priors, from_content


@dataclass(frozen=True)
class Decision:
    """The answer at one decision point.

    Attributes:
        arm: The arm to deliver. When unavailable it is the baseline, or None if every arm is active.
        probabilities: The probability of each arm, after clipping. `arm` was drawn from exactly these.
    """

    participant: str
    time: int
    arm: str | None
    probabilities: dict[str, float]
    available: bool


class RogueTS:
    """Thompson sampling that expects habituation and recovery, with a separate belief for each participant.

    It may be called from several threads. A call that raises leaves the state as it was.

    Args:
        priors: From `load_priors` or `make_priors`.
        p_min: The lowest probability of an arm: one number, a list in the order of `priors.arms`, or a dict.
        p_max: The highest, in the same forms.
        mode: "joint" learns each person's levels and dynamics, and is the default for a Gaussian outcome.
            "paper" is the paper's Kalman algorithm. "particle" is the default for anything else.
        seed: Fixes every draw. None picks one, which is saved with the state.
        particles: The size of the particle filter.
        dynamics: Your own h(x, played), the next state. Arrays have the arms on their last axis.
        reward: Your own g(theta, x), the expected outcome.
        look_ahead: Count what a prompt now will cost at later decisions. False, the default, is greedy: it
            seeks the best outcome at this decision alone, and so over-uses a prompt that wears off.
        horizon: How many decision points a participant has, so that looking ahead saves nothing for after
            the last. From there on the policy is greedy. None plans for a trial with no end.
    """

    def __init__(
        self,
        priors: Priors,
        *,
        p_min: Bound = 0.0,
        p_max: Bound = 1.0,
        mode: str | None = None,
        seed: int | None = None,
        particles: int = PARTICLES,
        dynamics: UserFunction | None = None,
        reward: UserFunction | None = None,
        look_ahead: bool = False,
        horizon: int | None = None,
    ) -> None:
        seed = resolve_seed(seed)
        self._options = checked_options(
            priors, p_min, p_max, mode, seed, particles, dynamics, reward, look_ahead, horizon
        )
        self._inputs = Inputs(priors)
        self._participants: dict[str, Participant] = {}
        self._lock = threading.RLock()
        warn_at_start(self._options)

    @property
    def priors(self) -> Priors:
        """What the policy started from."""
        return self._options.priors

    @property
    def seed(self) -> int:
        """It fixes every draw, so keep it from those who enrol participants."""
        return self._options.seed

    def decide(
        self,
        participant: str | int,
        time: int,
        *,
        available: bool = True,
        covariates: Mapping[str, Any] | None = None,
        raw: bool = False,
    ) -> Decision:
        """Choose an arm. Asking again for the same participant and time gives the first answer.

        Args:
            participant: An ID. One that is new enrols.
            time: The index of the decision point. It may start anywhere and may skip, but not go back.
            available: False records the decision point without randomizing.
            covariates: Values by name, moderators too, on the model's scale. Missing ones are averaged over.
            raw: The covariates are as recorded, and the priors' transforms should be applied.
        """
        name, time = participant_id(participant), decision_time(time)
        if available not in (True, False):
            raise InputError(f"available must be True or False, not {available!r}.")
        with self._lock:
            values = self._inputs.covariates(covariates, raw, needed=available)
            person = self._participants.get(name) or Participant(name, self._options, self._inputs)
            if record := person.records.get(time):
                _check_retry(name, record, bool(available), values)
            else:
                record = person.decide(time, bool(available), values)
                self._participants[name] = person
        arms = self.priors.arms
        arm = None if record.arm == NO_ARM else arms[record.arm]
        return Decision(name, time, arm, dict(zip(arms, record.probabilities, strict=True)), record.available)

    def observe(self, participant: str | int, time: int, outcome: float, *, raw: bool = False) -> None:
        """Learn from the outcome of the decision at `time`. It may come late, out of order, twice or never.

        The outcome is on the model's scale, `priors.info.outcome_label`. With `raw=True` it is as recorded,
        and the priors' transform is applied. One for an unavailable decision is logged but not learnt from.
        """
        name, time = participant_id(participant), decision_time(time)
        value = self._inputs.outcome(outcome, raw)
        with self._lock:
            person = self._participants.get(name)
            if person is None or time not in person.records:
                raise InputError(f"Participant {name!r} has no decision at time {time}. Call decide first.")
            record = person.records[time]
            if record.outcome is None:
                person.observe(record, value)
            elif not math.isclose(record.outcome, value, rel_tol=1e-12):
                raise InputError(
                    f"Participant {name!r} already has the outcome {record.outcome!r} at time {time}, so "
                    f"{value!r} is refused. Decisions may rest on the first; correct it in the analysis."
                )

    def to_log(self) -> PolicyLog:
        """The trial so far, as a `TrialLog` for `fit` and `replay`. Its `save(path)` writes a CSV file."""
        with self._lock:
            return policy_log(self.priors, self._participants.values())

    def save(self, path: PathLike) -> None:
        """Write everything needed to resume to one file. An earlier file stays whole if this fails."""
        with self._lock:  # held while writing, so that an older state never replaces a newer one
            state.write_state(path, self._options, self._participants.values())

    @classmethod
    def load(
        cls, path: PathLike, *, dynamics: UserFunction | None = None, reward: UserFunction | None = None
    ) -> Self:
        """Resume exactly where `save` left off. Your own `dynamics` and `reward` must be given again."""
        saved = state.read_state(path)
        priors = from_content(saved["priors"], str(path))
        policy = cls(priors, **saved["options"], dynamics=dynamics, reward=reward)
        state.check_functions(saved["functions"], policy._options)
        for name, content in saved["participants"].items():
            policy._participants[name] = Participant(name, policy._options, policy._inputs)
            state.restore_participant(policy._participants[name], content)
        return policy

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.keywords().items())
        return f"<RogueTS with {len(self._participants):,} participants: {options}>"


def _check_retry(name: str, record: Record, available: bool, covariates: Covariates) -> None:
    if record.available != available:
        raise InputError(
            f"Participant {name!r} was decided at time {record.time} with available={record.available}. "
            "A decision cannot be changed; use the next time."
        )
    if covariates and covariates != record.covariates:
        warn(f"A retry for {name!r} at time {record.time} has other covariates. The first ones stand.")
