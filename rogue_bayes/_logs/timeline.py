"""Each row's decision index, from an index, a day and slot, or timestamps."""

import json
import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import TimeSpec
from rogue_bayes._logs.stamps import DAY, SECOND, Stamps, read_stamps
from rogue_bayes._logs.table import Column, Table
from rogue_bayes._logs.values import label_key, looks_numeric, measurements
from rogue_bayes._wording import logs as words

UNITS = {"s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY, "w": 7 * DAY}
COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
UNIX_2001 = 1e9
GIVE_ZONE = 'Give the trial\'s time zone under [time] in an adapter, such as timezone = "America/Chicago".'


def read_time(table: Table, spec: TimeSpec, person: Ints) -> tuple[Ints, float | None]:
    """The decision index, and the number of decisions a day where the log tells it."""
    column = table.column(spec.column)
    if spec.clock:
        dates = pc.replace_substring_regex(column.cells, r"[ T]00:00:00(\.0+)?(Z|[+-]\d\d:\d\d)?$", "")
        column = replace(
            column, cells=pc.binary_join_element_wise(dates, table.column(spec.clock).cells, " ")
        )
    stamps = read_stamps(column, spec) if spec.unit or not _is_index(column) else None
    if spec.slot:
        slot, per_day = _slots(table.column(spec.slot), spec.slots)
        day = _whole_numbers(column) if stamps is None else stamps.day
        index = (day - day.min()) * per_day + slot
        if stamps and not stamps.dates_only:
            _check_order(column, stamps, index, person)
            _check_days(column, stamps)
        return index, per_day
    if stamps is None:
        index = _whole_numbers(column)
        if spec.every or spec.timezone:
            raise InputError(
                f"time.every and time.timezone need dates, but column {column.name!r} holds numbers. "
                "Remove them, or give time.unit."
            )
        return index, None
    if spec.every:
        interval = _interval(spec.every)
        if interval % DAY == 0:
            _check_days(column, stamps)
        return _on_grid(stamps, interval, person), DAY / interval
    if stamps.dates_only:
        table.note(words.each_date_is_a_decision(column.name))
        return stamps.day - stamps.day.min(), 1
    table.note(words.timestamps_only_order_rows(column.name))
    return _ranks(stamps.instant, person), None


def _check_days(column: Column, stamps: Stamps) -> None:
    """Days that end at midnight in UTC will do only if that falls in the trial's night."""
    if not stamps.utc_days:
        return
    hours = np.flatnonzero(np.bincount(stamps.instant % DAY // UNITS["h"]))
    longest_pause, around_midnight = np.diff(hours).max(initial=0), hours[0] + 24 - hours[-1]
    if longest_pause > max(4, 2 * around_midnight):
        raise InputError(
            f"Column {column.name!r} is in UTC, and its times lie on both sides of midnight there, so a "
            f"participant's day would be split. {GIVE_ZONE}"
        )
    column.table.note(words.days_end_at_utc_midnight(column.name))


def _check_order(column: Column, stamps: Stamps, index: Ints, person: Ints) -> None:
    """Days and slots should put a participant's rows in the order of their timestamps."""
    order = np.argsort(person * (index.max() + 1) + index, kind="stable")
    backwards = np.zeros(len(index), dtype=bool)
    backwards[order[1:]] = (np.diff(person[order]) == 0) & (np.diff(stamps.instant[order]) < 0)
    if stamps.utc_days:
        column.refuse(
            backwards, f"is in UTC, and its day and slot put it after a later decision. {GIVE_ZONE}"
        )
    elif backwards.any():
        column.table.note(
            words.slots_contradict_timestamps(
                column.name, int(backwards.sum()), column.table.where(int(backwards.argmax()))
            )
        )


def _is_index(column: Column) -> bool:
    start = replace(column, cells=column.cells[:1000])
    return bool(looks_numeric(start).mean() > 0.5) and not start.matches(COMPACT_DATE).all()


def _whole_numbers(column: Column) -> Ints:
    values = measurements(column)
    column.refuse(
        np.abs(values) >= UNIX_2001,
        'looks like a Unix time, not a decision number. If it is one, give unit = "s" or "ms" under [time] '
        "in an adapter.",
    )
    column.refuse(
        values != np.rint(values),
        "is not a whole number, and decisions are counted 0, 1, 2, …. If it is a spreadsheet's date, give "
        'unit = "excel" under [time] in an adapter.',
    )
    return values.astype(np.int64)


def _slots(column: Column, listed: list[str] | None) -> tuple[Ints, int]:
    if listed:
        codes, texts = column.distinct
        place = {label_key(name): index for index, name in enumerate(listed)}
        labels = column.declared.labels
        places = [
            place.get(label_key(text), place.get(label_key(labels.get(text, text)), -1)) for text in texts
        ]
        slot = np.array(places)[codes]
        column.refuse(
            slot < 0, f"is not among the adapter's slots ({', '.join(listed)}). Add it to time.slots."
        )
        return slot, len(listed)
    seen = json.dumps([text for text in column.distinct[1] if text][:12], ensure_ascii=False)
    column.refuse(
        ~looks_numeric(column),
        f"is not a slot number. Put a day's slots in their right order under [time]: slots = {seen}.",
    )
    found, slot = np.unique(_whole_numbers(column), return_inverse=True)
    column.table.note(words.slots_taken_from_column(column.name, len(found), int(found[0]), int(found[-1])))
    return slot, len(found)


def _interval(every: str) -> int:
    given = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) *(s|min|h|d|w)[a-z]*", every.strip().lower())
    if not given or float(given[1]) * UNITS[given[2]] < SECOND:
        raise InputError(
            f'time.every must be a length of time such as "30min", "12h" or "1d", not {every!r}.'
        )
    return round(float(given[1]) * UNITS[given[2]])


def _on_grid(stamps: Stamps, interval: int, person: Ints) -> Ints:
    """The nearest point of a grid. Whole days follow the calendar, other steps the time that passed."""
    moments = stamps.day * DAY if interval % DAY == 0 else stamps.instant
    position = (moments - moments.min()) / interval
    # Each participant's grid is shifted to fit their rows, so that 9:15, 9:45, … do not fall between points.
    angle = 2 * np.pi * position
    shift = np.arctan2(np.bincount(person, np.sin(angle)), np.bincount(person, np.cos(angle))) / (2 * np.pi)
    index = np.rint(position - shift[person]).astype(np.int64)
    return index - index.min()


def _ranks(instant: Ints, person: Ints) -> Ints:
    """Equal instants get equal ranks, so that they are caught as duplicates."""
    order = np.lexsort((instant, person))
    count = np.cumsum(np.diff(instant[order], prepend=0) != 0)
    ranks = np.empty_like(count)
    ranks[order] = count - count[np.searchsorted(person[order], person[order])]
    return ranks
