"""A column of dates or timestamps as numbers, which `timeline.py` then turns into decision numbers.

Times are whole microseconds since the start of 1970, and days are counted from then too. A cell with an
offset from UTC, such as "09:00-05:00", is an instant. A cell without one is only what the wall clock showed,
and is counted as if in UTC unless the adapter gives a time zone.
"""

import re
import zoneinfo
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import TimeSpec
from rogue_bayes._logs.columns.values import numbers
from rogue_bayes._logs.columns.zone_names import with_offsets
from rogue_bayes._logs.tables.cell_text import SECONDS_IN_A_DAY
from rogue_bayes._logs.tables.table import SAMPLE_ROWS, Column

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = SECONDS_IN_A_DAY * SECOND
EXCEL_1970 = 25_569  # a spreadsheet's number for 1 January 1970
# A time outside these, about 1989 and 2103, was read in the wrong unit.
EARLIEST_SECONDS = 6e8
LATEST_SECONDS = 4.2e9

NUMERIC_DATE = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[./-])(?P<second>\d{1,2})(?P=mark)(?P<third>\d{1,4})(?!\d),?(?P<rest>.*)"
)
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Dates whose order is plain: "Fri, 1 Mar 2024", "01MAR24", "March 1, 2024" and "20240301".
UNAMBIGUOUS_DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\d?[ .-]*{MONTH}[ ,.-]*(?:\d\d)?\d\d|{MONTH}\.? \d\d?,? \d{{4}})\b|\d{{8}}(?:t|$)",
    re.IGNORECASE,
)
TIME_OF_DAY = re.compile(r"\d:\d\d|\d ?[ap]m\b|^\d{1,2}[h.]\d\d", re.IGNORECASE)
IN_UTC = r".*(Z|UTC|GMT|\+00(:?00)?)"
MIDNIGHT_WITH_OFFSET = r".{10}[ T]00:00(:00(\.0+)?)?[+-].*"


@dataclass(frozen=True)
class Timestamps:
    """A column's times, with one entry for each row.

    Attributes:
        instant: Microseconds since 1970.
        day: The day on the participant's own calendar, where the log tells.
        dates_only: Whether the column has no time of day.
        utc_days: Whether the log does not tell the local day, so that days end at midnight in UTC.
    """

    instant: Ints
    day: Ints
    dates_only: bool
    utc_days: bool = False


class _Parsed(NamedTuple):
    """What the cells say by themselves, before any time zone is applied."""

    time: Ints  # an instant where `has_offset`, and otherwise the wall clock
    has_offset: Bools
    day: Ints  # the date as written


def looks_like_a_date(text: str) -> bool:
    """Whether a cell is meant as a date or a time of day, even if it cannot be read as one."""
    return bool(NUMERIC_DATE.match(text) or UNAMBIGUOUS_DATE.match(text) or TIME_OF_DAY.search(text))


def read_timestamps(column: Column, spec: TimeSpec) -> Timestamps:
    zone = _zone_named(spec.timezone) if spec.timezone else None
    parsed = _from_numbers(column, spec.unit) if spec.unit else _from_iso(column)
    if parsed is None:
        column = with_offsets(column, zone)
        parsed = _from_iso(column) or _from_text(column, spec.date_order)
    time, has_offset, day = parsed

    if not has_offset.any() and not (time % DAY).any():
        return Timestamps(time, day, dates_only=True)
    if zone:
        return _in_zone(column, parsed, zone)
    if has_offset.any():
        column.refuse(
            ~has_offset, "has no UTC offset, unlike other rows. Give timezone under [time] in an adapter."
        )
    if _all_at_midnight(column, time):
        return Timestamps(time, day, dates_only=True)
    sample = column.with_cells(column.cells[:: 1 + len(time) // SAMPLE_ROWS])
    in_utc = has_offset.all() and (spec.unit or sample.matches(IN_UTC).all())
    return Timestamps(time, day, dates_only=False, utc_days=bool(in_utc))


def _all_at_midnight(column: Column, time: Ints) -> bool:
    """Whether these are dates that were exported as midnight, in UTC or with an offset."""
    if (time % (15 * MINUTE)).any():  # a quick test: midnight anywhere is a whole quarter of an hour in UTC
        return False
    return not (time % DAY).any() or bool(column.matches(MIDNIGHT_WITH_OFFSET).all())


def _from_numbers(column: Column, unit: str) -> _Parsed:
    """Unix time in "s" or "ms", which is in UTC, or a spreadsheet's days ("excel"), which are local."""
    values = numbers(column)
    if unit == "excel":
        seconds = (values - EXCEL_1970) * SECONDS_IN_A_DAY
    elif unit == "ms":
        seconds = values / 1000
    else:
        seconds = values
    is_recent = (seconds > EARLIEST_SECONDS) & (seconds < LATEST_SECONDS)
    column.refuse(~is_recent, f"is no recent date in the unit {unit!r}. Check time.unit.")
    milliseconds = np.rint(seconds * 1000).astype(np.int64)  # a fraction of a day is no more exact
    time = milliseconds * 1000
    return _Parsed(time, has_offset=np.full(len(time), unit != "excel"), day=time // DAY)


def _from_iso(column: Column) -> _Parsed | None:
    """The fast path, for ISO 8601 with offsets on all rows or on none. None for any other column."""
    for has_offset in (False, True):
        timestamp = pa.timestamp("us", "UTC" if has_offset else None)
        try:
            pc.cast(column.cells[:1], timestamp)  # a failing cast is slow on many rows
            time = pc.cast(column.cells, timestamp).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        dates = pc.utf8_slice_codeunits(column.cells, 0, len("2024-03-31")).cast(pa.date32())
        day = dates.cast(pa.int32()).to_numpy().astype(np.int64)
        return _Parsed(time, np.full(len(time), has_offset), day)
    return None


def _from_text(column: Column, date_order: str | None) -> _Parsed:
    """The slow path. Every possible order of day, month and year is tried, and those that work must agree."""
    orders = [date_order] if date_order else _possible_orders(column.texts)
    readings = {order: [_parse(text, order) for text in column.texts] for order in orders}
    best = min(readings.values(), key=lambda reading: reading.count(None))
    column.refuse(
        column.by_row([cell is None for cell in best]),
        "is neither a decision number nor a date. Correct it (dates are safest as 2024-03-31 09:00), "
        "or name another column with --time.",
    )
    complete = {order: reading for order, reading in readings.items() if None not in reading}
    is_ambiguous = [len(set(meanings)) > 1 for meanings in zip(*complete.values(), strict=True)]
    options = " or ".join(f"--date-order {order}" for order in complete)
    column.refuse(
        column.by_row(is_ambiguous),
        f"can be read as more than one date. Give the order of day, month and year: {options}.",
    )
    time, has_offset, day = column.by_row(np.array(best, dtype=np.int64)).T
    return _Parsed(time, has_offset.astype(bool), day)


def _possible_orders(texts: list[str]) -> list[str]:
    """The orders that dates such as 03/04/24 could have. One that starts with four digits needs none."""
    matches = (NUMERIC_DATE.fullmatch(text) for text in texts)
    dates = [date for date in matches if date and len(date["first"]) < 4]
    if all(date["mark"] == "." and len(date["third"]) == 4 for date in dates):
        return ["dmy"]  # nobody puts the month first with dots
    if any(len(date["third"]) == 4 for date in dates):
        return ["dmy", "mdy"]
    return ["dmy", "mdy", "ymd"]


def _parse(text: str, order: str) -> tuple[int, bool, int] | None:
    """One cell's entries of `_Parsed`, or None if it is no date in this order."""
    text = re.sub(r"(?<=[A-Za-z]{3}\d{4}):|(?<=[A-Za-z]{3}\d\d):", " ", text)  # SAS: 31MAR2024:09:00:00
    text = re.sub(r"(?:UTC|GMT)(?=[+-]\d)", "", text)  # pandas would reverse the sign after these
    date = NUMERIC_DATE.fullmatch(text)
    if date:  # rewritten year first, since pandas would guess the order cell by cell
        if len(date["first"]) == 4:
            order = "ymd"
        part = dict(zip(order, map(int, date.group("first", "second", "third")), strict=True))
        if not 1 <= part["m"] <= 12:
            return None
        year = part["y"] + 2000 if part["y"] < 100 else part["y"]
        text = f"{year}-{part['m']:02}-{part['d']:02}{date['rest']}"
    elif not UNAMBIGUOUS_DATE.match(text):
        return None
    try:
        stamp = pd.Timestamp(text)
        time = stamp.value // 1000  # from nanoseconds
        wall_clock = stamp.tz_localize(None).value // 1000
    except (ValueError, OverflowError):
        return None
    return time, stamp.tzinfo is not None, wall_clock // DAY


def _zone_named(timezone: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"{timezone!r} is not a time zone. Use a name such as America/Chicago.") from error


def _in_zone(column: Column, parsed: _Parsed, zone: zoneinfo.ZoneInfo) -> Timestamps:
    """Cells with no offset are placed in the trial's zone, and every cell's day is that of the zone."""
    placed = pd.to_datetime(parsed.time, unit="us").tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    column.refuse(
        ~parsed.has_offset & placed.isna(),
        f"happened twice or never in {zone}, as the clocks changed. Add its UTC offset, like -05:00.",
    )
    instant = np.where(parsed.has_offset, parsed.time, placed.as_unit("us").asi8)
    local = pd.to_datetime(instant, unit="us", utc=True).tz_convert(zone)
    wall_clock = local.tz_localize(None).as_unit("us").asi8
    return Timestamps(instant, day=wall_clock // DAY, dates_only=not (wall_clock % DAY).any())
