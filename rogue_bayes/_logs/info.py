"""What is known about a log beyond its rows: what the outcome is, and what reading the file found.

A `TrialLog` carries this as `info`. It travels on into the fit and the deployment priors, so that each can
name the outcome and knows which direction is better. A log is a trial's table of decisions, except in a
transform such as log(steps + 0.5), which is a logarithm.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from rogue_bayes._core.findings import Finding, as_finding
from rogue_bayes._core.transform import Transform

SETTINGS_COLUMN = "rogue_bayes_settings"  # where a saved log keeps it


@dataclass(frozen=True)
class LogInfo:
    """What is known about a log beyond its rows.

    Attributes:
        source: The name of the file that was read, never its folder.
        outcome_name: The outcome's column, or its formula, before the transform.
        outcome_transform: How the recorded outcome became the log's.
        covariate_transforms: The same for each covariate that was transformed.
        baseline_is_idle: Whether the baseline arm sends nothing. It is False if every arm is active.
        decisions_per_day: How many decision points a day has, if that is known.
        model: The name of the model that the adapter recommends.
        simulated: Whether the log came from a simulated trial.
        dropped: How many of the file's rows had no participant or no place in time, by reason.
        notes: How the file was understood, and what its owner should check.
        warnings: Doubts about the reading that bear on every result.
        lower_is_better: Whether that holds for the outcome as it was recorded. See also `goal`.
        moderators: The covariates that may change an arm's effect.
        outcome_title: What findings call the outcome, if not by its column.
        outcome_unit: The outcome's unit in findings.
        random_rates: Whether the user declared that each participant's rates of prompts were drawn at random.
            See `read_log`.
        not_controls: The covariates that the standard analysis does not control for, such as one that was
            named only as a moderator.
        slot_offsets: For each participant, what to add to a decision number so that their days start at
            multiples of `decisions_per_day`. It is empty if each one's first row starts a day.
    """

    source: str = ""
    outcome_name: str = "outcome"
    outcome_transform: Transform = field(default_factory=Transform)
    covariate_transforms: Mapping[str, Transform] = field(default_factory=dict)
    baseline_is_idle: bool = True
    decisions_per_day: float | None = None
    model: str | None = None
    simulated: bool = False
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    lower_is_better: bool = False
    moderators: tuple[str, ...] = ()
    outcome_title: str = ""
    outcome_unit: str = ""
    random_rates: bool = False
    not_controls: tuple[str, ...] = ()
    slot_offsets: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self._turned_round:  # an outcome is turned round for no other reason
            object.__setattr__(self, "lower_is_better", True)
        # A program that builds its own log may give plain sentences.
        object.__setattr__(self, "notes", tuple(map(as_finding, self.notes)))
        object.__setattr__(self, "warnings", tuple(map(as_finding, self.warnings)))

    @property
    def _turned_round(self) -> bool:
        """Whether the transform subtracts the recorded outcome, so that larger has become better."""
        return self.outcome_transform.subtract_from is not None

    @property
    def goal(self) -> int:
        """+1 if a larger value of the log's outcome is better, and −1 if a smaller one is."""
        return -1 if self.lower_is_better and not self._turned_round else 1

    @property
    def outcome_label(self) -> str:
        """The outcome with its transform, such as "log(steps + 0.5)"."""
        return self.outcome_transform.label(self.outcome_name)

    def covariate_label(self, name: str) -> str:
        """The same for a covariate. Its slopes and values in every result are on this scale."""
        return self.covariate_transforms.get(name, Transform()).label(name)

    @property
    def outcome_in_words(self) -> str:
        """The outcome's title if it has one, with the label where that adds something."""
        if not self.outcome_title:
            return self.outcome_label
        if self.outcome_label == "outcome":
            return self.outcome_title
        return f"{self.outcome_title}, as {self.outcome_label}"

    def to_dict(self) -> dict[str, Any]:
        """The attributes for a file. Written as JSON, notes and warnings keep only their words."""
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "LogInfo":
        """The reverse of `to_dict`. What an earlier release did not store gets its default."""
        transforms = content.get("covariate_transforms", {})
        rebuilt: dict[str, Any] = {
            "outcome_transform": Transform(**content.get("outcome_transform", {})),
            "covariate_transforms": {name: Transform(**steps) for name, steps in transforms.items()},
            **{name: tuple(content.get(name, ())) for name in ("moderators", "not_controls", "slot_offsets")},
        }
        return cls(**{**content, **rebuilt})
