"""What a deployed policy keeps of each decision. Beliefs, logs and replays are all worked out from these.

A decision is "recorded" if it was made elsewhere, as by a phone that could not reach the server, and was
given to the policy afterwards. Those and outcomes may arrive late. A record says when, so that a replay can
know at each decision just what the policy knew. "When" is the participant's latest decision time, not a date.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest

from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._priors.priors import Priors

type Covariates = dict[str, float | str]  # by name, on the model's scale, without those that are missing

# Why the policy did not randomize someone who was available.
BUDGET = "budget"  # their budget of prompts was spent, and no prompt has a floor
BOUNDS = "bounds"  # the bounds left only one arm, as when every prompt is paused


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
        outcome: On the model's scale, or None until it arrives.
        outcome_after: The time of the participant's latest decision when the outcome arrived.
        outcome_order: 1 for the participant's first outcome to arrive, 2 for the next, and so on.
        recorded_after: If it was made elsewhere, the time of the latest decision once it had arrived.
        not_randomized: `BUDGET` or `BOUNDS`, if that left one arm for someone who was available. No analysis
            uses such a decision. The policy does learn from it, since only the past decided its arm.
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


type Histories = dict[str, list[Record]]  # each participant's records, in order of time
type Arrival = tuple[Record, float]  # a decision and its outcome


def idle_arm(priors: Priors) -> int:
    """What is played at an unavailable or skipped decision: the baseline, unless that sends something too."""
    return 0 if priors.info.baseline_is_idle else NO_ARM


def with_arrivals(
    decisions: Iterable[Record], records: Iterable[Record]
) -> Iterator[tuple[Record, list[Arrival]]]:
    """Each of `decisions` in order of time, with the outcomes in `records` that came before the next."""
    waiting = [(record, record.outcome) for record in records if record.outcome is not None]
    waiting.sort(key=_arrival_time, reverse=True)  # the first to arrive is at the end
    ordered = sorted(decisions, key=lambda record: record.time)
    for decision, following in zip_longest(ordered, ordered[1:]):
        arrived = []
        while waiting and (following is None or _arrived_before(waiting[-1], following)):
            arrived.append(waiting.pop())
        yield decision, arrived


def _arrival_time(arrival: Arrival) -> tuple[int, int]:
    record, _ = arrival
    return record.outcome_after or 0, record.outcome_order or 0


def _arrived_before(arrival: Arrival, decision: Record) -> bool:
    latest_decision_then, _ = _arrival_time(arrival)
    return latest_decision_then < decision.time
