"""A validated trial log. Holding one needs NumPy alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.transform import Transform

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
    dropped: Mapping[str, int] = field(
        default_factory=dict
    )  # rows of the file with no place in time, by reason
    notes: tuple[str, ...] = ()

    @property
    def outcome_label(self) -> str:
        return self.outcome_transform.label(self.outcome_name)


@dataclass(frozen=True, eq=False, repr=False)
class TrialLog:
    """One row for each recorded decision point, sorted by participant and time. Get one from `read_log`."""

    participants: tuple[str, ...]
    arms: tuple[str, ...]  # the baseline first
    person: Ints  # index into `participants`
    time: Ints  # the log's own decision index
    arm: Ints  # index into `arms`, or NO_ARM
    outcome: Floats  # after any transform; NaN where missing
    available: Bools
    probability: Floats  # of the arm received; NaN where unknown
    # After any transform. Floats with NaN for missing, or an object array of text with "" for missing.
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    info: LogInfo = field(default_factory=LogInfo)

    @property
    def baseline(self) -> str:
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
        used = self.available & (self.arm != NO_ARM) & np.isfinite(self.outcome)
        for values in self.covariates.values():
            used &= np.isfinite(values) if values.dtype.kind == "f" else values != ""
        return used

    @cached_property
    def played(self) -> NDArray[np.int8]:
        """The arm played at every (participant, step). A gap plays the baseline if that is idle, else no arm."""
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
