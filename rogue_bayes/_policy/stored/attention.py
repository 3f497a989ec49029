"""What in a running trial needs someone's attention, for `rogue-bayes status --check`.

An alarm is about the trial as it is now, so it stops once its cause is mended or has passed. A participant
can need a look without raising one.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from typing import NamedTuple

from scipy.special import bdtr

from rogue_bayes._core.findings import Finding
from rogue_bayes._policy.deployed.jumps import longest_ordinary_gap
from rogue_bayes._policy.deployed.records import Record
from rogue_bayes._policy.deployed.roster import Snapshot
from rogue_bayes._wording import trial as words

_FEWEST_LATEST = 100  # outcomes to judge by, if the last two periods have fewer
_BY_CHANCE = 1e-3  # outcomes are missing too often if chance would give so few less often than this
_HIGHEST_RESPONSE = 0.9  # some outcomes go missing in any trial, whatever the pilot had
_LOWEST_RESPONSE = 0.01
_SHORTFALL = 0.75  # and they must also be under this share of those expected
_FEWEST_IMPLAUSIBLE = 3
_IMPLAUSIBLE_SHARE = 0.02
_SHORTEST_SILENCE = 5  # outcomes in a row


class Entry(NamedTuple):
    participant: str
    record: Record


class Attention:
    """The checks of a trial at the moment `now`. A decision is recent for one period of so many `hours`."""

    def __init__(self, trial: Snapshot, now: datetime, hours: float) -> None:
        self._histories = trial.histories
        self._options = trial.settings.current
        self._now = now
        self._hours = hours
        self._period = timedelta(hours=hours)
        self._response = min(max(self._options.priors.response, _LOWEST_RESPONSE), _HIGHEST_RESPONSE)

    def is_recent(self, record: Record, periods: int = 1) -> bool:
        return record.stored_at is not None and record.stored_at > self._now - periods * self._period

    def _is_due(self, record: Record) -> bool:
        return record.randomized and not self.is_recent(record)

    def _is_implausible(self, record: Record) -> bool:
        return record.outcome is not None and not self._options.inputs.is_plausible(record.outcome)

    def alarms(self, entries: Sequence[Entry]) -> Iterator[Finding]:
        """`entries` are all the trial's decisions, oldest first."""
        records = [entry.record for entry in entries]
        if not any(self.is_recent(record) for record in records):
            yield words.no_recent_decisions(self._hours)

        due = self._latest([record for record in records if self._is_due(record)])
        arrived = sum(record.outcome_order is not None for record in due)
        far_too_few = arrived < _SHORTFALL * self._options.priors.response * len(due)
        if far_too_few and bdtr(arrived, len(due), self._response) < _BY_CHANCE:
            yield words.many_outcomes_overdue(len(due) - arrived, len(due), 1 - self._options.priors.response)

        with_outcome = self._latest([record for record in records if record.outcome is not None])
        implausible = sum(self._is_implausible(record) for record in with_outcome)
        if implausible >= max(_FEWEST_IMPLAUSIBLE, _IMPLAUSIBLE_SHARE * len(with_outcome)):
            yield words.many_outcomes_implausible(implausible, len(with_outcome))

        if jumped := [name for name, history in self._histories.items() if self._has_fresh_jump(history)]:
            yield words.times_have_jumped(jumped)

    def _latest(self, records: list[Record]) -> list[Record]:
        """So that months of health cannot hide a fault that began yesterday."""
        in_two_periods = sum(self.is_recent(record, periods=2) for record in records)
        return records[-max(in_two_periods, _FEWEST_LATEST) :]

    def _jumps(self, history: Sequence[Record]) -> list[tuple[Record, Record]]:
        longest = longest_ordinary_gap(self._options)
        return [(before, after) for before, after in pairwise(history) if after.time - before.time > longest]

    def _has_fresh_jump(self, history: Sequence[Record]) -> bool:
        """Someone who has gone on from a jump for a whole period was away, and is not locked out."""
        jumps = self._jumps(history)
        if not jumps:
            return False
        latest = history[-1].stored_at
        if latest is None:
            return True
        made = [record.stored_at for record in jumps[-1] if record.stored_at]
        if not made:  # it was copied in from memory, so go by the first decision that has a clock time
            made = [min(record.stored_at for record in history if record.stored_at)]
        return latest - max(made) <= self._period

    def participants(self) -> Iterator[Finding]:
        """Those who need a look, the most pressing first."""
        for name, history in self._histories.items():
            if jumps := self._jumps(history):
                before, after = jumps[-1]
                yield words.participant_jumped(name, before.time, after.time)
        for name, history in self._histories.items():
            if times := [record.time for record in history if self._is_implausible(record)]:
                yield words.participant_has_implausible_outcomes(name, times)
        too_long = max(_SHORTEST_SILENCE, math.log(_BY_CHANCE) / math.log(1 - self._response))
        for name, history in self._histories.items():
            newest_first = takewhile(lambda record: record.outcome_order is None, reversed(history))
            silence = sum(self._is_due(record) for record in newest_first)
            if silence >= too_long:
                yield words.participant_sends_no_outcomes(name, silence)
