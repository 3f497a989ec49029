"""ROGUE-TS as a trial's backend uses it: one decision at a time, for many participants."""

import inspect
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

from rogue_bayes._core.errors import InputError, choices, warn
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy import state
from rogue_bayes._policy.clipping import Bound
from rogue_bayes._policy.elsewhere import made_elsewhere, require_same_decision
from rogue_bayes._policy.inputs import Covariates, Inputs, decision_time, participant_id
from rogue_bayes._policy.options import checked_options
from rogue_bayes._policy.participant import Participant, Record
from rogue_bayes._policy.particle_model import UserFunction
from rogue_bayes._policy.particles import PARTICLES
from rogue_bayes._policy.policy_log import PolicyLog, policy_log
from rogue_bayes._policy.replay import Replay, replay_records
from rogue_bayes._policy.roster import InMemory, Roster
from rogue_bayes._policy.start import warn_at_start
from rogue_bayes._policy.stored.location import TIMEOUT
from rogue_bayes._priors.file import Priors, from_content


@dataclass(frozen=True)
class Decision:
    """The answer at one decision point.

    Attributes:
        arm: The arm to deliver. When unavailable it is the baseline, or None if every arm is active.
        probabilities: The probability of each arm, after clipping. `arm` was drawn from exactly these.
        recorded: It was made elsewhere and given to `record`, so do not deliver it again.
    """

    participant: str
    time: int
    arm: str | None
    probabilities: dict[str, float]
    available: bool
    recorded: bool = False


class RogueTS:
    """Thompson sampling that expects habituation and recovery, with a separate belief for each participant.

    It may be called from several threads. A call that raises leaves the state as it was. A policy made here
    lives in memory; `RogueTS.open` keeps one in a database, which several processes can share.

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
        seed = _secret_seed(seed)
        self._options = checked_options(
            priors, p_min, p_max, mode, seed, particles, dynamics, reward, look_ahead, horizon
        )
        self._inputs = Inputs(priors)
        self._participants: Roster = InMemory(self._options, self._inputs)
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
        values = self._inputs.covariates(covariates, raw, needed=available)

        def decide(person: Participant) -> Record:
            return person.records.get(time) or person.decide(time, bool(available), values)

        record = self._participants.change(name, time, decide)
        if not record.recorded:
            _check_retry(name, record, bool(available), values)
        return self._answer(name, record)

    def record(
        self,
        participant: str | int,
        time: int,
        arm: str,
        probabilities: Mapping[str, float] | Sequence[float],
        *,
        covariates: Mapping[str, Any] | None = None,
        raw: bool = False,
    ) -> Decision:
        """Take in a decision that was made elsewhere, as by a phone that could not reach the server.

        It may come after later decisions. From then on it counts as dose, but changes no earlier answer.
        Record every such decision, also those that sent nothing, or the analyses will be biased.

        Args:
            participant, time, covariates, raw: As for `decide`, but `time` may go back.
            arm: The arm that was delivered.
            probabilities: Those that it was drawn with, by arm or in the order of `priors.arms`. If `arm` had
                probability 1 it was not randomized, so it counts as dose and its outcome is only logged.
        """
        name, time = participant_id(participant), decision_time(time)
        given = made_elsewhere(self.priors.arms, time, arm, probabilities)
        given.covariates = self._inputs.covariates(covariates, raw, needed=given.available)

        def add(person: Participant) -> Record:
            if time not in person.records:
                person.add(replace(given))
            return person.records[time]

        record = self._participants.change(name, time, add)
        require_same_decision(name, self.priors.arms, record, given)
        _check_retry(name, record, given.available, given.covariates)
        return self._answer(name, record)

    def _answer(self, name: str, record: Record) -> Decision:
        arms = self.priors.arms
        arm = None if record.arm == NO_ARM else arms[record.arm]
        probabilities = dict(zip(arms, record.probabilities, strict=True))
        return Decision(name, record.time, arm, probabilities, record.available, record.recorded)

    def observe(self, participant: str | int, time: int, outcome: float, *, raw: bool = False) -> None:
        """Learn from the outcome of the decision at `time`. It may come late, out of order, twice or never.

        The outcome is on the model's scale, `priors.info.outcome_label`. With `raw=True` it is as recorded,
        and the priors' transform is applied. One for an unavailable decision is logged but not learnt from.
        """
        name, time = participant_id(participant), decision_time(time)
        value = self._inputs.outcome(outcome, raw)

        def observe(person: Participant) -> Record:
            if time not in person.records:
                raise InputError(f"Participant {name!r} has no decision at time {time}. Call decide first.")
            record = person.records[time]
            if record.outcome is None:
                person.observe(record, value)
            elif not math.isclose(record.outcome, value, rel_tol=1e-12):
                raise InputError(
                    f"Participant {name!r} already has the outcome {record.outcome!r} at time {time}, so "
                    f"{value!r} is refused. Decisions may rest on the first; correct it in the analysis."
                )
            return record

        self._participants.change(name, time, observe)

    def to_log(self) -> PolicyLog:
        """The trial so far, as a `TrialLog` for `fit` and `replay`. Its `save(path)` writes a CSV file."""
        return policy_log(self.priors, self._participants.histories())

    def replay(self, *, progress: bool = True) -> Replay:
        """Check the trial so far, as `rb.replay` does, with this policy's own priors, options and seed."""
        return replay_records(self._options, self._participants.histories(), True, progress)

    def save(self, path: PathLike) -> None:
        """Write everything needed to resume to one file. An earlier file stays whole if this fails."""
        with self._participants.everyone() as people:
            state.write_state(path, self._options, people)

    @classmethod
    def load(
        cls, path: PathLike, *, dynamics: UserFunction | None = None, reward: UserFunction | None = None
    ) -> Self:
        """Resume exactly where `save` left off. Your own `dynamics` and `reward` must be given again."""
        saved = state.read_state(path)
        policy = cls._resumed(saved, from_content(saved["priors"], str(path)), dynamics, reward)
        policy._participants = people = InMemory(policy._options, policy._inputs)
        for name, content in saved["participants"].items():
            people[name] = Participant(name, policy._options, policy._inputs)
            state.restore_participant(people[name], content)
        return policy

    @classmethod
    def _resumed(
        cls,
        saved: Mapping[str, Any],
        priors: Priors,
        dynamics: UserFunction | None,
        reward: UserFunction | None,
    ) -> Self:
        policy = cls(priors, **saved["options"], dynamics=dynamics, reward=reward)
        state.check_functions(saved["functions"], policy._options)
        return policy

    @classmethod
    def open(
        cls, path_or_url: PathLike, priors: Priors | None = None, *, timeout: float = TIMEOUT, **options: Any
    ) -> Self:
        """Create or resume a trial in a database, which any number of processes may share.

        Each `decide`, `observe` and `record` is on disk before it returns. If the database fails, the call
        raises an `InputError` that is also an `OSError`, and can safely be made again.

        Args:
            path_or_url: An SQLite file on a local disk, or `postgresql://user@host/database`.
            priors: Needed to create the trial. To resume, the path is enough.
            timeout: How many seconds to wait for a lock or a connection.
            options: Those of `RogueTS`. On resuming, any that are given must be the trial's own, as must
                `priors`. Your own `dynamics` and `reward` must be given every time.
        """
        from rogue_bayes._policy.stored import settings
        from rogue_bayes._policy.stored.database import database_at
        from rogue_bayes._policy.stored.trial import InDatabase, create

        defaults: dict[str, Any] = {
            name: each.default for name, each in inspect.signature(RogueTS).parameters.items()
        }
        for name in options.keys() - defaults.keys():
            raise InputError(f"RogueTS has no option {name!r}. {choices(name, defaults)}")
        with database_at(path_or_url, timeout).closed_on_error() as database:
            if priors is not None and settings.find(database) is None:
                chosen = {**defaults, **options, "priors": priors, "seed": _secret_seed(options.get("seed"))}
                create(database, checked_options(**chosen))  # unless another worker has just done so
            saved, own = settings.read(database)
            settings.require_same(database, own, defaults | saved["options"], priors, options)
            policy = cls._resumed(saved, own, options.get("dynamics"), options.get("reward"))
        policy._participants = InDatabase(database, policy._options, policy._inputs)
        return policy

    def copy_to(self, path_or_url: PathLike) -> None:
        """Copy the whole trial into a database that holds none, for `RogueTS.open` to resume."""
        from rogue_bayes._policy.stored.database import database_at
        from rogue_bayes._policy.stored.trial import create

        with closing(database_at(path_or_url, TIMEOUT)) as database, self._participants.everyone() as people:
            if not create(database, self._options, people):
                raise InputError(f"{database} already holds a trial. Give a new file or an empty database.")

    def close(self) -> None:
        """Let go of a stored trial's connections, as the end of a `with` block does."""
        self._participants.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._options.keywords().items() if name != "seed")
        return f"<RogueTS {self._participants.describe()}: {', '.join(shown)}>"


def _secret_seed(seed: Any) -> int:
    try:
        return resolve_seed(seed)
    except InputError:
        raise InputError(
            f"seed must be a whole number of at least 0, and this {type(seed).__name__} is not."
        ) from None


def _check_retry(name: str, record: Record, available: bool, covariates: Covariates) -> None:
    if record.available != available:
        raise InputError(
            f"Participant {name!r} was decided at time {record.time} with available={record.available}. "
            "A decision cannot be changed; use the next time."
        )
    if covariates and covariates != record.covariates:
        warn(f"A retry for {name!r} at time {record.time} has other covariates. The first ones stand.")
