"""An audit of a trial: every logged probability, worked out again from the priors and the log alone.

The log is the trial's data, with a row for each decision. Its rows are read back into each participant's
records. A new policy is then taken through them in the order in which the trial's policy met them, late
outcomes, corrections and amendments included, and its decisions are checked. A log has only the corrected
values and none of the amended settings, so such a trial is replayed from its own record.

A "recorded" decision was made elsewhere. It counts as use of its arm, but there is nothing to compare it
with.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.every_arm import probability_column
from rogue_bayes._logs.trial_log import RECORDED, TrialLog
from rogue_bayes._policy.beliefs.particle_model import UserFunction
from rogue_bayes._policy.beliefs.particles import PARTICLES
from rogue_bayes._policy.deployed.amendments import Settings
from rogue_bayes._policy.deployed.options import checked_options
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.records import (
    AMENDED_ON,
    CORRECTIONS_BEFORE,
    NOT_RANDOMIZED,
    OUTCOME_AFTER,
    OUTCOME_ORDER,
    RECORDED_AFTER,
    Correction,
    Covariates,
    Histories,
    Record,
    idle_arm,
)
from rogue_bayes._policy.deployed.roster import Snapshot
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._wording import policy as words

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-6  # in a probability, to allow for another machine's rounding
_REQUIRED_COLUMNS = ("participant", "time", "arm", "outcome", "available", "probability")

type _Columns = Mapping[str, list[Any]]  # a log's cells by column, with "" for a missing one
type _Row = Mapping[str, Any]  # one row's cells that are not missing


@dataclass(frozen=True, repr=False)
class Replay(Tabulated):
    """Whether a trial's log could be rebuilt, from `replay`. It counts as true if nothing differed.

    Attributes:
        decisions: How many randomized decisions were rebuilt. Those that a budget left unrandomized are
            checked too, but not counted.
        largest_difference: The largest gap between a logged probability and its rebuilt one.
        mismatches: The participant and time of each decision that differed.
        checked_arms: Whether the arms that were drawn were checked too, which takes the seed.
        knew_arrivals: Whether the log said when outcomes arrived. If not, none was taken to be late.
        recorded: How many decisions were made elsewhere. They count as dose, but cannot be checked.
    """

    decisions: int
    largest_difference: float
    mismatches: tuple[tuple[str, int], ...]
    checked_arms: bool
    knew_arrivals: bool
    recorded: int = 0

    @property
    def ok(self) -> bool:
        """Whether nothing differed."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return " ".join(replay_findings(self))


def replay_findings(result: Replay) -> list[Finding]:
    """The verdict of a replay, and then what qualifies it."""
    findings = [_verdict(result)]
    if result.largest_difference > TOLERANCE and not result.knew_arrivals:
        findings.append(words.replay_lacks_arrival_times())
    if result.recorded:
        findings.append(words.replay_leaves_out_recorded(result.recorded))
    return findings


def _verdict(result: Replay) -> Finding:
    if result.ok:
        return words.replay_matches(result.decisions, result.checked_arms, result.largest_difference)
    participant, time = result.mismatches[0]
    if result.largest_difference <= TOLERANCE:
        return words.replay_draws_other_arms(len(result.mismatches), result.decisions, participant, time)
    return words.replay_differs(
        mismatches=len(result.mismatches),
        decisions=result.decisions,
        participant=participant,
        time=time,
        checked_arms=result.checked_arms,
        largest_difference=result.largest_difference,
    )


def replay(
    priors: Priors,
    log: "TrialLog | pd.DataFrame | PathLike",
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
    progress: bool = True,
) -> Replay:
    """Check that a trial was randomized as its log says, by working out every probability again.

    It starts from the priors, feeds in the outcomes and recorded decisions as they arrived, and compares each
    probability with the logged one, to within 0.000001. Give it the options that the trial gave to `RogueTS`.
    A trial that was corrected or amended needs more than its log holds, so use `RogueTS.replay` for that.

    Args:
        priors: The priors that the trial started from.
        log: The log from `RogueTS.to_log`, or its data frame or saved CSV file. Give the file itself, since
            `read_log` drops the times at which outcomes arrived.
        p_min: The trial's lowest probability of an arm.
        p_max: The trial's highest probability of an arm.
        mode: The trial's mode, if it was not the default.
        seed: The trial's seed. With it the arms that were drawn are checked too. The particle mode needs it.
        particles: The trial's number of particles.
        dynamics: The trial's own function for the next state, if it had one.
        reward: The trial's own function for the expected outcome, if it had one.
        look_ahead: Whether the trial looked ahead.
        horizon: The trial's horizon, if it had one.
        budget: The trial's budget of prompts, if it had one.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        A `Replay`, which prints as a sentence.

    Examples:
        >>> policy = rb.RogueTS(priors, p_min=0.1)
        >>> for time in range(10):
        ...     decision = policy.decide("ana", time)
        ...     policy.observe("ana", time, 0.5)
        >>> policy.to_log().save("trial.csv")
        >>> rb.replay(priors, "trial.csv", p_min=0.1, seed=policy.seed)
        The probabilities and arms of all 10 randomized decisions match; ...
    """
    options = checked_options(
        priors,
        p_min=p_min,
        p_max=p_max,
        mode=mode,
        seed=resolve_seed(seed),
        particles=particles,
        dynamics=dynamics,
        reward=reward,
        look_ahead=look_ahead,
        horizon=horizon,
        budget=budget,
    )
    if options.mode == "particle" and seed is None:
        raise InputError("The particle filter's probabilities depend on the trial's seed. Pass seed=.")
    columns = _columns_of(log)
    _require_unchanged_trial(columns)
    histories = _histories_of(columns, priors)
    result = replay_records(
        Snapshot(Settings(options), histories, corrections={}), check_arms=seed is not None, progress=progress
    )
    return replace(result, knew_arrivals=OUTCOME_AFTER in columns)


def _require_unchanged_trial(columns: _Columns) -> None:
    if CORRECTIONS_BEFORE in columns or any(columns.get(AMENDED_ON, ())):
        raise InputError(
            "This trial was corrected or amended, and its log does not hold the earlier values and settings "
            "that decisions were made with. Replaying it needs the store or a saved state: run `rogue-bayes "
            "status TRIAL --replay`, or policy.replay() after RogueTS.open or RogueTS.load."
        )


def replay_records(trial: Snapshot, check_arms: bool, progress: bool) -> Replay:
    """Replay every participant. To `check_arms`, the settings must have the trial's seed."""
    histories = trial.histories
    names = histories | trial.corrections
    differences = []
    randomized = 0
    mismatches = []
    with Progress("Replaying participants", len(names), progress) as counter:
        for done, name in enumerate(names, 1):
            person = Participant(name, trial.settings.first)
            events = _events(histories.get(name, []), trial.corrections.get(name, []))
            for logged, rebuilt in _decide_again(person, trial.settings, events):
                difference = _largest_difference(logged, rebuilt)
                differences.append(difference)
                randomized += logged.randomized
                other_arm = check_arms and person.draw(logged.time, rebuilt.probabilities) != logged.arm
                if difference > TOLERANCE or other_arm:
                    mismatches.append((name, logged.time))
            counter.update(done)
    if not differences:
        raise InputError("The log has no available decision by the policy, so there is nothing to replay.")
    return Replay(
        decisions=randomized,
        largest_difference=max(differences),
        mismatches=tuple(mismatches),
        checked_arms=check_arms,
        knew_arrivals=True,
        recorded=sum(record.recorded for records in histories.values() for record in records),
    )


def _largest_difference(logged: Record, rebuilt: Record) -> float:
    """A log may lack the other arms' probabilities, but never that of the arm received."""
    differences = np.abs(np.subtract(logged.probabilities, rebuilt.probabilities))
    if math.isnan(differences[logged.arm]):
        return math.inf
    return float(np.nanmax(differences))


class _Kind(IntEnum):
    """What can happen to a participant, in the order in which a replay takes those of one moment."""

    CORRECTION = auto()
    DECISION = auto()
    LATE_RECORD = auto()
    OUTCOME = auto()


class _Event(NamedTuple):
    """Events sort by their first four fields, since the latest time goes back only at a correction."""

    corrections: int  # how many had been made
    latest_time: int
    kind: _Kind
    rank: int  # among those of its kind at that moment
    record: Record
    correction: Correction | None = None


def _events(records: list[Record], corrections: list[Correction]) -> list[_Event]:
    """All that the policy was told about a participant, in order, with the values that it was told then."""
    as_first_told = {record.identity: record for record in records}
    events = []
    for number, correction in reversed(list(enumerate(corrections, 1))):
        before = correction.before
        # What a correction left is what stood next, so an edit of the corrected record is noticed too.
        after = as_first_told.get(before.identity, before)
        events.append(_Event(number, -1, _Kind.CORRECTION, 0, after, correction))
        as_first_told[before.identity] = replace(after, outcome=before.outcome)
    for record in as_first_told.values():
        kind = _Kind.DECISION if record.known_at == record.time else _Kind.LATE_RECORD
        events.append(_Event(record.corrections_before, record.known_at, kind, record.time, record))
        if record.outcome is not None:
            moment = record.corrections_before_outcome, record.outcome_after or 0
            events.append(_Event(*moment, _Kind.OUTCOME, record.outcome_order or 0, record))
    return sorted(events, key=lambda event: event[:4])


def _decide_again(
    person: Participant, settings: Settings, events: list[_Event]
) -> Iterator[tuple[Record, Record]]:
    """Take a new `person` through the events. Yield each available decision as logged and as rebuilt."""
    for (_, _, kind), together in groupby(events, key=lambda event: event[:3]):
        if kind is _Kind.LATE_RECORD:  # all at once, since each call rebuilds the belief
            person.add_recorded(*(_without_outcome(event.record) for event in together))
            continue
        for *_, logged, correction in together:
            if correction and correction.voids:
                person.void(logged.time, correction.reason)
            elif correction:
                person.correct(logged.time, logged.outcome, correction.reason)
            elif kind is _Kind.OUTCOME:
                assert logged.outcome is not None
                person.observe(person.records[logged.time], logged.outcome)
            elif logged.recorded:
                person.add_recorded(_without_outcome(logged))
            else:
                person.follow(settings.stages[logged.amendment])
                rebuilt = person.decide(logged.time, logged.available, logged.covariates, logged.arm)
                if logged.available:
                    yield logged, rebuilt


def _without_outcome(record: Record) -> Record:
    return replace(record, outcome=None, outcome_after=None, outcome_order=None)


def _require_whole_history(name: str, records: list[Record]) -> None:
    repeated = [time for time, count in Counter(record.time for record in records).items() if count > 1]
    if repeated:
        raise InputError(f"The log has two rows for participant {name!r} at time {repeated[0]}.")
    on_time = {record.time for record in records if record.known_at == record.time}
    for record in records:
        if record.known_at not in on_time:
            raise InputError(
                f"The log says that a decision for {name!r} was recorded after the one at time "
                f"{record.known_at}, but has no such row. Give the whole log."
            )


def _columns_of(log: Any) -> _Columns:
    frame = log.to_frame() if isinstance(log, TrialLog) else log
    if isinstance(log, str | os.PathLike):
        columns = _columns_of_file(log)
    elif hasattr(frame, "notna"):  # a data frame, told without importing pandas
        columns = frame.astype(object).where(frame.notna(), "").to_dict("list")
    else:
        raise InputError(f"replay needs a log, a data frame or a CSV file, not {type(log).__name__}.")
    missing = [name for name in _REQUIRED_COLUMNS if name not in columns]
    if missing:
        raise InputError(f"The log has no column {', '.join(missing)}. Give the one from RogueTS.to_log.")
    return columns


def _columns_of_file(path: PathLike) -> _Columns:
    """Every cell as text, without the quotes by which a saved log protects such an ID as "NA"."""
    # Imported here, because the readers load pandas.
    from rogue_bayes._logs.adapter import FileOptions
    from rogue_bayes._logs.tables.formats import read_table

    table = replace(read_table(path, _REQUIRED_COLUMNS, FileOptions()), protected=True)
    return {
        table.unprotect(name): [table.unprotect(cell) for cell in table.cells(position).to_pylist()]
        for position, name in enumerate(table.header)
    }


def _histories_of(columns: _Columns, priors: Priors) -> Histories:
    """Each participant's records, in the order of the log's rows."""
    histories = defaultdict(list)
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        row = {name: cell for name, cell in zip(columns, cells, strict=True) if cell != ""}
        if not row:
            continue
        try:
            histories[str(row["participant"])].append(_record_of(row, priors))
        except KeyError as error:
            raise InputError(f"Row {number} of the log has no {error.args[0]}.") from error
        except ValueError as error:
            raise InputError(f"Row {number} of the log cannot be replayed: {error}") from error
    for name, records in histories.items():
        _require_whole_history(name, records)
    return histories


def _record_of(row: _Row, priors: Priors) -> Record:
    """Raises KeyError for a cell that is needed and missing, and ValueError for one that cannot be right."""
    time = int(row["time"])
    not_randomized = str(row[NOT_RANDOMIZED]) if NOT_RANDOMIZED in row else None
    available = _is_true(row["available"]) or not_randomized is not None
    arm = _arm_of(row, priors) if available or "arm" in row else idle_arm(priors)

    probabilities = [float(row.get(probability_column(name), math.nan)) for name in priors.arms]
    if not_randomized:
        probabilities = indicator(arm, len(priors.arms)).tolist()
    elif available:
        # The arm received has its probability twice. Where the two disagree, neither can be trusted.
        received = float(row.get("probability", math.nan))
        probabilities[arm] = math.nan if abs(received - probabilities[arm]) > TOLERANCE else received
    covariates = _covariates_of(row, priors)

    recorded_after = _whole(row[RECORDED_AFTER]) if _is_true(row.get(RECORDED)) else None
    known_at = time if recorded_after is None else recorded_after
    if known_at < time:
        raise ValueError("it was recorded before it was made.")
    # A log that does not say when outcomes arrived is taken to have had each at once.
    outcome_after = _whole(row.get(OUTCOME_AFTER, known_at))
    outcome_order = _whole(row.get(OUTCOME_ORDER, known_at))
    if outcome_after < known_at:
        raise ValueError("its outcome arrived before its decision.")

    return Record(
        time=time,
        available=available,
        arm=arm,
        probabilities=probabilities,
        covariates=covariates,
        outcome=float(row["outcome"]) if "outcome" in row else None,
        outcome_after=outcome_after,
        outcome_order=outcome_order,
        recorded_after=recorded_after,
        not_randomized=not_randomized,
    )


def _arm_of(row: _Row, priors: Priors) -> int:
    name = str(row["arm"])
    if name not in priors.arms:
        raise ValueError(f"the priors have no arm {row['arm']!r}. {choices(name, priors.arms)}")
    return priors.arms.index(name)


def _covariates_of(row: _Row, priors: Priors) -> Covariates:
    covariates: Covariates = {}
    for term in priors.terms:
        if term.covariate and term.covariate in row:
            cell = row[term.covariate]
            covariates[term.covariate] = float(cell) if term.level is None else str(cell)
    return covariates


def _whole(cell: Any) -> int:
    """A column with missing cells is saved as floats, such as "3.0"."""
    return int(float(cell))


def _is_true(cell: Any) -> bool:
    return str(cell).lower() in ("1", "1.0", "true")
