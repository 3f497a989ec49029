"""Which rows have a place in time, whose they are, and their order."""

import numpy as np

from rogue_bayes._core.arrays import Bools, Ints
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.limits import MAX_PARTICIPANTS, require_at_most
from rogue_bayes._logs.missing import labelled_as_missing, refuse_labelled_missing
from rogue_bayes._logs.table import Column, Table, natural_key
from rogue_bayes._logs.values import tidy
from rogue_bayes._wording import logs as words

TOTALS = "(?i)(grand )?totals?:?|sum|mean|average"


def placed_rows(table: Table, spec: Adapter) -> tuple[Table, dict[str, int]]:
    """The rows that have a participant and a time, and a count of the others. Blank lines are not rows."""
    ids = table.column(spec.participant)
    times = [table.column(name) for name in spec.columns()["time"]]
    faults = {
        "repeated header": ids.among([ids.name]) & times[0].among([times[0].name]),
        "totals": _totals(table, ids),
        # Only declared codes count: NA can be someone's initials.
        "no participant": ids.among(["", *(ids.missing or ())]),
        "no time": np.logical_or.reduce([column.absent for column in times]),
    }
    keep = ~_blank(table, faults["no participant"])
    rows = int(keep.sum())
    if not rows:
        raise InputError("The log is empty: it has a header but no rows.")
    dropped = {}
    for reason, faulty in faults.items():
        if count := int((faulty := faulty & keep).sum()):
            dropped[reason] = count
            first = table.where(int(faulty.argmax()))
            table.note(words.rows_left_out(count, reason, first))
            keep &= ~faulty
    if keep.sum() < rows / 2:
        column = ids if dropped.get("no participant", 0) > dropped.get("no time", 0) else times[0]
        raise InputError(
            f"Column {column.name!r} is empty in most rows. Every row needs its participant and its time, "
            "so fill them in (merged cells too), or name another column."
        )
    return table if keep.all() else table.select(np.flatnonzero(keep)), dropped


def _totals(table: Table, ids: Column) -> Bools:
    """Rows at the foot of the table that are labelled as sums or means, in the first column or the ID's."""
    totals = np.zeros(len(table), dtype=bool)
    if not table.protected:
        foot = np.arange(max(0, len(table) - 10), len(table))
        for cells in (table.select(foot).cells(0), ids.cells.take(foot)):
            labelled = foot[Column("", cells, table).matches(TOTALS)]
            # A real participant of that name would have other rows.
            totals[labelled] = [ids.among([ids.cells[row].as_py()]).sum() == 1 for row in labelled]
    return totals


def _blank(table: Table, candidates: Bools) -> Bools:
    blank = candidates.copy()
    for position in range(len(table.header)):
        if blank.any():
            blank[blank] = Column("", table.select(np.flatnonzero(blank)).cells(position), table).among([""])
    return blank


def read_participants(column: Column) -> tuple[Ints, tuple[str, ...]]:
    codes, texts = column.distinct
    what = f"different IDs in column {column.name!r}"
    require_at_most(len(texts), MAX_PARTICIPANTS, what, "Name the participants' column with --participant.")
    column.refuse_errors(unless=np.zeros(len(codes), dtype=bool), also=["#N/A"])
    refuse_labelled_missing(column, labelled_as_missing(column))
    names = [column.table.unprotect(text) if column.table.protected else tidy(text) for text in texts]
    place = {name: index for index, name in enumerate(sorted(set(names), key=natural_key))}
    return np.array([place[name] for name in names])[codes], tuple(place)


def in_order(table: Table, spec: Adapter, person: Ints, time: Ints) -> tuple[Table, Ints, Ints]:
    if ((np.diff(person) > 0) | ((np.diff(person) == 0) & (np.diff(time) > 0))).all():
        return table, person, time
    order = np.argsort(person * (np.ptp(time) + 1) + (time - time.min()), kind="stable")
    table, person, time = table.select(order), person[order], time[order]
    if (repeated := (np.diff(person) == 0) & (np.diff(time) == 0)).any():
        row = int(repeated.argmax())
        who, when = (table.column(name).cells[row].as_py() for name in (spec.participant, spec.time.column))
        advice = "if a day has several decisions, give slot under [time] in an adapter"
        if spec.time.every:
            advice = "choose a finer time.every"
        elif spec.time.slot:
            advice = f"correct its slot, {table.column(spec.time.slot).cells[row].as_py()!r}"
        pair = table.select(np.array([row, row + 1]))
        if all(len(pair.column(name).cells.unique()) == 1 for name in spec.column_names()):
            advice += (
                ". These two are the same in every column that is read, so if the export repeated rows, "
            )
            advice += "remove the repeats with unique() in R or drop_duplicates() in pandas"
        raise InputError(
            f"Duplicate decision: participant {who!r} has {when!r} in column {spec.time.column!r} twice, in "
            f"{table.where(row)} and {table.where(row + 1)} ({counted(int(repeated.sum()), 'duplicate')} in "
            f"all). Keep one row for each decision, or {advice}."
        )
    return table, person, time
