"""Which of a file's several tables is the log: a worksheet, an R object, or many of them stacked."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.limits import require_small_enough_table
from rogue_bayes._logs.tables.header import find_header
from rogue_bayes._logs.tables.table import Declared, Table
from rogue_bayes._wording import logs as words

STACK_THEM = "*"  # as the name of a sheet, which in Excel cannot hold this character
NAME_COLUMN = "sheet"  # of a stack, with the name of the table that each row came from


def choose_table(tables: Mapping[str, Table], wanted: Collection[str], sheet: str | None) -> Table:
    """The table that `sheet` names, or else the one that looks most like the log."""
    if sheet is not None and sheet in tables:
        return tables[sheet]
    if sheet not in (None, STACK_THEM):
        raise InputError(f"There is no sheet {sheet!r}. {choices(sheet, tables)}")

    def likeness(table: Table) -> tuple[int, bool]:
        expected_names = find_header([table.header], wanted).matches
        wider_than_a_read_me = len(table.header) > 2
        return expected_names, wider_than_a_read_me

    scores = {name: likeness(table) for name, table in tables.items() if len(table)}
    if not scores:
        raise InputError("The file holds no table with rows.")
    highest = max(scores.values())
    best = {name: tables[name] for name, score in scores.items() if score == highest}
    if sheet == STACK_THEM:
        return _stacked(best, others=[name for name in scores if name not in best])
    if len(best) > 1:
        raise InputError(words.several_tables(list(best), NAME_COLUMN if _are_alike(best) else None))
    return next(iter(best.values()))


def _are_alike(tables: Mapping[str, Table]) -> bool:
    return len({tuple(table.header) for table in tables.values()}) == 1


def _stacked(tables: Mapping[str, Table], others: list[str]) -> Table:
    """The tables one below another. `others` names those of the file that look less like the log."""
    parts = list(tables.values())
    header = list(parts[0].header)
    if not _are_alike(tables):
        raise InputError(f"These tables have different columns, and cannot be stacked: {', '.join(tables)}.")
    require_small_enough_table(sum(map(len, parts)), len(header))

    data = [pa.chunked_array([part.cells(at) for part in parts]) for at in range(len(header))]
    names = pa.chunked_array([pa.repeat(name, len(table)) for name, table in tables.items()])
    places = [f"{name}, row {number}" for name, table in tables.items() for number in table.row_names]
    declared = dict(parts[0].declared)
    for column, about in declared.items():
        by_part = [part.declared.get(column) or Declared() for part in parts]
        if any(replace(each, typed_as_text=about.typed_as_text) != about for each in by_part):
            declared[column] = Declared(unreadable="has other labels or levels from one table to the next")
        else:
            declared[column] = replace(about, typed_as_text=all(each.typed_as_text for each in by_part))
    return replace(
        parts[0],
        header=[*header, NAME_COLUMN],
        data=[*data, names],
        row_names=pd.Index(places),
        declared=declared,
        formulas={formula for part in parts for formula in part.formulas},
        notes=[words.tables_stacked(len(parts), NAME_COLUMN, not_stacked=len(others))],
    )
