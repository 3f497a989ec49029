"""`TrialLog`: a trial's decisions as arrays, which every later stage starts from.

It has one row for each recorded decision point, sorted by participant and time. Some terms that it uses:

- A row is *available* if the participant could be randomized, and *used* if its outcome is analysed.
- A *gap* is a decision point with no row, between a participant's first row and their last.
- An *arm* is what a decision gave: a kind of prompt, or none.
- The *baseline* is arm 0, which the others are compared with. It is *idle* if it sends nothing.
- A participant's *dose* is the prompts that they have had lately, which may wear the effect down.
- The *goal* is +1 if a larger outcome is better, and −1 if a smaller one is.

A deployed policy imports this module, so it needs only NumPy. The methods that need pandas import it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Displayed, Part, Table, counted, number
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._logs.every_arm import agrees_with_received, implied_by_received, probability_column
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._wording import logs as words
from rogue_bayes._wording.trial import outcomes_corrected

if TYPE_CHECKING:
    import pandas as pd

NO_ARM = -1
RECORDED = "recorded_elsewhere"  # the column in which a policy's log marks decisions that it did not make
# Its columns for amendments and corrections, which `PolicyLog` describes.
AMENDMENT = "amendment"
AMENDED_ON = "amended_on"
OUTCOME_CORRECTED = "outcome_corrected"


@dataclass(frozen=True, eq=False, repr=False)
class TrialLog(Displayed):
    """A trial's log, checked and sorted by participant and time. Get one from `read_log`.

    Print it for a summary, or call `to_frame` for a table. Its arrays have one entry for each recorded
    decision point.

    Attributes:
        participants: The participants' IDs, as text.
        arms: The arms' names, with the baseline first.
        person: Each row's position in `participants`.
        time: Each row's decision number.
        arm: Each row's position in `arms`, or −1 if it has no arm.
        outcome: Each row's outcome after any transform, or NaN if it is missing.
        available: Whether the participant could be randomized at each row.
        probability: The probability of the arm that each row received, or NaN if it is unknown.
        covariates: Each covariate's values by name, after any transform. A missing number is NaN, and missing
            text is "".
        info: What else is known: the log's `source`, its `outcome_name` and `outcome_label`, whether
            `lower_is_better`, its `moderators`, and the `notes` and `warnings` from reading it.
        probabilities: Every arm's probability, by row and arm, if the log records them and they agree with
            `probability`. `arm_probabilities` adds those that can be worked out.

    Examples:
        >>> log
        <TrialLog: 16 participants, 960 rows, arms ('none', 'walk', 'stand')>
        >>> log.baseline, log.participants[:3]
        ('none', ('p01', 'p02', 'p03'))
    """

    participants: tuple[str, ...]
    arms: tuple[str, ...]
    person: Ints
    time: Ints
    arm: Ints
    outcome: Floats
    available: Bools
    probability: Floats
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    info: LogInfo = field(default_factory=LogInfo)
    probabilities: Floats | None = None

    def __post_init__(self) -> None:
        # `dataclasses.replace` carries `probabilities` over when a program changes the rows, the arms or
        # `probability`. They are dropped if that has made them stale.
        if self.probabilities is not None and not self._fits_the_rows(self.probabilities):
            object.__setattr__(self, "probabilities", None)

    def _fits_the_rows(self, probabilities: Floats) -> bool:
        if probabilities.shape != (len(self.arm), len(self.arms)):
            return False
        return agrees_with_received(probabilities, self.probability, self.arm, self._has_probability())

    @property
    def baseline(self) -> str:
        """The arm that the others are compared with."""
        return self.arms[0]

    @cached_property
    def step(self) -> Ints:
        """The number of decision points since the participant's first row, which is the model's t."""
        persons_first_row = np.searchsorted(self.person, self.person)
        return self.time - self.time[persons_first_row]

    @cached_property
    def lengths(self) -> Ints:
        """Decision points from each participant's first row to their last, gaps included."""
        last_rows = np.searchsorted(self.person, np.arange(len(self.participants)), side="right") - 1
        return self.step[last_rows] + 1

    @cached_property
    def used(self) -> Bools:
        """Whether each row's outcome is analysed. A prompt on any other row still counts as dose."""
        return np.logical_and.reduce(list(self._conditions().values()))

    def _conditions(self) -> dict[str, Bools]:
        """What a row needs in order to be used, under the reason that is given when it falls short."""
        conditions = {
            "unavailable": self.available,
            "no arm": self.arm != NO_ARM,
            "no outcome": np.isfinite(self.outcome),
        }
        for name, values in self.covariates.items():
            is_known = values != "" if _is_categorical(values) else np.isfinite(values)
            conditions[f"no covariate {name}"] = is_known
        return conditions

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows are not used, each counted once, under the first reason that applies."""
        counts = dict(self.info.dropped)
        still_in = np.ones(len(self.time), dtype=bool)
        for reason, met in self._conditions().items():
            counts[reason] = counts.get(reason, 0) + int(np.count_nonzero(still_in & ~met))
            still_in &= met
        return {reason: int(count) for reason, count in counts.items() if count}

    @cached_property
    def played(self) -> NDArray[np.int8]:
        """The arm's position in `arms`, by participant and step, with the gaps filled in.

        A gap gets the baseline, or −1 in a trial where every arm sends something.
        """
        nothing_sent = 0 if self.info.baseline_is_idle else NO_ARM
        played = np.full((len(self.participants), int(self.lengths.max())), nothing_sent, dtype=np.int8)
        played[self.person, self.step] = np.where(self.arm == NO_ARM, nothing_sent, self.arm)
        return played

    @cached_property
    def arm_probabilities(self) -> Floats:
        """Every arm's probability, by (row, arm). A row is NaN unless it was randomized and all are known.

        Where the log does not record them, they follow from `probability` if there are two arms, or if each
        arm always had the same probability.
        """
        implied = self._implied_probabilities()
        if self.probabilities is None:
            return implied
        all_recorded = self._has_probability() & np.isfinite(self.probabilities).all(axis=1)
        return np.where(all_recorded[:, None], self.probabilities, implied)

    def _has_probability(self) -> Bools:
        return self.available & (self.arm != NO_ARM) & np.isfinite(self.probability)

    def _implied_probabilities(self) -> Floats:
        return implied_by_received(self.probability, self.arm, self._has_probability(), len(self.arms))

    def _probability_columns(self) -> dict[str, Floats]:
        """A column for each arm, unless `probability` says it all."""
        if self.probabilities is None:
            return {}
        if np.allclose(
            self.arm_probabilities, self._implied_probabilities(), rtol=0, atol=1e-12, equal_nan=True
        ):
            return {}
        columns = {probability_column(arm): self.arm_probabilities[:, at] for at, arm in enumerate(self.arms)}
        return {name: values for name, values in columns.items() if name not in self.covariates}

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas table, under the column names that `read_log` finds by itself.

        The outcome and the covariates are as they stand after any transform.

        Examples:
            >>> rows = log.to_frame()
            >>> list(rows.columns)
            ['participant', 'time', 'arm', 'outcome', 'available', 'probability']
            >>> first_half = rb.read_log(rows[rows["time"] < 30])
        """
        import pandas as pd

        return pd.DataFrame(
            {
                "participant": np.array(self.participants, dtype=object)[self.person],
                "time": self.time,
                "arm": np.array([*self.arms, None], dtype=object)[self.arm],  # NO_ARM picks the None
                "outcome": self.outcome,
                "available": self.available,
                "probability": self.probability,
                **self.covariates,
                **self._probability_columns(),
            }
        )

    def summary(self) -> dict[str, Any]:
        """The log's counts, means and notes as a dict, which `rogue-bayes inspect --json` also prints.

        Its `rows` is `rows_used` plus the counts in `set_aside`. It has `random_rates` only if they were
        declared.

        Examples:
            >>> about = log.summary()
            >>> about["participants"], about["rows_used"], about["set_aside"]
            (16, 960, {})
        """
        outcomes = self.outcome[self.used]
        arm = self.arm[self.used]
        by_arm = {name: outcomes[arm == index] for index, name in enumerate(self.arms)}
        lengths = self.lengths if len(self.time) else np.zeros(1)
        declaration = {"random_rates": True} if self.info.random_rates else {}
        return {
            "participants": len(self.participants),
            "rows": len(self.time) + int(sum(self.info.dropped.values())),
            "rows_used": len(outcomes),
            "set_aside": self.set_aside,
            "arms": {name: len(values) for name, values in by_arm.items()},
            "baseline": self.baseline,
            "outcome": self.info.outcome_label,
            "lower_is_better": bool(self.info.lower_is_better),
            "goal": self.info.goal,
            "outcome_mean": _mean(outcomes),
            "arm_means": {name: _mean(values) for name, values in by_arm.items()},
            "decisions": {"shortest": int(lengths.min()), "longest": int(lengths.max())},
            "covariates": list(self.covariates),
            "moderators": list(self.info.moderators),
            "rows_with_probability": int(np.isfinite(self.probability[self.used]).sum()),
            **declaration,
            "simulated": bool(self.info.simulated),
            "notes": [*self.info.warnings, *self.info.notes],
        }

    def save(self, path: PathLike) -> None:
        """Write the log as a CSV file that `read_log` reads back with no options.

        One cell of the last column, `rogue_bayes_settings`, holds the order of the arms, the covariates,
        the transforms and any declaration of random rates. Keep that cell if you filter the rows.

        Args:
            path: The file to write.

        Examples:
            >>> log.save("clean.csv")
            >>> rb.read_log("clean.csv").arms == log.arms
            True
        """
        from rogue_bayes._logs.saved_csv import write_csv

        is_categorical = {name: _is_categorical(values) for name, values in self.covariates.items()}
        write_csv(self.to_frame(), path, arms=self.arms, is_categorical=is_categorical, info=self.info)

    def _parts(self) -> list[Part]:
        summary = self.summary()
        outcomes = self.outcome[self.used]
        outcome_sd = float(outcomes.std(ddof=1)) if len(outcomes) > 1 else None
        notes = [f"Note: {note}" for note in summary["notes"]]
        return [_overview(summary, outcome_sd), _table_of_arms(summary), notes]

    def __repr__(self) -> str:
        return (
            f"<TrialLog: {len(self.participants):,} participants, {len(self.time):,} rows, arms {self.arms}>"
        )


def _is_categorical(covariate: NDArray[Any]) -> bool:
    return covariate.dtype.kind != "f"


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None


# Changed copies of a log


def as_recorded_direction(log: TrialLog) -> TrialLog:
    """The log with its outcome turned back, for models of counts or amounts, which cannot be negative.

    Reading turns an outcome round if lower is better, by subtracting it from 0 or 1.
    """
    transform = log.info.outcome_transform
    if transform.subtract_from is None:
        return log
    info = replace(
        log.info,
        outcome_transform=replace(transform, subtract_from=None),
        notes=tuple(note for note in log.info.notes if not is_a(note, words.outcome_turned_round)),
    )
    outcome = transform.subtract_from - log.outcome + 0.0  # adding zero clears a negative zero
    return replace(log, outcome=outcome, info=info)


def without_covariates(log: TrialLog) -> TrialLog:
    """The log for a model that takes no covariates, so that a missing one sets no row aside."""
    if not log.covariates:
        return log
    return replace(
        log, covariates={}, info=replace(log.info, covariate_transforms={}, moderators=(), not_controls=())
    )


# A log in words


def about_recorded(decisions: int) -> tuple[Finding, ...]:
    """The note for a policy's log that marks this many decisions as `RECORDED`, or none for zero."""
    return (words.decisions_recorded_elsewhere(decisions, RECORDED),) if decisions else ()


def about_corrected(outcomes: Floats) -> tuple[Finding, ...]:
    """The same for the final values of the outcomes that were corrected. One that was withdrawn is NaN."""
    if not len(outcomes):
        return ()
    withdrawn = int(np.isnan(outcomes).sum())
    return (outcomes_corrected(len(outcomes) - withdrawn, withdrawn, OUTCOME_CORRECTED),)


def counts_with_reasons(set_aside: Mapping[str, int]) -> str:
    """For example, "12 (unavailable), 3 (no outcome)"."""
    return ", ".join(f"{count:,} ({reason})" for reason, count in set_aside.items())


def _overview(summary: Mapping[str, Any], outcome_sd: float | None) -> list[str]:
    kind = "Simulated log" if summary["simulated"] else "Log"
    participants = counted(summary["participants"], "participant")
    shortest = summary["decisions"]["shortest"]
    longest = summary["decisions"]["longest"]
    decisions = f"{longest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
    lines = [
        f"{kind} of {participants}, with {decisions} decision points each.",
        f"Rows used: {summary['rows_used']:,} of {summary['rows']:,}.",
    ]
    if summary["set_aside"]:
        lines.append(f"Set aside: {counts_with_reasons(summary['set_aside'])}.")
    if "unavailable" not in summary["set_aside"]:
        lines.append("Every row counts as available for randomization.")

    outcome = (
        f"Outcome: {summary['outcome']}, with mean {number(summary['outcome_mean'])} and standard deviation "
        f"{number(outcome_sd)}."
    )
    if summary["goal"] < 0:
        outcome += " Lower is better, so a negative effect is an improvement."
    lines.append(outcome)

    lines.append(f"Covariates: {', '.join(summary['covariates']) or 'none'}.")
    if summary["moderators"]:
        lines.append(f"Moderators: {', '.join(summary['moderators'])}.")
    lines.append(f"Probabilities: known for {summary['rows_with_probability']:,} of the rows used.")
    if summary.get("random_rates"):
        lines.append("Random rates: each participant's are declared to have been drawn at random.")
    return lines


def _table_of_arms(summary: Mapping[str, Any]) -> Table:
    rows = []
    for arm, rows_used in summary["arms"].items():
        name = f"{arm} (baseline)" if arm == summary["baseline"] else arm
        rows.append((name, f"{rows_used:,}", number(summary["arm_means"][arm])))
    return Table(title="", header=("arm", "rows used", "mean outcome"), rows=rows)
