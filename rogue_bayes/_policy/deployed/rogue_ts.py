"""ROGUE-TS as a trial's backend uses it: one decision at a time, for many participants.

`decide`, `record` and `observe` each check their arguments, and then hand the roster a function that changes
one `Participant`. The roster keeps participants in memory or in a database, and sees that calls which overlap
take effect one after another. The learning and choosing are in participants.py.
"""

import inspect
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.beliefs.particle_model import UserFunction
from rogue_bayes._policy.beliefs.particles import PARTICLES
from rogue_bayes._policy.deployed.inputs import (
    Inputs,
    check_retry,
    decision_made_elsewhere,
    decision_time,
    participant_id,
    require_same_decision,
)
from rogue_bayes._policy.deployed.options import checked_options, warn_at_start
from rogue_bayes._policy.deployed.participants import InMemory, Participant, Roster
from rogue_bayes._policy.deployed.policy_log import PolicyLog, policy_log
from rogue_bayes._policy.deployed.records import Record
from rogue_bayes._policy.deployed.replay import Replay, replay_records
from rogue_bayes._policy.deployed.saved_state import (
    read_state,
    require_same_functions,
    restored_participant,
    write_state,
)
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._policy.stored.location import TIMEOUT
from rogue_bayes._priors.priors import Priors, from_content

_SAME_OUTCOME = 1e-12  # a relative difference that is only rounding


@dataclass(frozen=True)
class Decision:
    """The policy's answer at one decision point, from `RogueTS.decide` or `RogueTS.record`.

    Attributes:
        participant: The participant's ID, as text.
        time: The number of the decision point.
        arm: The arm to deliver. If the participant is unavailable it is the baseline, or None in a trial
            where every arm sends something.
        probabilities: Each arm's probability, within `p_min` and `p_max`. The arm was drawn from exactly
            these.
        available: Whether the decision was randomized.
        recorded: Whether it was made elsewhere and given to `record`. If so, do not deliver it again.
        not_randomized: Why someone who was available was not randomized: "budget" if theirs was spent, or
            "bounds" if those leave only one arm. Otherwise it is None.
    """

    participant: str
    time: int
    arm: str | None
    probabilities: dict[str, float]
    available: bool
    recorded: bool = False
    not_randomized: str | None = None


class RogueTS:
    """The policy that randomizes a running trial, by Thompson sampling that expects habituation and recovery.

    Each arm is chosen with the probability that it is the best one for this participant now. The policy
    learns about each participant separately, starting from a pilot's priors. When it starts, it repeats the
    pilot's cautions, and warns if it would prompt much more often than the pilot did.

    A policy made here lives in memory. For a real trial use `RogueTS.open`, which keeps it in a database.
    Either may be called from several threads, and a call that is refused leaves the state as it was.

    Args:
        priors: Priors from `load_priors` or `make_priors`.
        p_min: The lowest probability of an arm. Give one number, a list in the order of `priors.arms`, or a
            dict by arm. Without a floor, the trial can lose its power to test an arm. `design_from_priors`
            finds a suitable one.
        p_max: The highest probability of an arm, in the same forms.
        mode: How the policy learns. "joint" learns each person's levels and dynamics, and is the default for
            a Gaussian outcome. "paper" is the paper's Kalman algorithm, which takes the dynamics as known.
            "particle" suits any outcome and is the default otherwise, but slows as a history grows.
        seed: The seed that fixes every draw. Anyone who has it can foresee assignments, so leave it out in a
            real trial. One is then drawn, and saved with the state.
        particles: The number of particles in the particle mode. More give more exact probabilities.
        dynamics: Your own function `dynamics(x, played)` for the next state, in the particle mode. It must be
            deterministic, and its arrays have the arms on their last axis.
        reward: Your own function `reward(theta, x)` for the expected outcome, on the same terms.
        look_ahead: Whether to count what a prompt now will cost at later decisions. The default is greedy: it
            seeks the best outcome at this decision alone, and so over-uses a prompt that wears off. We
            recommend looking ahead, unless the effect may be fading with time and not through use. It cannot
            be combined with your own `dynamics` or `reward`.
        horizon: How many decision points a participant has, available or not. Looking ahead saves nothing for
            after the last, and is greedy from there on. Leave it out if the trial has no set end, or if the
            effect after it matters to you.
        budget: A limit on each participant's prompts, such as (9, 14) for 9 in any 14 decision points,
            available or not. While it is spent, every prompt falls to its `p_min` and the baseline takes the
            rest. With no floor that is a hard limit, and those decisions are logged as not randomized.
            Prompts given to `record` count toward it.

    Examples:
        >>> policy = rb.RogueTS(priors, look_ahead=True, horizon=210, p_min=0.1, p_max={"walk": 0.4})
        >>> decision = policy.decide("ana", 0)
        >>> decision.probabilities["walk"] <= 0.4
        True
        >>> policy.observe("ana", 0, 1.2)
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
        budget: tuple[int, int] | None = None,
    ) -> None:
        self._options = checked_options(
            priors,
            p_min=p_min,
            p_max=p_max,
            mode=mode,
            seed=_secret_seed(seed),
            particles=particles,
            dynamics=dynamics,
            reward=reward,
            look_ahead=look_ahead,
            horizon=horizon,
            budget=budget,
        )
        self._inputs = Inputs(priors)
        self._roster: Roster = InMemory(self._options, self._inputs)
        warn_at_start(self._options)

    @property
    def priors(self) -> Priors:
        """The priors that the policy started from."""
        return self._options.priors

    @property
    def seed(self) -> int:
        """The seed that fixes every draw. Keep it from those who enrol participants."""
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
            participant: The participant's ID. A new ID enrols them.
            time: The number of the decision point, and not a timestamp. It may start anywhere and may skip,
                but may not go back. A skipped decision point counts as unavailable.
            available: Give False to record the decision point without randomizing.
            covariates: The values of the covariates and moderators, by name and on the model's scale. One
                that is missing, or has a level that the pilot never saw, takes its pilot mean, with a
                warning.
            raw: Give True if the covariates are as recorded, so that the priors' transforms are applied.

        Returns:
            A `Decision`, with the `arm` to deliver and the `probabilities` that it was drawn with.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> list(decision.probabilities)
            ['none', 'walk', 'stand']
            >>> policy.decide("ana", 0) == decision
            True
            >>> policy.decide("ana", 1, available=False).arm
            'none'
        """
        name = participant_id(participant)
        time = decision_time(time)
        if available not in (True, False):
            raise InputError(f"available must be True or False, not {available!r}.")
        values = self._inputs.covariates(covariates, raw, needed=available)

        def decide_once(person: Participant) -> Record:
            if time in person.records:
                return person.records[time]
            return person.decide(time, bool(available), values)

        record = self._roster.change(name, time, decide_once)
        if not record.recorded:  # one made elsewhere stands, whatever this call says
            check_retry(name, record, bool(available), values)
        return self._decision(name, record)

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
        **Record every such decision, also those that sent nothing**, or the analyses will be biased. The same
        record sent twice changes nothing, and a different one for that decision point is refused.

        Args:
            participant: The participant's ID. A new ID enrols them.
            time: The number of the decision point, which may be in the past.
            arm: The arm that was delivered.
            probabilities: Those that it was drawn with, as a dict by arm or a list in the order of
                `priors.arms`. Let the fallback give every arm some chance. If `arm` had probability 1 it was
                not randomized, so it counts as dose and its outcome is only logged.
            covariates: The covariates and moderators at that decision, as for `decide`.
            raw: Give True if the covariates are as recorded, as for `decide`.

        Returns:
            The `Decision`, marked as `recorded`.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> later = policy.decide("ana", 2)
            >>> offline = policy.record("ana", 1, "walk", {"none": 0.5, "walk": 0.25, "stand": 0.25})
            >>> offline.arm, offline.recorded
            ('walk', True)
            >>> policy.observe("ana", 1, 0.7)
        """
        name = participant_id(participant)
        time = decision_time(time)
        given = decision_made_elsewhere(self.priors.arms, time, arm, probabilities)
        given.covariates = self._inputs.covariates(covariates, raw, needed=given.available)

        def add_once(person: Participant) -> Record:
            if time not in person.records:
                person.add_recorded(replace(given))  # a copy, since the roster may try again
            return person.records[time]

        record = self._roster.change(name, time, add_once)
        require_same_decision(name, self.priors.arms, record, given)
        if record.not_randomized is None:
            check_retry(name, record, given.available, given.covariates)
        return self._decision(name, record)

    def _decision(self, name: str, record: Record) -> Decision:
        arms = self.priors.arms
        return Decision(
            participant=name,
            time=record.time,
            arm=None if record.arm == NO_ARM else arms[record.arm],
            probabilities=dict(zip(arms, record.probabilities, strict=True)),
            available=record.randomized,
            recorded=record.recorded,
            not_randomized=record.not_randomized,
        )

    def observe(self, participant: str | int, time: int, outcome: float, *, raw: bool = False) -> None:
        """Learn from the outcome of a decision. It may come late, out of order, twice or never.

        The outcome of an unavailable decision is logged, but not learnt from. A value more than about eight
        standard deviations from what the priors expect is used, with a warning.

        Args:
            participant: The participant's ID.
            time: The number of the decision point that the outcome belongs to.
            outcome: The outcome on the model's scale, which `priors.info.outcome_label` names. If it is
                missing, do not call `observe`.
            raw: Give True if the outcome is as recorded, so that the priors' transform is applied. That takes
                the log of steps, for instance, or turns round an outcome for which lower is better.

        Raises:
            InputError: There is no such decision, it already has another outcome, or the value is NaN or
                impossible for the outcome's family.

        Examples:
            The first outcome arrives after the second.

            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> first, second = policy.decide("ana", 0), policy.decide("ana", 1)
            >>> policy.observe("ana", 1, 0.4)
            >>> policy.observe("ana", 0, 1.2)
            >>> policy.to_log().outcome.tolist()
            [1.2, 0.4]
        """
        name = participant_id(participant)
        time = decision_time(time)
        value = self._inputs.outcome(outcome, raw)

        def observe_once(person: Participant) -> Record:
            if time not in person.records:
                raise InputError(f"Participant {name!r} has no decision at time {time}. Call decide first.")
            record = person.records[time]
            if record.outcome is None:
                person.observe(record, value)
            elif not math.isclose(record.outcome, value, rel_tol=_SAME_OUTCOME):
                raise InputError(
                    f"Participant {name!r} already has the outcome {record.outcome!r} at time {time}, so "
                    f"{value!r} is refused. Decisions may rest on the first; correct it in the analysis."
                )
            return record

        self._roster.change(name, time, observe_once)

    def to_log(self) -> PolicyLog:
        """The trial so far, as a `TrialLog` for `fit`, the tests and `replay`.

        Returns:
            A `PolicyLog`. Beside the usual columns, its table and its saved CSV file have each arm's
            probability, and say when each outcome arrived.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> for time in range(5):
            ...     decision = policy.decide("ana", time)
            ...     policy.observe("ana", time, 0.5)
            >>> so_far = policy.to_log()
            >>> so_far.arm_probabilities.shape
            (5, 3)
            >>> so_far.save("trial.csv")
        """
        return policy_log(self.priors, self._roster.histories())

    def replay(self, *, progress: bool = True) -> Replay:
        """Check the trial so far, as `rb.replay` does, with this policy's own priors, options and seed.

        Args:
            progress: Whether to show progress on standard error, if the work is long.

        Returns:
            A `Replay`, whose `ok` says that every probability and arm was rebuilt.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> policy.replay().ok
            True
        """
        return replay_records(self._options, self._roster.histories(), check_arms=True, progress=progress)

    def save(self, path: PathLike) -> None:
        """Write everything that is needed to resume the trial to one JSON file.

        This suits one process, which must save after `decide` and before it delivers the prompt. Two
        processes that share a file overwrite each other's decisions, so give them `RogueTS.open`. The file
        holds IDs, outcomes and the seed, so protect it as trial data.

        Args:
            path: The file to write. An earlier file stays whole if this fails.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> policy.save("state.json")
        """
        with self._roster.everyone() as people:
            write_state(path, self._options, people)

    @classmethod
    def load(
        cls, path: PathLike, *, dynamics: UserFunction | None = None, reward: UserFunction | None = None
    ) -> Self:
        """Resume a policy in memory, exactly where `save` left off. A damaged or newer file is refused.

        Args:
            path: The file that `save` wrote.
            dynamics: Your own function, if the policy had one. Code is never saved, so give the same one
                again.
            reward: Your own function, on the same terms.

        Returns:
            The policy.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> policy.save("state.json")
            >>> resumed = rb.RogueTS.load("state.json")
            >>> resumed.decide("ana", 0) == policy.decide("ana", 0)
            True
        """
        state = read_state(path)
        policy = cls._from_settings(state, from_content(state["priors"], str(path)), dynamics, reward)
        people = [
            restored_participant(name, content, policy._options, policy._inputs)
            for name, content in state["participants"].items()
        ]
        policy._roster = InMemory(policy._options, policy._inputs, people)
        return policy

    @classmethod
    def _from_settings(
        cls,
        settings: Mapping[str, Any],
        priors: Priors,
        dynamics: UserFunction | None,
        reward: UserFunction | None,
    ) -> Self:
        """A policy with a saved trial's options, and as yet none of its participants."""
        policy = cls(priors, **settings["options"], dynamics=dynamics, reward=reward)
        require_same_functions(settings["functions"], policy._options)
        return policy

    @classmethod
    def open(
        cls, path_or_url: PathLike, priors: Priors | None = None, *, timeout: float = TIMEOUT, **options: Any
    ) -> Self:
        """Create or resume a trial in a database, which any number of processes may share.

        There is nothing to save: each `decide`, `observe` and `record` is on disk before it returns. If the
        database fails, the call raises an `InputError` that is also an `OSError`, and can safely be made
        again. The database holds the seed, so give analysts the log and not the database.

        Args:
            path_or_url: The path of an SQLite file, which must be on a local disk and not in a shared or
                synced folder. For workers on several machines, give `postgresql://user@host/database`. That
                database must exist already, and needs the `postgres` extra.
            priors: The priors, which are needed to create the trial. To resume it, the path is enough.
            timeout: How many seconds a call waits for a lock or a connection.
            **options: The options of `RogueTS`. On resuming, any that you give must be the trial's own, as
                must `priors`. Your own `dynamics` and `reward` must be given every time.

        Returns:
            The policy. Use it in a `with` block, or call `close` when you are done.

        Examples:
            >>> with rb.RogueTS.open("trial.db", priors, look_ahead=True, p_min=0.1) as policy:
            ...     decision = policy.decide("ana", 0)

            Another worker, or the same one after a crash, carries on.

            >>> with rb.RogueTS.open("trial.db") as policy:
            ...     policy.observe("ana", 0, 1.2)
            ...     policy.decide("ana", 0) == decision
            True
        """
        # Imported here, so that a policy in memory never loads SQLAlchemy.
        from rogue_bayes._policy.stored import migration, settings
        from rogue_bayes._policy.stored.database import database_at
        from rogue_bayes._policy.stored.trial import InDatabase, create

        parameters = inspect.signature(RogueTS).parameters
        defaults: dict[str, Any] = {name: parameter.default for name, parameter in parameters.items()}
        unknown = [name for name in options if name not in defaults]
        if unknown:
            raise InputError(f"RogueTS has no option {unknown[0]!r}. {choices(unknown[0], defaults)}")

        with database_at(path_or_url, timeout).closed_on_error() as database:
            if priors is not None and settings.find(database) is None:
                chosen = {**defaults, **options, "priors": priors, "seed": _secret_seed(options.get("seed"))}
                create(database, checked_options(**chosen))
            # Read even what was just written, since another worker may have created the trial first.
            stored, stored_priors = settings.read(database)
            settings.require_same(
                database,
                stored_priors=stored_priors,
                stored_options=defaults | stored["options"],
                given_priors=priors,
                given_options=options,
            )
            policy = cls._from_settings(stored, stored_priors, options.get("dynamics"), options.get("reward"))
            migration.migrate(database)
        policy._roster = InDatabase(database, policy._options, policy._inputs)
        return policy

    def copy_to(self, path_or_url: PathLike) -> None:
        """Copy the whole trial into a database, as a backup or for `RogueTS.open` to resume.

        The copy is of one moment, so stop the workers first if you mean to go on in the new place.

        Args:
            path_or_url: A database, as for `RogueTS.open`. One that already holds a trial is refused.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> policy.copy_to("copy.db")
            >>> with rb.RogueTS.open("copy.db") as copy:
            ...     copy.decide("ana", 0) == decision
            True
        """
        from rogue_bayes._policy.stored.database import database_at
        from rogue_bayes._policy.stored.trial import create

        with closing(database_at(path_or_url, TIMEOUT)) as database, self._roster.everyone() as people:
            created = create(database, self._options, people)
            if not created:
                raise InputError(f"{database} already holds a trial. Give a new file or an empty database.")

    def close(self) -> None:
        """Let go of a stored trial's connections, as the end of a `with` block does."""
        self._roster.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._options.keywords().items() if name != "seed")
        return f"<RogueTS {self._roster.describe()}: {', '.join(shown)}>"


def _secret_seed(seed: Any) -> int:
    """The seed, or a new one for None. The usual error would show the value, which may give the seed away."""
    try:
        return resolve_seed(seed)
    except InputError:
        raise InputError(
            f"seed must be a whole number of at least 0, and this {type(seed).__name__} is not."
        ) from None
