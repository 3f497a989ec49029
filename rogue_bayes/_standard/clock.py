"""Time since each participant's entry, and the periods into which tables and figures divide it."""

import math
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._logs.derived_terms import DAYS_PER_WEEK, derived_term
from rogue_bayes._logs.trial_log import TrialLog

MOST_PERIODS = 16  # a longer study has several weeks in each
PERIODS_IF_NOT_WEEKS = 6


@dataclass(frozen=True)
class Period:
    name: str  # such as "week 2" or "decisions 10–19"
    first: int  # in the clock's unit
    last: int
    rows: Ints  # positions in the log


@dataclass(frozen=True, eq=False)
class Clock:
    unit: str  # "day", or "decision" if the log does not say how many make a day
    time: Ints  # of each row, from 0
    periods: tuple[Period, ...]  # only those that have rows


def clock_of(log: TrialLog) -> Clock:
    unit = "day" if log.info.decisions_per_day else "decision"
    time = derived_term(log, "day").astype(np.int64) if unit == "day" else log.step
    span = int(time.max()) + 1
    in_weeks = unit == "day" and span > DAYS_PER_WEEK
    if in_weeks:
        length = DAYS_PER_WEEK * math.ceil(span / DAYS_PER_WEEK / MOST_PERIODS)
    else:
        length = math.ceil(span / PERIODS_IF_NOT_WEEKS)

    periods = []
    for first in range(0, span, length):
        last = min(first + length, span) - 1
        if in_weeks:
            name = _range("week", first // DAYS_PER_WEEK + 1, last // DAYS_PER_WEEK + 1)
        else:
            name = _range(unit, first, last)
        periods.append(Period(name, first, last, rows=np.flatnonzero((time >= first) & (time <= last))))
    return Clock(unit, time, tuple(period for period in periods if len(period.rows)))


def _range(unit: str, first: int, last: int) -> str:
    return f"{unit} {first}" if first == last else f"{unit}s {first}–{last}"
