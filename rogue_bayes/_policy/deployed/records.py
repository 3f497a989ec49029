"""What a deployed policy keeps of each decision. Beliefs, logs and replays are all worked out from these.

A decision is "recorded" if it was made elsewhere, as by a phone that could not reach the server, and was
given to the policy afterwards. Those and outcomes may arrive late. A record says when, so that a replay can
know at each decision just what the policy knew. "When" is the participant's latest decision time, not a date.

A `Correction` replaces an outcome or voids a decision. The records are then as they should have been, and the
correction keeps what they were. Voiding can turn the latest time back, so a record also says how many of the
participant's corrections came before it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import accumulate, zip_longest
from typing import Any

from rogue_bayes._logs.trial_log import AMENDED_ON, AMENDMENT, NO_ARM, OUTCOME_CORRECTED
from rogue_bayes._priors.priors import Priors

type Covariates = dict[str, float | str]  # by name, on the model's scale, without those that are missing

# Why the policy did not randomize someone who was available.
BUDGET = "budget"  # their budget of prompts was spent, and no prompt has a floor
BOUNDS = "bounds"  # the bounds left only one arm, as when every prompt is paused

# The columns of a policy's log that are named after a field of `Record`, and its others.
OUTCOME_AFTER = "outcome_after"
OUTCOME_ORDER = "outcome_order"
RECORDED_AFTER = "recorded_after"
NOT_RANDOMIZED = "not_randomized"
CORRECTIONS_BEFORE = "corrections_before"
ARRIVAL = (OUTCOME_AFTER, OUTCOME_ORDER)
AUDIT_COLUMNS = (
    *ARRIVAL,
    RECORDED_AFTER,
    NOT_RANDOMIZED,
    AMENDMENT,
    AMENDED_ON,
    CORRECTIONS_BEFORE,
    OUTCOME_CORRECTED,
)

_CLOCK_FIELDS = ("stored_at", "observed_at")


@dataclass(slots=True)
class Record:
    """One decision point of one participant.

    Attributes:
        time: The number of the decision point.
        available: Whether it could be randomized. If not, its arm counts as dose and its outcome is only
            logged.
        arm: The arm's position in the priors' arms, or `NO_ARM`.
        probabilities: Those that the arm was drawn with, for every arm.
        covariates: Those that were given with the decision.
        outcome: On the model's scale, or None until it arrives and if it is withdrawn.
        outcome_after: The time of the participant's latest decision when the outcome arrived.
        outcome_order: 1 for the participant's first outcome to arrive, 2 for the next, and so on.
        recorded_after: If it was made elsewhere, the time of the latest decision once it had arrived.
        not_randomized: `BUDGET` or `BOUNDS`, if that left one arm for someone who was available. No analysis
            uses such a decision. The policy does learn from it, since only the past decided its arm.
        amendment: How many amendments had been made when the policy made the decision, or was told of it.
        corrections_before: How many corrections the participant had had by then.
        corrections_before_outcome: How many they had had when the outcome arrived.
        stored_at: When a database stored the decision. In memory there is no clock.
        observed_at: When a database stored the outcome.
    """

    time: int
    available: bool
    arm: int
    probabilities: list[float]
    covariates: Covariates
    outcome: float | None = None
    outcome_after: int | None = None
    outcome_order: int | None = None
    recorded_after: int | None = None
    not_randomized: str | None = None
    amendment: int = 0
    corrections_before: int = 0
    corrections_before_outcome: int = 0
    stored_at: datetime | None = None
    observed_at: datetime | None = None

    @property
    def randomized(self) -> bool:
        return self.available and self.not_randomized is None

    @property
    def is_prompt(self) -> bool:
        """Whether it counts toward a budget, as any arm but the baseline does."""
        return self.arm > 0

    @property
    def recorded(self) -> bool:
        """Whether it was made elsewhere."""
        return self.recorded_after is not None

    @property
    def known_at(self) -> int:
        """The decision time at which the policy first knew of it."""
        return self.time if self.recorded_after is None else self.recorded_after

    @property
    def identity(self) -> tuple[int, int]:
        """What tells it from a voided decision of the same participant and time."""
        return self.time, self.corrections_before


@dataclass(frozen=True)
class Correction:
    """A replaced or withdrawn outcome, or a voided decision.

    Attributes:
        before: The record as it stood.
        voids: Whether the decision was struck out.
        outcome: The new outcome, or None for none.
        reason: In the user's words.
        made_at: When, in UTC.
        latest_time: That of the participant's latest decision afterwards, or −1 if none was left.
    """

    before: Record
    voids: bool
    outcome: float | None
    reason: str
    made_at: datetime
    latest_time: int


def record_content(record: Record) -> dict[str, Any]:
    """As JSON content."""
    content = asdict(record)
    return content | {name: content[name].isoformat() for name in _CLOCK_FIELDS if content[name]}


def record_from_content(content: Mapping[str, Any]) -> Record:
    moments = {name: datetime.fromisoformat(content[name]) for name in _CLOCK_FIELDS if content[name]}
    return Record(**{**content, **moments})


type Histories = dict[str, list[Record]]  # each participant's records, in order of time
type Arrival = tuple[Record, float]  # a decision and its outcome


def idle_arm(priors: Priors) -> int:
    """What is played at an unavailable or skipped decision: the baseline, unless that sends something too."""
    return 0 if priors.info.baseline_is_idle else NO_ARM


def with_arrivals(
    records: Iterable[Record], corrections: Sequence[Correction]
) -> Iterator[tuple[Record, list[Arrival]]]:
    """Each record in order of time, with the outcomes that arrived before the next, in their order.

    An outcome that arrived after a decision that has since been voided counts as following the latest one
    that was left. A corrected outcome keeps its place.
    """
    # The furthest that the latest time has gone back since each number of corrections.
    latest_times = [correction.latest_time for correction in reversed(corrections)]
    back_to = list(accumulate(latest_times, min, initial=math.inf))[::-1]

    def arrived_after(record: Record) -> float:
        return min(record.outcome_after or 0, back_to[record.corrections_before_outcome])

    ordered = sorted(records, key=lambda record: record.time)
    waiting = [(record, record.outcome) for record in ordered if record.outcome is not None]
    waiting.sort(key=lambda arrival: (arrived_after(arrival[0]), arrival[0].outcome_order), reverse=True)
    for decision, following in zip_longest(ordered, ordered[1:]):
        arrived = []
        while waiting and (following is None or arrived_after(waiting[-1][0]) < following.time):
            arrived.append(waiting.pop())
        yield decision, arrived
