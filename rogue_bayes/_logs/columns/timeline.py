"""Each row's decision number, from however the log records time.

The model counts time in decision points, and a skipped number is one at which nothing was sent.

    The log has                       The decision number is
    decision numbers                  that number
    labels ("day_1", "day_2")         the number in the label, or its place in `time.order`
    a day and a slot ("am", "pm")     day × slots in a day + slot
    dates                             the day
    timestamps, and `time.every`      the nearest point of a grid with that spacing
    timestamps alone                  the row's rank among the participant's rows
    no time, and `in_order`           the same, in the order of the file

`person` is each row's participant, as a number. The rows are not yet sorted.
"""

import json
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import Adapter, TimeSpec
from rogue_bayes._logs.columns.missing import measurements
from rogue_bayes._logs.columns.time_labels import holds_labels, number_in_labels
from rogue_bayes._logs.columns.timestamps import DAY, HOUR, MINUTE, SECOND, Timestamps, read_timestamps
from rogue_bayes._logs.columns.values import label_key, looks_numeric, numbers
from rogue_bayes._logs.tables.cell_text import column_text
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._wording import logs as words

MICROSECONDS = {"s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
LENGTH_OF_TIME = re.compile(r"(?P<amount>\d{1,6}(?:\.\d+)?) *(?P<unit>s|min|h|d|w)[a-z]*")
COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"  # such as 20240331
ENDS_AT_MIDNIGHT = r"[ T]00:00:00(\.0+)?(Z|[+-]\d\d:\d\d)?$"
UNIX_2001 = 1e9  # no trial has so many decisions, and every recent Unix time is larger
SHORTEST_NIGHT_HOURS = 4
UNLISTED = -1
SLOTS_SHOWN = 12


class Timeline(NamedTuple):
    time: Ints  # each row's decision number
    decisions_per_day: float | None = None  # where the log tells it
    instant: Ints | None = None  # each row's timestamp, where that only put the rows in order
    slot: Ints | None = None  # each row's place in its day, from 0, where the log shows it


def time_in_file_order(person: Ints) -> Timeline:
    return Timeline(_ranks_within_person(np.arange(len(person)), person))


def read_time(table: Table, spec: TimeSpec, person: Ints) -> Timeline:
    column = _time_column(table, spec)
    counted = _numbers_or_labels(column, spec, person)
    if counted is not None and not spec.slot:
        if spec.every or spec.timezone:
            raise InputError(
                f"time.every and time.timezone need dates, but column {column.name!r} holds numbers. "
                "Remove them, or give time.unit."
            )
        return Timeline(counted)

    if spec.slot:
        slot, slots_in_a_day = _read_slots(table.column(spec.slot), spec.slots)
        if counted is not None:
            return Timeline((counted - counted.min()) * slots_in_a_day + slot, slots_in_a_day, slot=slot)
        return _from_dates_and_slots(column, read_timestamps(column, spec), slot, slots_in_a_day, person)

    stamps = read_timestamps(column, spec)
    if spec.every:
        spacing = _microseconds(spec.every)
        if spacing % DAY == 0:  # whole days follow the calendar, and other spacings the time that passed
            _check_where_days_end(column, stamps)
            moments = stamps.day * DAY
        else:
            moments = stamps.instant
        time = _nearest_grid_points(moments, spacing, person)
        slot_on_grid = None if DAY % spacing else _slots_on_grid(time, stamps.day, DAY // spacing, person)
        return Timeline(time, DAY / spacing, slot=slot_on_grid)

    if stamps.dates_only:
        table.note(words.each_date_is_a_decision(column.name))
        return Timeline(stamps.day - stamps.day.min(), decisions_per_day=1)

    table.note(words.timestamps_only_order_rows(column.name))
    return Timeline(_ranks_within_person(stamps.instant, person), instant=stamps.instant)


def with_length_of_day(table: Table, timeline: Timeline, stated: float | None) -> Timeline:
    """Dates, slots or a grid fix how many decision numbers make a day, whatever an adapter has `stated`."""
    if timeline.decisions_per_day is None:
        return timeline._replace(decisions_per_day=stated)
    if stated is not None and not math.isclose(stated, timeline.decisions_per_day, rel_tol=0.01):
        table.note(words.stated_day_was_not_used(stated, timeline.decisions_per_day))
    return timeline


def _numbers_or_labels(column: Column, spec: TimeSpec, person: Ints) -> Ints | None:
    """Each row's decision or day, or None if the column holds dates."""
    if spec.order:
        return _listed_positions(column, spec.order, key="order")
    if spec.unit or spec.clock:
        return None
    if _holds_numbers(column):
        return _whole_numbers(column)
    return number_in_labels(column, person) if holds_labels(column) else None


def _from_dates_and_slots(
    column: Column, stamps: Timestamps, slot: Ints, slots_in_a_day: int, person: Ints
) -> Timeline:
    time = (stamps.day - stamps.day.min()) * slots_in_a_day + slot
    if not stamps.dates_only:
        _check_order_of_slots(column, stamps, time, person)
        _check_where_days_end(column, stamps)
    return Timeline(time, slots_in_a_day, slot=slot)


def _time_column(table: Table, spec: TimeSpec) -> Column:
    """The column of times, joined with the time of day if that has a column of its own."""
    column = _as_times_of_day(table.column(spec.column))
    if not spec.clock:
        return column
    dates = pc.replace_substring_regex(column.cells, ENDS_AT_MIDNIGHT, "")
    clock = _as_times_of_day(table.column(spec.clock))
    return column.with_cells(pc.binary_join_element_wise(dates, clock.cells, " "))


def _as_times_of_day(column: Column) -> Column:
    """A column that the file stores as seconds since midnight, as "09:30:00". Any other stays as it is."""
    if not column.declared.in_seconds:
        return column
    return column.with_cells(column_text(pd.Series(pd.to_datetime(numbers(column), unit="s").time)))


def _holds_numbers(column: Column) -> bool:
    """Whether the column counts decisions or days, rather than giving dates."""
    start = column.first_rows()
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


def _read_slots(column: Column, listed: list[str] | None) -> tuple[Ints, int]:
    """Each row's slot, counted from 0, and how many a day has. Unless they are `listed`, they are numbers."""
    column = _as_times_of_day(column)
    if listed:
        return _listed_positions(column, listed, key="slots"), len(listed)
    seen = [text for text in column.texts if text][:SLOTS_SHOWN]
    column.refuse(
        ~looks_numeric(column),
        "is not a slot number. Put a day's slots in their right order under [time]: "
        f"slots = {json.dumps(seen, ensure_ascii=False)}.",
    )
    in_use, slot = np.unique(_whole_numbers(column), return_inverse=True)
    column.table.note(
        words.slots_taken_from_column(
            column.name, slots=len(in_use), lowest=int(in_use[0]), highest=int(in_use[-1])
        )
    )
    return slot, len(in_use)


def _listed_positions(column: Column, listed: list[str], key: str) -> Ints:
    """Each row's place in the list that the adapter gives as `key`, under [time]."""
    position = {label_key(name): index for index, name in enumerate(listed)}
    by_text = []
    for text in column.texts:
        by_value_label = position.get(label_key(column.label_of(text)), UNLISTED)
        by_text.append(position.get(label_key(text), by_value_label))
    positions = column.by_row(by_text)
    shown = ", ".join(listed[:SLOTS_SHOWN]) + (", …" if len(listed) > SLOTS_SHOWN else "")
    column.refuse(positions == UNLISTED, f"is not among the adapter's {key} ({shown}). Add it to time.{key}.")
    return positions


def _check_order_of_slots(column: Column, stamps: Timestamps, time: Ints, person: Ints) -> None:
    """Days and slots should put a participant's rows in the order of their timestamps."""
    order = np.argsort(person * (time.max() + 1) + time, kind="stable")  # by participant, and then time
    goes_back = np.zeros(len(time), dtype=bool)
    goes_back[order[1:]] = (np.diff(person[order]) == 0) & (np.diff(stamps.instant[order]) < 0)
    if stamps.utc_days:
        column.refuse(
            goes_back, f"is in UTC, and its day and slot put it after a later decision. {words.GIVE_ZONE}"
        )
    elif goes_back.any():
        first = column.table.where_first(goes_back)
        column.table.note(words.slots_contradict_timestamps(column.name, int(goes_back.sum()), first))


def _check_where_days_end(column: Column, stamps: Timestamps) -> None:
    """Days that end at midnight in UTC will do only if that falls in the trial's night.

    The night shows as a long run of hours in which nobody has a decision.
    """
    if not stamps.utc_days:
        return
    busy_hours = np.flatnonzero(np.bincount(stamps.instant % DAY // HOUR))
    pause_over_midnight = busy_hours[0] + 24 - busy_hours[-1]
    longest_other_pause = np.diff(busy_hours).max(initial=0)
    if longest_other_pause > max(SHORTEST_NIGHT_HOURS, 2 * pause_over_midnight):
        raise InputError(
            f"Column {column.name!r} is in UTC, and its times lie on both sides of midnight there, so a "
            f"participant's day would be split. {words.GIVE_ZONE}"
        )
    column.table.note(words.days_end_at_utc_midnight(column.name))


def _microseconds(every: str) -> int:
    given = LENGTH_OF_TIME.fullmatch(every.strip().lower())
    length = float(given["amount"]) * MICROSECONDS[given["unit"]] if given else 0
    if length < SECOND:
        raise InputError(
            f'time.every must be a length of time such as "30min", "12h" or "1d", not {every!r}.'
        )
    return round(length)


def _nearest_grid_points(moments: Ints, spacing: int, person: Ints) -> Ints:
    """Each row's nearest point on a grid, counted from the log's first.

    Each participant's grid is shifted to fit their rows, so that 9:15, 9:45, … do not fall midway between
    the points of a half-hourly grid. With x a row's position in spacings, the shift is the circular mean of
    x's fractional part over the participant's rows:

        shift = atan2(Σ sin 2πx, Σ cos 2πx) / 2π        point = round(x − shift)
    """
    position = (moments - moments.min()) / spacing
    angle = 2 * np.pi * position
    shift = np.arctan2(np.bincount(person, np.sin(angle)), np.bincount(person, np.cos(angle))) / (2 * np.pi)
    point = np.rint(position - shift[person]).astype(np.int64)
    return point - point.min()


def _slots_on_grid(time: Ints, day: Ints, per_day: int, person: Ints) -> Ints:
    """Each row's place in its calendar day, counted from the earliest at which its participant has a row."""
    since_midnight = time - per_day * day  # apart from a constant
    earliest = np.full(person.max() + 1, since_midnight.max())
    np.minimum.at(earliest, person, since_midnight)
    return since_midnight - earliest[person]


def slot_offsets(table: Table, spec: Adapter, timeline: Timeline, person: Ints) -> tuple[int, ...]:
    """`LogInfo.slot_offsets`, from each participant's first row that shows its place in the day."""
    per_day = int(timeline.decisions_per_day or 1)
    if spec.time.place_in_day and table.has(spec.time.place_in_day):
        column = table.column(spec.time.place_in_day)
        slot = measurements(column) - 1
        is_slot = np.isin(slot, np.arange(per_day))
        column.refuse(~is_slot & ~np.isnan(slot), f"is not a place in the day, from 1 to {per_day}.")
    elif timeline.slot is not None:
        slot = timeline.slot.astype(float)
    else:
        return ()
    rows = pd.DataFrame({"time": timeline.time, "offset": (slot - timeline.time) % per_day}, index=person)
    first = rows.sort_values("time").groupby(level=0).first()  # it passes over a missing offset
    from_entry = -first["time"] % per_day
    offsets = first["offset"].fillna(from_entry).astype(int)
    return () if (offsets == from_entry).all() else tuple(offsets.tolist())


def _ranks_within_person(instant: Ints, person: Ints) -> Ints:
    """0 for each participant's earliest row, and so on. Equal instants tie, and are caught as duplicates."""
    order = np.lexsort((instant, person))
    changes_so_far = np.cumsum(np.diff(instant[order], prepend=0) != 0)
    persons_first_row = np.searchsorted(person[order], person[order])
    ranks = np.empty_like(changes_so_far)
    ranks[order] = changes_so_far - changes_so_far[persons_first_row]
    return ranks
