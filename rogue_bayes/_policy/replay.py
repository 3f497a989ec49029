"""An audit of a trial: every logged probability, rebuilt from the priors and the log alone."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import resolve_seed
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._policy.clipping import Bound
from rogue_bayes._policy.inputs import Inputs
from rogue_bayes._policy.options import checked_options
from rogue_bayes._policy.participant import Participant, Record
from rogue_bayes._policy.particle_model import UserFunction
from rogue_bayes._policy.particles import PARTICLES
from rogue_bayes._policy.policy_log import ARRIVAL, probability_column
from rogue_bayes._priors.file import Priors

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-6
_REQUIRED = ("participant", "time", "arm", "outcome", "available", "probability")


@dataclass(frozen=True, repr=False)
class Replay:
    """The result of `replay`. It is true if nothing differed.

    Attributes:
        decisions: How many randomized decisions were rebuilt.
        largest_difference: Between a logged probability and its rebuilt one.
        mismatches: The (participant, time) of each decision that differed.
        checked_arms: Whether the drawn arms were checked too, which takes the seed.
        knew_arrivals: Whether the log said when outcomes arrived.
    """

    decisions: int
    largest_difference: float
    mismatches: tuple[tuple[str, int], ...]
    checked_arms: bool
    knew_arrivals: bool

    @property
    def ok(self) -> bool:
        """Whether nothing differed."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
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
        late = " This log does not say when outcomes arrived, so none was taken to be late."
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
    """Rebuild every logged probability, feeding in the outcomes as they arrived.

    `log` is from `RogueTS.to_log`, or its saved CSV file or data frame. The options are those that the trial
    gave to `RogueTS`. With `seed` the drawn arms are checked too; the particle mode needs it.
    The result has `ok`, `decisions`, `largest_difference` and `mismatches`, and prints as a sentence.
    """
    options = checked_options(
        priors, p_min, p_max, mode, resolve_seed(seed), particles, dynamics, reward, look_ahead, horizon
    )
    if options.mode == "particle" and seed is None:
        raise InputError("The particle filter's probabilities depend on the trial's seed. Pass seed=.")
    columns, inputs = _columns(log), Inputs(priors)
    by_person = _records(columns, priors)
    differences, mismatches = [], []
    with Progress("Replaying participants", len(by_person), progress) as counter:
        for done, (name, records) in enumerate(by_person.items(), 1):
            person = Participant(name, options, inputs)
            for logged, rebuilt in _rebuild(person, records):
                gaps = np.abs(np.subtract(logged.probabilities, rebuilt.probabilities))
                # Other arms' probabilities may be absent, but never that of the arm received.
                differences.append(math.inf if math.isnan(gaps[logged.arm]) else float(np.nanmax(gaps)))
                other_arm = seed is not None and person.draw(logged.time, rebuilt.probabilities) != logged.arm
                if differences[-1] > TOLERANCE or other_arm:
                    mismatches.append((name, logged.time))
            counter.update(done)
    if not differences:
        raise InputError("The log has no available decision, so there is nothing to replay.")
    return Replay(
        len(differences), max(differences), tuple(mismatches), seed is not None, ARRIVAL[0] in columns
    )


def _rebuild(person: Participant, records: list[Record]) -> Iterator[tuple[Record, Record]]:
    waiting = [record for record in records if record.outcome is not None]
    waiting.sort(key=lambda record: (record.outcome_after, record.outcome_order), reverse=True)
    for logged in sorted(records, key=lambda record: record.time):
        if logged.time in person.records:
            raise InputError(f"The log has two rows for participant {person.name!r} at time {logged.time}.")
        while waiting and (waiting[-1].outcome_after or 0) < logged.time:
            arrived = waiting.pop()
            person.observe(person.records[arrived.time], arrived.outcome or 0.0)
        rebuilt = person.decide(logged.time, logged.available, logged.covariates, logged.arm)
        if logged.available:
            yield logged, rebuilt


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


def _records(columns: Mapping[str, list[Any]], priors: Priors) -> dict[str, list[Record]]:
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
    available = str(row["available"]).lower() in ("1", "1.0", "true")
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
    after, order = (int(float(row.get(name, time))) for name in ARRIVAL)
    if after < time:
        raise ValueError("its outcome arrived before its decision.")
    outcome = float(row["outcome"]) if "outcome" in row else None
    return Record(time, available, arm, probabilities, covariates, outcome, after, order)
