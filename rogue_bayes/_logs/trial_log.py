"""A validated trial log. Holding one needs NumPy alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import is_a
from rogue_bayes._logs import describe, every_arm
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._wording import logs as words

if TYPE_CHECKING:
    import pandas as pd

NO_ARM = -1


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
        # `dataclasses.replace` carries them over when a program changes the rows, arms or `probability`.
        every = self.probabilities
        if every is not None and not (
            every.shape == (len(self.arm), len(self.arms))
            and every_arm.agrees(every, self.probability, self.arm, self._has_probability())
        ):
            object.__setattr__(self, "probabilities", None)

    @property
    def baseline(self) -> str:
        """The arm that the others are compared with."""
        return self.arms[0]

    @cached_property
    def step(self) -> Ints:
        """The number of decision points since the participant's first row, which is the model's t."""
        return self.time - self.time[np.searchsorted(self.person, self.person)]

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
            conditions[f"no covariate {name}"] = (
                np.isfinite(values) if values.dtype.kind == "f" else values != ""
            )
        return conditions

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows are not used, each counted once, under the first reason that applies."""
        counts = dict(self.info.dropped)
        left = np.ones(len(self.time), dtype=bool)
        for reason, met in self._conditions().items():
            counts[reason] = counts.get(reason, 0) + int(np.count_nonzero(left & ~met))
            left &= met
        return {reason: int(count) for reason, count in counts.items() if count}

    @cached_property
    def played(self) -> NDArray[np.int8]:
        """The arm's position in `arms`, by participant and step, with the gaps filled in.

        A gap gets the baseline, or −1 in a trial where every arm sends something.
        """
        idle = 0 if self.info.baseline_is_idle else NO_ARM
        played = np.full((len(self.participants), int(self.lengths.max())), idle, dtype=np.int8)
        played[self.person, self.step] = np.where(self.arm == NO_ARM, idle, self.arm)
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
        whole = self._has_probability() & np.isfinite(self.probabilities).all(axis=1)
        return np.where(whole[:, None], self.probabilities, implied)

    def _has_probability(self) -> Bools:
        return self.available & (self.arm != NO_ARM) & np.isfinite(self.probability)

    def _implied_probabilities(self) -> Floats:
        return every_arm.implied(self.probability, self.arm, self._has_probability(), len(self.arms))

    def _probability_columns(self) -> dict[str, Floats]:
        """A column for each arm, unless `probability` says it all."""
        if self.probabilities is None or np.allclose(
            self.arm_probabilities, self._implied_probabilities(), rtol=0, atol=1e-12, equal_nan=True
        ):
            return {}
        names = map(every_arm.probability_column, self.arms)
        columns = zip(names, self.arm_probabilities.T, strict=True)
        return {name: values for name, values in columns if name not in self.covariates}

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
                "arm": np.array([*self.arms, None], dtype=object)[self.arm],
                "outcome": self.outcome,
                "available": self.available,
                "probability": self.probability,
                **self.covariates,
                **self._probability_columns(),
            }
        )

    def summary(self) -> dict[str, Any]:
        """The log's counts, means and notes as a dict, which `rogue-bayes inspect --json` also prints.

        Its `rows` is `rows_used` plus the counts in `set_aside`.

        Examples:
            >>> about = log.summary()
            >>> about["participants"], about["rows_used"], about["set_aside"]
            (16, 960, {})
        """
        outcomes, arm = self.outcome[self.used], self.arm[self.used]
        by_arm = {name: outcomes[arm == index] for index, name in enumerate(self.arms)}
        lengths = self.lengths if len(self.time) else np.zeros(1)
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
            "simulated": bool(self.info.simulated),
            "notes": [*self.info.warnings, *self.info.notes],
        }

    def save(self, path: PathLike) -> None:
        """Write the log as a CSV file that `read_log` reads back with no options.

        One cell of the last column, `rogue_bayes_settings`, holds the order of the arms, the covariates and
        the transforms. Keep that cell if you filter the rows.

        Args:
            path: The file to write.

        Examples:
            >>> log.save("clean.csv")
            >>> rb.read_log("clean.csv").arms == log.arms
            True
        """
        from rogue_bayes._logs.saved_csv import write_csv

        categorical = {name: values.dtype.kind != "f" for name, values in self.covariates.items()}
        write_csv(self.to_frame(), self.arms, categorical, self.info, path)

    def _parts(self) -> list[Part]:
        outcomes = self.outcome[self.used]
        return describe.parts(self.summary(), float(outcomes.std(ddof=1)) if len(outcomes) > 1 else None)

    def __repr__(self) -> str:
        return (
            f"<TrialLog: {len(self.participants):,} participants, {len(self.time):,} rows, arms {self.arms}>"
        )


def as_recorded_direction(log: TrialLog) -> TrialLog:
    """The log with an outcome that was turned round turned back, for models of counts or amounts."""
    info, transform = log.info, log.info.outcome_transform
    if transform.subtract_from is None:
        return log
    return replace(
        log,
        outcome=transform.subtract_from - log.outcome + 0.0,  # adding zero clears a negative zero
        info=replace(
            info,
            outcome_transform=replace(transform, subtract_from=None),
            notes=tuple(note for note in info.notes if not is_a(note, words.outcome_turned_round)),
        ),
    )


def without_covariates(log: TrialLog) -> TrialLog:
    """The log for a model that takes no covariates, so that a missing one sets no row aside."""
    if not log.covariates:
        return log
    return replace(log, covariates={}, info=replace(log.info, covariate_transforms={}, moderators=()))


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None
