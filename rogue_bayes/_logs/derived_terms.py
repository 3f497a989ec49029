"""Moderators and controls that need no column, since they follow from the log itself.

    time                  decisions since the participant's entry
    day, week             calendar days, and whole weeks, since the day of entry, from 0
    day_squared           for an effect that is quadratic in the day
    slot                  which of the day's decisions it is, from 1, as a category
    previous_prompt       1 if the decision before gave any arm but the baseline
    previous_outcome      the outcome of the decision before, which is missing after a gap
    prompts_in_last_35    the prompts at the 35 decisions before. Any number may stand for 35.

Each uses only earlier decisions, and is 0 before entry. Decisions are matched by their numbers, and never by
shifting rows, since a log may have gaps.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import TrialLog

DAYS_PER_WEEK = 7
OF_THE_CALENDAR = ("day", "day_squared", "week", "slot")  # these need the decisions per day
EXAMPLES = ("time", *OF_THE_CALENDAR, "previous_prompt", "previous_outcome", "prompts_in_last_35")
RECENT_PROMPTS = re.compile(r"prompts_in_last_([1-9][0-9]{0,8})")


def is_derived(name: str) -> bool:
    return name in EXAMPLES or RECENT_PROMPTS.fullmatch(name) is not None


def derived_term(log: TrialLog, name: str) -> NDArray[Any]:
    """The term's value at every row. `is_derived` must hold for the name."""
    if name == "time":
        return log.step.astype(float)
    if name in OF_THE_CALENDAR:
        return _of_the_calendar(log, name)
    if name == "previous_outcome":
        return np.where(log.step == 0, 0.0, at_offset(log, log.outcome, -1))
    recent = RECENT_PROMPTS.fullmatch(name)
    return _prompts_in_last(log, int(recent[1]) if recent else 1)


def at_offset(log: TrialLog, values: Floats, offset: int) -> Floats:
    """At each row, the value `offset` decisions later for the same participant, or NaN if it has no row."""
    grid = np.full(log.played.shape, np.nan)
    grid[log.person, log.step] = values
    step = log.step + offset
    inside = (step >= 0) & (step < grid.shape[1])
    return np.where(inside, grid[log.person, np.where(inside, step, 0)], np.nan)


def _prompts_in_last(log: TrialLog, decisions: int) -> Floats:
    before = np.pad(np.cumsum(log.played > 0, axis=1), [(0, 0), (1, 0)])  # the prompts before each step
    start = np.maximum(log.step - decisions, 0)
    return (before[log.person, log.step] - before[log.person, start]).astype(float)


def _of_the_calendar(log: TrialLog, name: str) -> NDArray[Any]:
    per_day = log.info.decisions_per_day
    if not per_day:
        raise InputError(
            f"The log has no covariate {name!r}, and does not say how many decisions make a day. Give "
            "decisions_per_day in an adapter, or name a column that holds it."
        )
    position = log.step  # in decisions, since the day of entry began
    if len(log.info.slot_offsets) == len(log.participants):
        entry = log.time - log.step
        position = position + (entry + np.array(log.info.slot_offsets)[log.person]) % per_day
    day = np.floor(position / per_day)
    if name == "slot":
        slots = math.ceil(per_day)
        labels = [f"{slot:0{len(str(slots))}}" for slot in range(1, slots + 1)]  # padded, to sort in order
        return np.array(labels, dtype=object)[np.floor(position % per_day).astype(int)]
    return {"day": day, "day_squared": day**2, "week": day // DAYS_PER_WEEK}[name]
