"""ROGUE-TS as a trial's backend uses it: one decision at a time, for many participants.

`decide`, `record`, `observe`, `correct` and `void` each hand the roster a function that changes one
`Participant`. The roster keeps participants and settings in memory or in a database, and sees that calls
which overlap take effect one after another. Covariates and outcomes are checked within that function, where
the priors in force are known. The learning and choosing are in participants.py.
"""

import inspect
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.beliefs.particle_model import UserFunction
from rogue_bayes._policy.beliefs.particles import PARTICLES
from rogue_bayes._policy.deployed.amendments import Settings
from rogue_bayes._policy.deployed.inputs import (
    check_retry,
    checked_reason,
    decision_made_elsewhere,
    decision_time,
    participant_id,
    require_same_decision,
)
from rogue_bayes._policy.deployed.jumps import check_for_jump
from rogue_bayes._policy.deployed.options import (
    PolicyOptions,
    checked_options,
    warn_about_priors,
    warn_at_start,
)
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.policy_log import PolicyLog, policy_log
from rogue_bayes._policy.deployed.records import Record
from rogue_bayes._policy.deployed.replay import Replay, replay_records
from rogue_bayes._policy.deployed.roster import InMemory, Roster
from rogue_bayes._policy.deployed.saved_state import (
    read_state,
    require_same_functions,
    restored_participant,
    restored_settings,
    write_state,
)
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._policy.stored.location import TIMEOUT
from rogue_bayes._priors.priors import Priors

_SAME_OUTCOME = 1e-12  # a relative difference that is only rounding
_UNCHANGED: Any = "unchanged"  # the default of an argument for which None means something


@dataclass(frozen=True)
class Decision(Tabulated):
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
    learns about each participant separately, starting from a pilot's priors. Whenever it starts or resumes,
    it repeats the pilot's cautions. When it is made or amended, it also warns if it would prompt much more
    often than the pilot did.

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
        particles: The number of particles in the particle mode. More give more exact probabilities. The
            most is a million.
        dynamics: Your own function `dynamics(x, played)` for the next state, in the particle mode. It must be
            deterministic, and its arrays have the arms on their last axis.
        reward: Your own function `reward(theta, x)` for the expected outcome, on the same terms.
        look_ahead: Whether to count what a prompt now will cost at later decisions. The default is greedy: it
            seeks the best outcome at this decision alone, and so over-uses a prompt that wears off. We
            recommend looking ahead from a default fit. It cannot be combined with your own `dynamics` or
            `reward`.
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
        options = checked_options(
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
        self._roster: Roster = InMemory(Settings(options))
        warn_at_start(options)

    @property
    def _options(self) -> PolicyOptions:
        return self._roster.settings.current

    @property
    def priors(self) -> Priors:
        """The priors that the policy started from, or the amended ones that its latest call used."""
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
                but may not go back. A skipped decision point counts as unavailable. A skip of over half the
                trial gets a warning, and `void` undoes one that was a mistake.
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

        def decide_once(person: Participant) -> Record:
            values = person.options.inputs.covariates(covariates, raw, needed=available)
            if time not in person.records:
                check_for_jump(person, time, self._roster.count_participants)
                return person.decide(time, bool(available), values)
            record = person.records[time]
            if not record.recorded:  # one made elsewhere stands, whatever this call says
                check_retry(name, record, bool(available), values)
            return record

        record = self._roster.change(name, time, decide_once)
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

        def add_once(person: Participant) -> Record:
            values = person.options.inputs.covariates(covariates, raw, needed=given.available)
            if time not in person.records:
                _refuse_repeat_of_voided(person, given)
                check_for_jump(person, time, self._roster.count_participants)
                person.add_recorded(replace(given, covariates=values))
            record = person.records[time]
            require_same_decision(name, self.priors.arms, record, given)
            if record.not_randomized is None:
                check_retry(name, record, given.available, values)
            return record

        record = self._roster.change(name, time, add_once)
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
        standard deviations from what the priors expect is used, with a warning. To change an outcome, use
        `correct`. A late repeat of the value that it replaced changes nothing.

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

        def observe_once(person: Participant) -> Record:
            value = person.options.inputs.outcome(outcome, raw)
            record = _record_at(person, time, "Call decide first.")
            if record.outcome_order is None:
                person.observe(record, value)
            elif not any(_same(value, each) for each in [record.outcome, *person.replaced_outcomes(record)]):
                has = "a withdrawn outcome" if record.outcome is None else f"the outcome {record.outcome!r}"
                raise InputError(
                    f"Participant {name!r} already has {has} at time {time}, so {value!r} is refused. To "
                    "replace it, call correct."
                )
            return record

        self._roster.change(name, time, observe_once)

    def correct(
        self, participant: str | int, time: int, outcome: float | None, *, reason: str, raw: bool = False
    ) -> None:
        """Replace an outcome that was wrong, or withdraw it.

        Later decisions are those of a trial that had the right value all along. Answers that were already
        given stand. The trial's record keeps the old value, the time and the reason, so it still replays.

        Args:
            participant: The participant's ID.
            time: The number of the decision point that the outcome belongs to.
            outcome: The right outcome, as for `observe`, or None to make it missing.
            reason: Why, for the trial's record.
            raw: Give True if the outcome is as recorded, as for `observe`.

        Raises:
            InputError: There is no such decision, or it has had no outcome.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> policy.observe("ana", 0, 4.12)
            >>> policy.correct("ana", 0, 0.412, reason="mistyped")
            >>> policy.to_log().outcome.tolist()
            [0.412]
        """
        name = participant_id(participant)
        time = decision_time(time)
        reason = checked_reason(reason)

        def correct_once(person: Participant) -> Record:
            value = None if outcome is None else person.options.inputs.outcome(outcome, raw)
            record = _record_at(person, time, "Check the ID and the time.")
            if record.outcome_order is None:
                raise InputError(
                    f"Participant {name!r} has no outcome at time {time} to correct. Check the time, or send "
                    "the first one with observe."
                )
            if not _same(value, record.outcome):
                person.correct(time, value, reason)
            return person.records[time]

        self._roster.change(name, time, correct_once, rebuilds=True)

    def void(self, participant: str | int, time: int, *, reason: str) -> None:
        """Strike out a decision that never took place, such as a test call or one with a wrong time.

        It leaves the log, the dose and the budget, with any outcome, and its time is free again. Answers that
        were already given stand. The trial's record keeps it, with the time and the reason.

        **Do not void a prompt for failing to arrive.** Only prompts can fail, so that would bias the effects.

        Args:
            participant: The participant's ID.
            time: The number of the decision point.
            reason: Why, for the trial's record.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> first, mistaken = policy.decide("ana", 0), policy.decide("ana", 11)
            >>> policy.void("ana", 11, reason="meant 1")
            >>> policy.decide("ana", 1).time
            1
        """
        name = participant_id(participant)
        time = decision_time(time)
        reason = checked_reason(reason)

        def void_once(person: Participant) -> Record:
            if time not in person.records and (earlier := person.voided_at(time)):
                return earlier.before
            record = _record_at(person, time, "Check the ID and the time.")
            person.void(time, reason)
            return record

        self._roster.change(name, time, void_once, rebuilds=True)

    def erase(self, participant: str | int) -> None:
        """Remove a participant's ID and data for good, as when they withdraw consent.

        The trial keeps a count, and a hash by which it refuses any later call about them. Nobody else's
        decisions change. On SQLite the whole file is rewritten, and other workers wait meanwhile. Backups,
        earlier exports and saved states are out of its reach. If the call fails, make it again.

        Args:
            participant: The participant's ID. One that the trial never had is refused.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decisions = policy.decide("ana", 0), policy.decide("ben", 0)
            >>> policy.erase("ana")
            >>> policy.to_log().participants
            ('ben',)
        """
        self._roster.erase(participant_id(participant))

    def amend(
        self,
        *,
        reason: str,
        p_min: Bound | None = None,
        p_max: Bound | None = None,
        budget: tuple[int, int] | None = _UNCHANGED,
        priors: Priors | None = None,
    ) -> None:
        """Change the bounds, the budget or the priors, for every worker's next decision and all after it.

        What is left out stays as it is. Each decision records which amendment it was made under, so the trial
        still replays. An amendment that changes nothing is not recorded, so the call can be repeated.

        Args:
            reason: Why, for the trial's record.
            p_min: The new floor, as for `RogueTS`. A dict changes only the arms that it names.
            p_max: The new cap, on the same terms. A cap of 0 pauses an arm whatever its floor, and the floor
                holds again once the cap is raised.
            budget: The new budget, or None for none. Prompts that were already sent count toward it. It is a
                hard limit only if the prompts' `p_min` is 0.
            priors: New priors, with the same arms, family and outcome scale. Each participant's belief is
                rebuilt from them and that person's history, at the next call about them.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> policy.amend(p_max={"walk": 0}, reason="icy roads")
            >>> policy.decide("ana", 0).probabilities["walk"]
            0.0
            >>> policy.amend(p_max={"walk": 1}, reason="thaw")
        """
        reason = checked_reason(reason)
        bounds = {"p_min": p_min, "p_max": p_max}
        given: dict[str, Any] = {name: bound for name, bound in bounds.items() if bound is not None}
        if budget is not _UNCHANGED:
            given["budget"] = budget
        if not given and priors is None:
            raise InputError("There is nothing to amend. Give p_min, p_max, budget or priors.")

        def amend_once(settings: Settings) -> Settings:
            amended = settings.amended(reason, given, priors)
            if amended is not settings:
                warn_at_start(amended.current)
            return amended

        self._roster.amend(amend_once)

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
        return policy_log(self._roster.table())

    def replay(self, *, progress: bool = True) -> Replay:
        """Check the trial so far, as `rb.replay` does, with this policy's own priors, options and seed.

        It follows every correction and amendment, and checks the answers that were later voided too.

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
        return replay_records(self._roster.snapshot(), check_arms=True, progress=progress)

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
        with self._roster.everyone() as everyone:
            write_state(path, everyone)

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
        settings = restored_settings(state, str(path)).with_functions(dynamics, reward)
        require_same_functions(state["functions"], settings.first)
        warn_about_priors(settings.current.priors)
        people = [
            restored_participant(name, content, settings.current)
            for name, content in state["participants"].items()
        ]
        return cls._with_roster(InMemory(settings, people))

    @classmethod
    def _with_roster(cls, roster: Roster) -> Self:
        """A policy for a trial that has begun, whose options were checked and warned of at that time."""
        policy = cls.__new__(cls)
        policy._roster = roster
        return policy

    @classmethod
    def open(
        cls, path_or_url: PathLike, priors: Priors | None = None, *, timeout: float = TIMEOUT, **options: Any
    ) -> Self:
        """Create or resume a trial in a database, which any number of processes may share.

        There is nothing to save: each call is on disk before it returns. If the database fails, the call
        raises an `InputError` that is also an `OSError`, and can safely be made again. The database holds the
        seed, so give analysts the log and not the database. A trial of an earlier release is migrated, so
        stop that release's workers first.

        Args:
            path_or_url: The path of an SQLite file, which must be on a local disk and not in a shared or
                synced folder. For workers on several machines, give `postgresql://user@host/database`. That
                database must exist already, and needs the `postgres` extra.
            priors: The priors, which are needed to create the trial. To resume it, the path is enough.
            timeout: How many seconds a call waits for a lock or a connection.
            **options: The options of `RogueTS`. On resuming, any that you give must be the trial's own, as
                must `priors`: the first ones, or amended ones. The latest amendment holds either way. Your
                own `dynamics` and `reward` must be given every time.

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
            is_new = priors is not None and not settings.exist(database)
            if is_new:
                chosen = {**defaults, **options, "priors": priors, "seed": _secret_seed(options.get("seed"))}
                first = checked_options(**chosen)
                warn_at_start(first)
                create(database, Settings(first))
            # Read even what was just written, since another worker may have created the trial first.
            reader = settings.Reader(database)
            stored = reader.read_now()
            settings.require_same(database, stored, defaults, given_priors=priors, given_options=options)
            stored = stored.with_functions(options.get("dynamics"), options.get("reward"))
            require_same_functions(reader.fingerprints, stored.first)
            if not is_new:
                warn_about_priors(stored.current.priors)
            migration.migrate(database)
        return cls._with_roster(InDatabase(database, reader, stored))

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

        with closing(database_at(path_or_url, TIMEOUT)) as database, self._roster.everyone() as everyone:
            created = create(database, everyone.settings, everyone)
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


def _record_at(person: Participant, time: int, advice: str) -> Record:
    if time not in person.records:
        why = "It was voided." if person.voided_at(time) else advice
        raise InputError(f"Participant {person.name!r} has no decision at time {time}. {why}")
    return person.records[time]


def _same(outcome: float | None, other: float | None) -> bool:
    if outcome is None or other is None:
        return outcome is other
    return math.isclose(outcome, other, rel_tol=_SAME_OUTCOME)


def _refuse_repeat_of_voided(person: Participant, given: Record) -> None:
    """A phone may send a record again after it was voided. If its time lay ahead, it may also come true."""
    void = person.voided_at(given.time)
    if void is None or not void.before.recorded:
        return
    is_repeat = (void.before.arm, void.before.probabilities) == (given.arm, given.probabilities)
    has_gone_on = bool(person.records) and void.latest_time < min(given.time, person.latest.time)
    if is_repeat and not has_gone_on:
        raise InputError(
            f"That record of {person.name!r} at time {given.time} was voided, so it is not taken in again."
        )


def _secret_seed(seed: Any) -> int:
    """The seed, or a new one for None. The usual error would show the value, which may give the seed away."""
    try:
        return resolve_seed(seed)
    except InputError:
        raise InputError(
            f"seed must be a whole number of at least 0, and this {type(seed).__name__} is not."
        ) from None
