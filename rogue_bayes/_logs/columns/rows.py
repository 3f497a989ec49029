"""Which of a table's rows are decisions, whose they are, and their order.

A decision has a participant and a time. Other rows, such as totals or a repeated header, are left out and
counted. Once the times are read, the rest are sorted, and no two may be the same decision.
"""

from typing import NoReturn

import numpy as np

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.columns.missing import refuse_labelled_missing
from rogue_bayes._logs.columns.values import natural_key, tidy
from rogue_bayes._logs.limits import MAX_PARTICIPANTS, require_at_most
from rogue_bayes._logs.tables.spreadsheet_errors import refuse_spreadsheet_errors
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._wording import logs as words

TOTALS_LABEL = "(?i)(grand )?totals?:?|sum|mean|average"
FOOT_ROWS = 10  # where totals are looked for


def keep_decisions(table: Table, adapter: Adapter) -> tuple[Table, dict[str, int]]:
    """The rows that have a participant and a time, and a count of the others by reason.

    Blank lines are not rows, so they are not counted.
    """
    ids = table.column(adapter.participant)
    times = [table.column(name) for name in adapter.columns()["time"]]
    faults = {
        "repeated header": ids.among([ids.name]) & times[0].among([times[0].name]),
        "totals": _is_totals(table, ids),
        # Only the user's own codes count as a missing ID: NA can be someone's initials.
        "no participant": ids.among(["", *(ids.missing_codes or ())]),
        "no time": np.logical_or.reduce([column.absent for column in times]),
    }
    keep = ~_is_blank(table, candidates=faults["no participant"])
    rows = int(keep.sum())
    if not rows:
        raise InputError("The log is empty: it has a header but no rows.")

    dropped = {}
    for reason, has_fault in faults.items():
        left_out = has_fault & keep  # a row is counted under its first fault only
        if left_out.any():
            dropped[reason] = int(left_out.sum())
            table.note(words.rows_left_out(dropped[reason], reason, first=table.where_first(left_out)))
            keep &= ~left_out
    if keep.sum() < rows / 2:
        emptier = ids if dropped.get("no participant", 0) > dropped.get("no time", 0) else times[0]
        raise InputError(
            f"Column {emptier.name!r} is empty in most rows. Every row needs its participant and its time, "
            "so fill them in (merged cells too), or name another column."
        )
    if not keep.all():
        table = table.select(np.flatnonzero(keep))
    return table, dropped


def _is_totals(table: Table, ids: Column) -> Bools:
    """Rows at the foot of the table that are labelled as sums or means, in the first column or the ID's."""
    is_totals = np.zeros(len(table), dtype=bool)
    if table.protected:  # a log that we saved has none
        return is_totals
    foot = np.arange(max(0, len(table) - FOOT_ROWS), len(table))
    in_first_column = table.select(foot).column_at(0).matches(TOTALS_LABEL)
    in_id_column = ids.with_cells(ids.cells.take(foot)).matches(TOTALS_LABEL)
    for row in foot[in_first_column | in_id_column]:
        rows_with_this_id = ids.among([ids.text_at(row)]).sum()
        is_totals[row] = rows_with_this_id == 1  # a real participant of that name would have other rows
    return is_totals


def _is_blank(table: Table, candidates: Bools) -> Bools:
    """Which of the `candidates` are empty in every column."""
    blank = candidates.copy()
    for position in range(len(table.header)):
        if not blank.any():
            break
        blank_so_far = table.select(np.flatnonzero(blank))
        blank[blank] = blank_so_far.column_at(position).among([""])
    return blank


def read_participants(column: Column) -> tuple[Ints, tuple[str, ...]]:
    """Each row's position among the sorted IDs, and those IDs. They stay text, so 007 is not 7."""
    require_at_most(
        len(column.texts),
        MAX_PARTICIPANTS,
        what=f"different IDs in column {column.name!r}",
        advice="Name the participants' column with --participant.",
    )
    refuse_spreadsheet_errors(column, excused=np.zeros(len(column.cells), dtype=bool), also=["#N/A"])
    refuse_labelled_missing(column)
    table = column.table
    id_by_text = [table.unprotect(text) if table.protected else tidy(text) for text in column.texts]
    participants = tuple(sorted(set(id_by_text), key=natural_key))
    position = {name: index for index, name in enumerate(participants)}
    return column.by_row([position[name] for name in id_by_text]), participants


def sort_decisions(table: Table, adapter: Adapter, person: Ints, time: Ints) -> tuple[Table, Ints, Ints]:
    """The table, `person` and `time`, sorted by participant and then time. A duplicate is refused."""
    next_person = np.diff(person)
    if ((next_person > 0) | ((next_person == 0) & (np.diff(time) > 0))).all():
        return table, person, time
    sort_key = person * (np.ptp(time) + 1) + (time - time.min())  # one key sorts faster than two
    order = np.argsort(sort_key, kind="stable")
    table = table.select(order)
    person = person[order]
    time = time[order]
    same_as_next = (np.diff(person) == 0) & (np.diff(time) == 0)
    if same_as_next.any():
        _refuse_duplicates(table, adapter, same_as_next)
    return table, person, time


def _refuse_duplicates(table: Table, adapter: Adapter, same_as_next: Bools) -> NoReturn:
    row = int(same_as_next.argmax())
    who = table.column(adapter.participant).text_at(row)
    when = table.column(adapter.time.column).text_at(row)
    if adapter.time.every:
        advice = "choose a finer time.every"
    elif adapter.time.slot:
        advice = f"correct its slot, {table.column(adapter.time.slot).text_at(row)!r}"
    else:
        advice = "if a day has several decisions, give slot under [time] in an adapter"
    pair = table.select(np.array([row, row + 1]))
    if all(len(pair.column(name).texts) == 1 for name in adapter.column_names()):
        advice += (
            ". These two are the same in every column that is read, so if the export repeated rows, remove "
            "the repeats with unique() in R or drop_duplicates() in pandas"
        )
    raise InputError(
        f"Duplicate decision: participant {who!r} has {when!r} in column {adapter.time.column!r} twice, in "
        f"{table.where(row)} and {table.where(row + 1)} ({counted(int(same_as_next.sum()), 'duplicate')} in "
        f"all). Keep one row for each decision, or {advice}."
    )
