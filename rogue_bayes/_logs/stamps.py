"""Dates and timestamps."""

import re
import zoneinfo
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import TimeSpec
from rogue_bayes._logs.table import Column
from rogue_bayes._logs.values import numbers

SECOND = 1_000_000  # instants are microseconds since 1970
DAY = 86_400 * SECOND
EXCEL_1970 = 25_569
NUMERIC_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?!\d),?(.*)")
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
WORDED_DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\d?[ .-]*{MONTH}[ ,.-]*(?:\d\d)?\d\d|{MONTH}\.? \d\d?,? \d{{4}})\b|\d{{8}}(?:t|$)",
    re.IGNORECASE,
)
IN_UTC = r".*(Z|UTC|GMT|\+00(:?00)?)"
NOT_A_TIME = (
    "is neither a decision number nor a date. Correct it (dates are safest as 2024-03-31 09:00), "
    "or name another column with --time."
)


@dataclass(frozen=True)
class Stamps:
    instant: Ints
    day: Ints  # on the participant's own calendar, where the log tells
    dates_only: bool
    utc_days: bool = False  # the log does not tell, so days end at midnight in UTC


def read_stamps(column: Column, spec: TimeSpec) -> Stamps:
    if spec.unit:
        clock, zoned = _from_numbers(column, spec.unit), np.full(len(column.cells), spec.unit != "excel")
        day = clock // DAY
    else:
        clock, zoned, day = _from_iso(column) or _from_text(column, spec.date_order)
    if not zoned.any() and not (clock % DAY).any():
        return Stamps(clock, day, dates_only=True)
    if spec.timezone:
        return _in_zone(column, clock, zoned, spec.timezone)
    if zoned.any():
        column.refuse(
            ~zoned, "has no UTC offset, unlike other rows. Give timezone under [time] in an adapter."
        )
    dates_only = _at_midnight(column, clock)
    in_utc = (
        bool(spec.unit)
        or replace(column, cells=column.cells[:: 1 + len(clock) // 1000]).matches(IN_UTC).all()
    )
    return Stamps(clock, day, dates_only, utc_days=bool(zoned.all() and in_utc and not dates_only))


def _at_midnight(column: Column, clock: Ints) -> bool:
    """Whether these are dates that were exported as midnight, in UTC or with an offset."""
    if (clock % (900 * SECOND)).any():
        return False
    return not (clock % DAY).any() or bool(column.matches(r".{10}[ T]00:00(:00(\.0+)?)?[+-].*").all())


def _from_numbers(column: Column, unit: str) -> Ints:
    values = numbers(column)
    seconds = (values - EXCEL_1970) * 86_400 if unit == "excel" else values / (1000 if unit == "ms" else 1)
    column.refuse(
        ~((seconds > 6e8) & (seconds < 4.2e9)), f"is no recent date in the unit {unit!r}. Check time.unit."
    )
    return np.rint(seconds * 1000).astype(np.int64) * 1000


def _from_iso(column: Column) -> tuple[Ints, Bools, Ints] | None:
    """The fast path, for ISO 8601 with offsets on all rows or on none."""
    for zone in (None, "UTC"):
        try:
            pc.cast(column.cells[:1], pa.timestamp("us", zone))  # a failing cast is slow on many rows
            clock = pc.cast(column.cells, pa.timestamp("us", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        dates = pc.utf8_slice_codeunits(column.cells, 0, 10).cast(pa.date32()).cast(pa.int32())
        return clock, np.full(len(clock), zone is not None), dates.to_numpy().astype(np.int64)
    return None


def _from_text(column: Column, date_order: str | None) -> tuple[Ints, Bools, Ints]:
    codes, texts = column.distinct
    readings = {
        order: [_parse(text, order) for text in texts]
        for order in ([date_order] if date_order else _possible_orders(texts))
    }
    best = min(readings.values(), key=lambda reading: reading.count(None))
    column.refuse(np.array([stamp is None for stamp in best])[codes], NOT_A_TIME)
    valid = {order: reading for order, reading in readings.items() if None not in reading}
    differs = np.array([len(set(stamps)) > 1 for stamps in zip(*valid.values(), strict=True)])
    column.refuse(
        differs[codes],
        f"can be read as more than one date. Give the order of day, month and year: "
        f"{' or '.join(f'--date-order {order}' for order in valid)}.",
    )
    clock, zoned, day = np.array(best, dtype=np.int64)[codes].T
    return clock, zoned.astype(bool), day


def _possible_orders(texts: list[str]) -> list[str]:
    dates = [date for text in texts if (date := NUMERIC_DATE.fullmatch(text)) and len(date[1]) < 4]
    if all(date[2] == "." and len(date[4]) == 4 for date in dates):  # nobody puts the month first with dots
        return ["dmy"]
    return ["dmy", "mdy"] if any(len(date[4]) == 4 for date in dates) else ["dmy", "mdy", "ymd"]


def _parse(text: str, order: str) -> tuple[int, bool, int] | None:
    """The instant (or wall clock, without an offset), whether there was an offset, and the day."""
    text = re.sub(r"(?<=[A-Za-z]{3}\d{4}):|(?<=[A-Za-z]{3}\d\d):", " ", text)  # SAS: 31MAR2024:09:00:00
    text = re.sub(r"(?:UTC|GMT)(?=[+-]\d)", "", text)  # pandas would reverse the sign after these
    if date := NUMERIC_DATE.fullmatch(text):
        order = "ymd" if len(date[1]) == 4 else order
        year, month, day = (int(date.group(1, 3, 4)[order.index(part)]) for part in "ymd")
        if not 1 <= month <= 12:
            return None
        text = f"{year + 2000 * (year < 100)}-{month:02}-{day:02}{date[5]}"
    elif not WORDED_DATE.match(text):
        return None
    try:
        stamp = pd.Timestamp(text)
        return stamp.value // 1000, stamp.tzinfo is not None, stamp.tz_localize(None).value // 1000 // DAY
    except (ValueError, OverflowError):
        return None


def _in_zone(column: Column, clock: Ints, zoned: Bools, timezone: str) -> Stamps:
    try:
        zone = zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"{timezone!r} is not a time zone. Use a name such as America/Chicago.") from error
    local = pd.to_datetime(clock, unit="us").tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    column.refuse(
        ~zoned & local.isna(),
        f"happened twice or never in {timezone}, as the clocks changed. Add its UTC offset, like -05:00.",
    )
    instant = np.where(zoned, clock, local.as_unit("us").asi8)
    wall = pd.to_datetime(instant, unit="us", utc=True).tz_convert(zone).tz_localize(None).as_unit("us").asi8
    return Stamps(instant, wall // DAY, dates_only=not (wall % DAY).any())
