"""A validated trial log. Holding one needs NumPy alone."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs import describe

if TYPE_CHECKING:
    import pandas as pd

NO_ARM = -1


@dataclass(frozen=True)
class LogInfo:
    """What is known about a log beyond its rows."""

    source: str = ""  # a file's name, never its folder
    outcome_name: str = "outcome"  # before the transform
    outcome_transform: Transform = field(default_factory=Transform)
    covariate_transforms: Mapping[str, Transform] = field(default_factory=dict)
    baseline_is_idle: bool = True  # False in a trial where every arm is active
    decisions_per_day: float | None = None
    model: str | None = None  # the model that the adapter recommends
    simulated: bool = False
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows with no place in time, by reason
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # doubts about the reading that bear on every result

    @property
    def outcome_label(self) -> str:
        return self.outcome_transform.label(self.outcome_name)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "LogInfo":
        transforms = content.get("covariate_transforms", {})
        rebuilt: dict[str, Any] = {
            "outcome_transform": Transform(**content.get("outcome_transform", {})),
            "covariate_transforms": {name: Transform(**steps) for name, steps in transforms.items()},
            **{key: tuple(content.get(key, ())) for key in ("notes", "warnings")},
        }
        return cls(**{**content, **rebuilt})


@dataclass(frozen=True, eq=False, repr=False)
class TrialLog(Displayed):
    """One row for each recorded decision point, sorted by participant and time. Get one from `read_log`.

    Attributes:
        participants: Their IDs.
        arms: Their names, the baseline first.
        person: Each row's index into `participants`.
        time: The log's own decision index.
        arm: Each row's index into `arms`, or −1 for no arm.
        outcome: After any transform, and NaN where missing.
        available: Whether the participant could be randomized.
        probability: Of the arm received, and NaN where unknown.
        covariates: By name, after any transform: floats with NaN for missing, or text with "" for missing.
        info: The log's `source`, its `outcome_name` and `outcome_label`, and the `notes` and
            `warnings` from reading it.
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

    @property
    def baseline(self) -> str:
        """The arm that the others are compared with."""
        return self.arms[0]

    @cached_property
    def step(self) -> Ints:
        """The model's t: decisions since the participant's first row."""
        return self.time - self.time[np.searchsorted(self.person, self.person)]

    @cached_property
    def lengths(self) -> Ints:
        """Decision points from each participant's first row to their last, gaps included."""
        last_rows = np.searchsorted(self.person, np.arange(len(self.participants)), side="right") - 1
        return self.step[last_rows] + 1

    @cached_property
    def used(self) -> Bools:
        """The rows whose outcome enters the likelihood. The others still move the states."""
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
        """The arm played at each (participant, step). A gap plays an idle baseline, or else no arm."""
        idle = 0 if self.info.baseline_is_idle else NO_ARM
        played = np.full((len(self.participants), int(self.lengths.max())), idle, dtype=np.int8)
        played[self.person, self.step] = np.where(self.arm == NO_ARM, idle, self.arm)
        return played

    def to_frame(self) -> "pd.DataFrame":
        """The rows, under the column names that `read_log` takes with no options."""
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
            }
        )

    def summary(self) -> dict[str, Any]:
        """What `rogue-bayes inspect --json` prints. `rows` is `rows_used` plus the counts in `set_aside`."""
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
            "outcome_mean": _mean(outcomes),
            "arm_means": {name: _mean(values) for name, values in by_arm.items()},
            "decisions": {"shortest": int(lengths.min()), "longest": int(lengths.max())},
            "covariates": list(self.covariates),
            "rows_with_probability": int(np.isfinite(self.probability[self.used]).sum()),
            "simulated": bool(self.info.simulated),
            "notes": [*self.info.warnings, *self.info.notes],
        }

    def save(self, path: PathLike) -> None:
        """Write a CSV file that `read_log` reads back with no options."""
        from rogue_bayes._logs.saved_csv import write_csv

        write_csv(self, path)

    def _parts(self) -> list[Part]:
        return describe.parts(self.summary())

    def __repr__(self) -> str:
        return (
            f"<TrialLog: {len(self.participants):,} participants, {len(self.time):,} rows, arms {self.arms}>"
        )


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None
