"""The dates and durations of SAS, SPSS and Stata, which are numbers that a display format gives a meaning.

pyreadstat can convert them, but it refuses a whole file for one date that is out of range, and it turns a
duration of 25 hours into one o'clock.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rogue_bayes._logs.tables.cell_text import SECONDS_IN_A_DAY, column_text

FURTHEST_SECONDS = 3e10  # from 1970, about a thousand years


class Calendar(NamedTuple):
    """How a program stores time. The last three are patterns for the names of its formats."""

    origin: str
    seconds_in_date_unit: float
    seconds_in_time_unit: float
    dates: str
    timestamps: str
    durations: str  # or times of day, which these programs do not tell from durations


SAS = Calendar(
    origin="1960-01-01",
    seconds_in_date_unit=SECONDS_IN_A_DAY,
    seconds_in_time_unit=1,
    dates=r"(DATE|WEEKDAT[EX]|WORDDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|[BE])8601DA)[\d.]*",
    timestamps=r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|(IS|[BE])8601D[TN])[\d.]*",
    durations=r"(TIME|HHMM|MMSS|TOD|TIMEAMPM|(IS|[BE])8601TM)[\d.]*",
)
SPSS = Calendar(
    origin="1582-10-14",
    seconds_in_date_unit=1,
    seconds_in_time_unit=1,
    dates=r"[AEJS]?DATE[\d.]*",
    timestamps=r"(DATETIME|YMDHMS)[\d.]*",
    durations=r"[DM]?TIME[\d.]*",
)
STATA = Calendar(
    origin="1960-01-01",
    seconds_in_date_unit=SECONDS_IN_A_DAY,
    seconds_in_time_unit=0.001,
    dates=r"%-?t?d.*",
    timestamps=r"%-?t[cC].*",
    durations=r"%-?tcHH:MM(:SS)?",
)


def is_duration(display_format: str, calendar: Calendar) -> bool:
    return re.fullmatch(calendar.durations, display_format) is not None


def as_displayed(stored: pd.Series, display_format: str, calendar: Calendar) -> pd.Series:
    """Dates and timestamps as text, durations in seconds, and any other numbers as they are.

    A number that can be no date stays a number, and is refused only if its column is read as time.
    """
    if is_duration(display_format, calendar):
        return stored.astype(float) * calendar.seconds_in_time_unit
    is_date = re.fullmatch(calendar.dates, display_format) is not None
    if not is_date and not re.fullmatch(calendar.timestamps, display_format):
        return stored
    unit = calendar.seconds_in_date_unit if is_date else calendar.seconds_in_time_unit
    origin = np.datetime64(calendar.origin, "s").astype(np.int64)
    seconds = stored.astype(float).to_numpy() * unit + origin
    in_range = np.abs(seconds) < FURTHEST_SECONDS
    moments = np.rint(np.where(in_range, seconds, 0) * 1e6).astype("datetime64[us]")
    texts = pd.Series(column_text(pd.Series(moments)), dtype="string")
    shown = texts.str[: len("2024-03-31")] if is_date else texts.str.removesuffix(".000000")
    shown[~in_range] = column_text(stored[~in_range]).to_pylist()
    return shown
