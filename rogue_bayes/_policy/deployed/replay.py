"""An audit of a trial: every logged probability, rebuilt from the priors and the log alone."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.recorded import RECORDED
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._policy.beliefs.particle_model import UserFunction
from rogue_bayes._policy.beliefs.particles import PARTICLES
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions, checked_options
from rogue_bayes._policy.deployed.participants import Histories, Participant, Record, with_outcomes
from rogue_bayes._policy.deployed.policy_log import ARRIVAL, RECORDED_AFTER, probability_column
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._priors.file import Priors

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-6
_REQUIRED = ("participant", "time", "arm", "outcome", "available", "probability")


@dataclass(frozen=True, repr=False)
class Replay:
    """Whether a trial's log could be rebuilt, from `replay`. It counts as true if nothing differed.

    Attributes:
        decisions: How many randomized decisions were rebuilt.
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
        taken = f" That leaves out {counted(self.recorded, 'decision')} made elsewhere, taken as recorded."
        return self._finding() + taken * bool(self.recorded)

    def _finding(self) -> str:
        what = "probabilities and arms" if self.checked_arms else "probabilities"
        largest = f"the largest difference in a probability is {self.largest_difference:.1e}"
        if self.ok:
            return f"The {what} of all {self.decisions:,} randomized decisions match; {largest}."
        name, time = self.mismatches[0]
        where = f"{len(self.mismatches):,} of {self.decisions:,} randomized decisions"
        where += f", first for {name!r} at time {time}"
        if self.largest_difference <= TOLERANCE:
            return f"The probabilities all match, but another arm is drawn at {where}. Check the seed."
        text = f"The {what} differ at {where}; {largest}. Check the priors and options."
        late = (
            " This log does not say when outcomes arrived, so none was taken to be late, and no decision to "
            "have been made elsewhere."
        )
        return text if self.knew_arrivals else text + late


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
    progress: bool = True,
) -> Replay:
    """Check that a trial was randomized as its log says, by working out every probability again.

    It starts from the priors, feeds in the outcomes and recorded decisions as they arrived, and compares each
    probability with the logged one, to within 0.000001. Give it the options that the trial gave to `RogueTS`.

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
        priors, p_min, p_max, mode, resolve_seed(seed), particles, dynamics, reward, look_ahead, horizon
    )
    if options.mode == "particle" and seed is None:
        raise InputError("The particle filter's probabilities depend on the trial's seed. Pass seed=.")
    columns = _columns(log)
    result = replay_records(options, _records(columns, priors), seed is not None, progress)
    return replace(result, knew_arrivals=ARRIVAL[0] in columns)


def replay_records(options: PolicyOptions, by_person: Histories, check_arms: bool, progress: bool) -> Replay:
    inputs = Inputs(options.priors)
    differences, mismatches = [], []
    with Progress("Replaying participants", len(by_person), progress) as counter:
        for done, (name, records) in enumerate(by_person.items(), 1):
            person = Participant(name, options, inputs)
            for logged, rebuilt in _rebuild(person, records):
                gaps = np.abs(np.subtract(logged.probabilities, rebuilt.probabilities))
                # Other arms' probabilities may be absent, but never that of the arm received.
                differences.append(math.inf if math.isnan(gaps[logged.arm]) else float(np.nanmax(gaps)))
                other_arm = check_arms and person.draw(logged.time, rebuilt.probabilities) != logged.arm
                if differences[-1] > TOLERANCE or other_arm:
                    mismatches.append((name, logged.time))
            counter.update(done)
    if not differences:
        raise InputError("The log has no available decision by the policy, so there is nothing to replay.")
    recorded = sum(record.recorded for records in by_person.values() for record in records)
    return Replay(len(differences), max(differences), tuple(mismatches), check_arms, True, recorded)


def _rebuild(person: Participant, records: list[Record]) -> Iterator[tuple[Record, Record]]:
    """A decision that was recorded late is unknown to the policy until it arrives, as it was in the trial."""
    for time, count in Counter(record.time for record in records).items():
        if count > 1:
            raise InputError(f"The log has two rows for participant {person.name!r} at time {time}.")
    on_time = {record.time: record for record in records if record.known_at == record.time}
    late = defaultdict(list)
    for record in records:
        if record.known_at not in on_time:
            raise InputError(
                f"The log says that a decision for {person.name!r} was recorded after the one at time "
                f"{record.known_at}, but has no such row. Give the whole log."
            )
        if record.time not in on_time:
            late[record.known_at].append(replace(record, outcome=None))
    for logged, arrived in with_outcomes(on_time.values(), records):
        if logged.recorded:
            person.add(replace(logged, outcome=None))
        else:
            rebuilt = person.decide(logged.time, logged.available, logged.covariates, logged.arm)
            if logged.available:
                yield logged, rebuilt
        if logged.time in late:
            person.add(*late[logged.time])
        for earlier in arrived:
            person.observe(person.records[earlier.time], earlier.outcome or 0.0)


def _columns(log: Any) -> Mapping[str, list[Any]]:
    frame = log.to_frame() if isinstance(log, TrialLog) else log
    if isinstance(log, str | os.PathLike):
        columns = _cells_of_file(log)
    elif hasattr(frame, "notna"):
        columns = frame.astype(object).where(frame.notna(), "").to_dict("list")
    else:
        raise InputError(f"replay needs a log, a data frame or a CSV file, not {type(log).__name__}.")
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise InputError(f"The log has no column {', '.join(missing)}. Give the one from RogueTS.to_log.")
    return columns


def _cells_of_file(path: PathLike) -> dict[str, list[Any]]:
    from rogue_bayes._logs.adapter import FileOptions
    from rogue_bayes._logs.formats import read_table

    table = replace(read_table(path, _REQUIRED, FileOptions()), protected=True)
    return {
        table.unprotect(name): [table.unprotect(cell) for cell in table.cells(at).to_pylist()]
        for at, name in enumerate(table.header)
    }


def _records(columns: Mapping[str, list[Any]], priors: Priors) -> Histories:
    by_person = defaultdict(list)
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        row = {name: cell for name, cell in zip(columns, cells, strict=True) if cell != ""}
        if not row:
            continue
        try:
            by_person[str(row["participant"])].append(_record(row, priors))
        except KeyError as error:
            raise InputError(f"Row {number} of the log has no {error.args[0]}.") from error
        except ValueError as error:
            raise InputError(f"Row {number} of the log cannot be replayed: {error}") from error
    return by_person


def _record(row: Mapping[str, Any], priors: Priors) -> Record:
    time = int(row["time"])
    available = _is_true(row["available"])
    arm = 0 if priors.info.baseline_is_idle else NO_ARM
    if available or "arm" in row:
        if str(row["arm"]) not in priors.arms:
            raise ValueError(f"the priors have no arm {row['arm']!r}. {choices(row['arm'], priors.arms)}")
        arm = priors.arms.index(str(row["arm"]))
    probabilities = [float(row.get(probability_column(name), math.nan)) for name in priors.arms]
    if available:
        # The arm received has its probability twice. Where the two disagree, neither can be trusted.
        received = float(row.get("probability", math.nan))
        probabilities[arm] = math.nan if abs(received - probabilities[arm]) > TOLERANCE else received
    covariates: dict[str, float | str] = {
        term.covariate: (float if term.level is None else str)(row[term.covariate])
        for term in priors.terms
        if term.covariate and term.covariate in row
    }
    recorded_after = int(float(row[RECORDED_AFTER])) if _is_true(row.get(RECORDED)) else None
    known_at = time if recorded_after is None else recorded_after
    if known_at < time:
        raise ValueError("it was recorded before it was made.")
    after, order = (int(float(row.get(name, known_at))) for name in ARRIVAL)
    if after < known_at:
        raise ValueError("its outcome arrived before its decision.")
    outcome = float(row["outcome"]) if "outcome" in row else None
    return Record(time, available, arm, probabilities, covariates, outcome, after, order, recorded_after)


def _is_true(cell: Any) -> bool:
    return str(cell).lower() in ("1", "1.0", "true")
