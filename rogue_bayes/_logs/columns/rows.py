"""Which of a table's rows are decisions, whose they are, and their order.

The user may keep only some rows, with `where`. Of those, a decision has a participant and a time. Other
rows, such as totals or a repeated header, are left out and counted.

Once the times are read, the rest are sorted, and no two may be the same decision.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.adapter import REQUIRED_ROLES, Adapter
from rogue_bayes._logs.columns.missing import refuse_labelled_missing, refuse_stray_codes
from rogue_bayes._logs.columns.repeats import NEARLY_ALL, markers
from rogue_bayes._logs.columns.values import label_key, natural_key, tidy
from rogue_bayes._logs.limits import MAX_PARTICIPANTS, require_at_most
from rogue_bayes._logs.tables.spreadsheet_errors import refuse_spreadsheet_errors
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._wording import logs as words

TOTALS_LABEL = "(?i)(grand )?totals?:?|sum|mean|average"
FOOT_ROWS = 10  # where totals are looked for
VALUES_SHOWN = 30
THE_ONE_ID = "1"  # in a log with no IDs


def select_rows(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """The rows that have, in each column of `where`, one of its values. The others are counted."""
    if not where:
        return table
    keep = np.ones(len(table), dtype=bool)
    not_selected = {}
    for name, values in where.items():
        column = table.column(name)
        matches = np.logical_or.reduce([_has_value(column, value) for value in values])
        left_out = keep & ~matches & ~_is_blank(table, candidates=column.among([""]))
        if left_out.any():
            not_selected[f"other {column.name}"] = int(left_out.sum())
            table.note(words.rows_not_selected(column.name, int(left_out.sum())))
        keep &= matches
    if not keep.any():
        raise InputError(f"No row has the values of --where in {' and '.join(map(repr, where))} at once.")
    return replace(table.select(np.flatnonzero(keep)), not_selected=not_selected)


def _has_value(column: Column, value: str) -> Bools:
    """A value may be given by its label, and in any case. One that no row has is a slip."""
    names = {text: column.table.unprotect(column.label_of(text)) for text in column.texts}
    key = label_key(value)
    texts = [text for text, name in names.items() if key in (label_key(text), label_key(name))]
    if not texts:
        known = list(names.values())[:VALUES_SHOWN]
        raise InputError(f"No row has {value!r} in column {column.name!r}. {choices(value, known)}")
    return column.among(texts)


def keep_decisions(table: Table, adapter: Adapter) -> tuple[Table, dict[str, int]]:
    """The rows that have a participant and a time, and a count of the others by reason.

    Blank lines are not rows, so they are not counted.
    """
    names = adapter.columns()
    # The IDs and the times, or in a log that lacks them, the next columns that it must have.
    leading, second = [table.column(name) for role in REQUIRED_ROLES for name in names[role]][:2]
    times = [second if name == second.name else table.column(name) for name in names["time"]]
    nowhere = np.zeros(len(table), dtype=bool)
    # Only the user's own codes count as a missing ID: NA can be someone's initials.
    leading_is_empty = leading.among(["", *(leading.missing_codes or ())])
    faults = {
        "repeated header": leading.among([leading.name]) & second.among([second.name]),
        "totals": _is_totals(table, leading),
        "no participant": nowhere if adapter.one_participant else leading_is_empty,
        "no time": np.logical_or.reduce([nowhere, *(column.absent for column in times)]),
    }
    keep = ~_is_blank(table, candidates=leading_is_empty)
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
        emptier = leading if dropped.get("no participant", 0) > dropped.get("no time", 0) else times[0]
        raise InputError(
            f"Column {emptier.name!r} is empty in most rows. Every row needs its participant and its time, "
            "so fill them in (merged cells too), or name another column."
        )
    if not keep.all():
        table = table.select(np.flatnonzero(keep))
    return table, {**table.not_selected, **dropped}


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


def read_participants(table: Table, adapter: Adapter) -> tuple[Ints, tuple[str, ...]]:
    """Each row's position among the sorted IDs, and those IDs. They stay text, so 007 is not 7."""
    if adapter.one_participant:
        if table.has("participant") and len(table.column("participant").texts_present()) > 1:
            raise InputError(
                "Column 'participant' has several IDs, so the log is not one person's. Leave out "
                "--one-participant, or keep one of them with --where participant=ID."
            )
        return np.zeros(len(table), dtype=np.int64), (THE_ONE_ID,)
    column = table.column(adapter.participant)
    require_at_most(
        len(column.texts),
        MAX_PARTICIPANTS,
        what=f"different IDs in column {column.name!r}",
        advice="Name the participants' column with --participant.",
    )
    refuse_spreadsheet_errors(column, excused=np.zeros(len(column.cells), dtype=bool), also=["#N/A"])
    refuse_labelled_missing(column)
    refuse_stray_codes(column)
    id_by_text = [table.unprotect(text) if table.protected else tidy(text) for text in column.texts]
    participants = tuple(sorted(set(id_by_text), key=natural_key))
    position = {name: index for index, name in enumerate(participants)}
    return column.by_row([position[name] for name in id_by_text]), participants


def order_of_decisions(table: Table, adapter: Adapter, person: Ints, time: Ints) -> Ints | None:
    """The rows by participant and then time, or None if they are so already. A duplicate is refused."""
    next_person = np.diff(person)
    if ((next_person > 0) | ((next_person == 0) & (np.diff(time) > 0))).all():
        return None
    sort_key = person * (np.ptp(time) + 1) + (time - time.min())  # one key sorts faster than two
    order = np.argsort(sort_key, kind="stable")
    same_as_next = np.diff(sort_key[order]) == 0
    if same_as_next.any():
        _refuse_duplicates(table.select(order), adapter, pairs=np.flatnonzero(same_as_next))
    return order


def _refuse_duplicates(table: Table, adapter: Adapter, pairs: Ints) -> NoReturn:
    """`pairs` has each row that is the same decision as the next."""
    row = int(pairs[0])
    who = THE_ONE_ID if adapter.one_participant else table.column(adapter.participant).text_at(row)
    times = table.column(adapter.time.column)
    first, second = times.text_at(row), times.text_at(row + 1)
    when = f"{first!r} in column {adapter.time.column!r} twice"
    if first != second:
        when = f"{first!r} and {second!r} in column {adapter.time.column!r}, which count as one time"
    fault = (
        f"Duplicate decision: participant {who!r} has {when}, in {table.where(row)} and "
        f"{table.where(row + 1)} ({counted(len(pairs), 'duplicate')} in all)."
    )
    # A single pair differs in all manner of columns.
    marker = next((each for each, _ in markers(table, adapter, pairs)), None) if len(pairs) > 2 else None
    if marker and _have_one_arm(table, adapter, pairs):
        raise InputError(words.duplicates_differ_in_column(fault, *marker))

    if adapter.time.every:
        advice = "choose a finer time.every"
    elif adapter.time.slot:
        advice = f"correct its slot, {table.column(adapter.time.slot).text_at(row)!r}"
    else:
        advice = "if a day has several decisions, give slot under [time] in an adapter"
    if marker:
        advice += f". The pairs differ in {marker.column!r}, and often in their arm. If only one value there "
        advice += f"marks decisions, keep it with {words.where_option(marker.column, marker.values[0])}"
    pair = table.select(np.array([row, row + 1]))
    if all(len(pair.column(name).texts) == 1 for name in adapter.column_names()):
        advice += (
            ". These two are the same in every column that is read, so if the export repeated rows, remove "
            "the repeats with unique() in R or drop_duplicates() in pandas"
        )
    raise InputError(f"{fault} Keep one row for each decision, or {advice}.")


def _have_one_arm(table: Table, adapter: Adapter, pairs: Ints) -> bool:
    """Whether the two rows of nearly every pair agree on the arm, where both give it."""
    agree = np.ones(len(pairs), dtype=bool)
    for name in adapter.columns()["arm"]:
        column = table.column(name)
        is_empty = column.among([""])
        same = column.text_index[pairs] == column.text_index[pairs + 1]
        agree &= same | is_empty[pairs] | is_empty[pairs + 1]
    return bool(agree.mean() >= NEARLY_ALL)
