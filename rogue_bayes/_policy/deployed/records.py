"""The record of one decision."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest

type Covariates = dict[str, float | str]


@dataclass(slots=True)
class Record:
    time: int
    available: bool
    arm: int
    probabilities: list[float]
    covariates: Covariates
    outcome: float | None = None
    outcome_after: int | None = None  # the time of the latest decision when the outcome arrived
    outcome_order: int | None = None  # 1 for the participant's first outcome to arrive
    recorded_after: int | None = (
        None  # if made elsewhere, the time of the latest decision once it had arrived
    )
    stored_at: datetime | None = None  # only a database keeps the clock
    observed_at: datetime | None = None

    @property
    def recorded(self) -> bool:
        return self.recorded_after is not None

    @property
    def known_at(self) -> int:
        return self.time if self.recorded_after is None else self.recorded_after


type Histories = dict[str, list[Record]]  # each participant's records, in order of time


def with_outcomes(
    decisions: Iterable[Record], records: Iterable[Record]
) -> Iterator[tuple[Record, list[Record]]]:
    """Each of `decisions` in order of time, with the records whose outcomes arrived before the next one."""
    waiting = [record for record in records if record.outcome is not None]
    waiting.sort(key=lambda record: (record.outcome_after, record.outcome_order), reverse=True)
    ordered = sorted(decisions, key=lambda record: record.time)
    for decision, following in zip_longest(ordered, ordered[1:]):
        arrived = []
        while waiting and (following is None or (waiting[-1].outcome_after or 0) < following.time):
            arrived.append(waiting.pop())
        yield decision, arrived
