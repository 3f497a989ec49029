"""What in a running trial needs someone's attention, for `rogue-bayes status --check`.

An alarm is about the trial as it is now, so it stops once its cause is mended or has passed. A participant
can need a look without raising one.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.special import bdtr

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.findings import Finding
from rogue_bayes._policy.deployed.decision_table import DecisionTable
from rogue_bayes._policy.deployed.jumps import longest_ordinary_gap
from rogue_bayes._wording import trial as words

_FEWEST_LATEST = 100  # outcomes to judge by, if the last two periods have fewer
_BY_CHANCE = 1e-3  # outcomes are missing too often if chance would give so few less often than this
_HIGHEST_RESPONSE = 0.9  # some outcomes go missing in any trial, whatever the pilot had
_LOWEST_RESPONSE = 0.01
_SHORTFALL = 0.75  # and they must also be under this share of those expected
_FEWEST_IMPLAUSIBLE = 3
_IMPLAUSIBLE_SHARE = 0.02
_SHORTEST_SILENCE = 5  # outcomes in a row


class Attention:
    """The checks of a trial at the moment `now`. A decision is recent for one period of so many `hours`.

    Attributes:
        is_recent: For each row of the trial.
        is_due: Whether it was randomized and is no longer recent, so that its outcome should have come.
    """

    def __init__(self, trial: DecisionTable, now: datetime, hours: float) -> None:
        self._trial = trial
        self._options = trial.settings.current
        self._hours = hours
        self._period = np.timedelta64(timedelta(hours=hours))
        self._response = min(max(self._options.priors.response, _LOWEST_RESPONSE), _HIGHEST_RESPONSE)

        age = np.datetime64(now.astimezone(UTC).replace(tzinfo=None)) - trial.stored_at
        self.is_recent = age < self._period  # never, for one with no clock time
        self.is_due = trial.randomized & ~self.is_recent
        self._in_two_periods = age < 2 * self._period
        lowest, highest = self._options.inputs.plausible_outcomes
        self._is_implausible = (trial.outcome < lowest) | (trial.outcome > highest)

        is_jump = (np.diff(trial.person) == 0) & (np.diff(trial.time) > longest_ordinary_gap(self._options))
        # By person, the row that their last jump led to.
        self._last_jumps = {int(trial.person[row]): int(row) for row in np.flatnonzero(is_jump) + 1}

    def alarms(self, oldest_first: Ints) -> Iterator[Finding]:
        """`oldest_first` are all the trial's rows."""
        trial = self._trial
        if not self.is_recent.any():
            yield words.no_recent_decisions(self._hours)

        due = self._latest(oldest_first[self.is_due[oldest_first]])
        arrived = int(trial.outcome_came[due].sum())
        far_too_few = arrived < _SHORTFALL * self._options.priors.response * len(due)
        if far_too_few and bdtr(arrived, len(due), self._response) < _BY_CHANCE:
            yield words.many_outcomes_overdue(len(due) - arrived, len(due), 1 - self._options.priors.response)

        with_outcome = self._latest(oldest_first[~np.isnan(trial.outcome[oldest_first])])
        implausible = int(self._is_implausible[with_outcome].sum())
        if implausible >= max(_FEWEST_IMPLAUSIBLE, _IMPLAUSIBLE_SHARE * len(with_outcome)):
            yield words.many_outcomes_implausible(implausible, len(with_outcome))

        if jumped := [person for person in self._last_jumps if self._jump_is_fresh(person)]:
            yield words.times_have_jumped([trial.participants[person] for person in jumped])

    def _latest(self, rows: Ints) -> Ints:
        """So that months of health cannot hide a fault that began yesterday."""
        return rows[-max(int(self._in_two_periods[rows].sum()), _FEWEST_LATEST) :]

    def _jump_is_fresh(self, person: int) -> bool:
        """Someone who has gone on from a jump for a whole period was away, and is not locked out."""
        stored_at = self._trial.stored_at
        theirs = stored_at[self._trial.rows_of(person)]
        if np.isnat(theirs[-1]):
            return True
        after = self._last_jumps[person]
        made = np.fmax(stored_at[after - 1], stored_at[after])
        if np.isnat(made):  # it was copied in from memory, so go by the first decision that has a clock time
            made = np.nanmin(theirs)
        return bool(theirs[-1] - made <= self._period)

    def participants(self) -> Iterator[Finding]:
        """Those who need a look, the most pressing first."""
        trial = self._trial
        names = trial.participants
        for person, after in self._last_jumps.items():
            yield words.participant_jumped(names[person], int(trial.time[after - 1]), int(trial.time[after]))
        for person in np.unique(trial.person[self._is_implausible]).tolist():
            rows = trial.rows_of(person)
            times = trial.time[rows][self._is_implausible[rows]]
            yield words.participant_has_implausible_outcomes(names[person], times.tolist())

        last_outcome = np.full(len(names), -1)  # each person's row
        np.maximum.at(last_outcome, trial.person[trial.outcome_came], np.flatnonzero(trial.outcome_came))
        due_since = self.is_due & (np.arange(len(trial)) > last_outcome[trial.person])
        silence = np.bincount(trial.person[due_since])
        too_long = max(_SHORTEST_SILENCE, math.log(_BY_CHANCE) / math.log(1 - self._response))
        for person in np.flatnonzero(silence >= too_long).tolist():
            yield words.participant_sends_no_outcomes(names[person], int(silence[person]))
