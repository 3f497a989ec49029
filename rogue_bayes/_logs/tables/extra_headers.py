"""Rows below the header that describe the columns, as survey programs add them.

Qualtrics follows the names with each question's wording, and in a CSV file with a row of import codes. The
wording is in the account's language, so such a row is known by its shape alone.
"""

import re

import numpy as np

from rogue_bayes._logs.tables.table import Table
from rogue_bayes._wording import logs as words

MOST_EXTRA_ROWS = 2
ROWS_COMPARED = 200
FEWEST_ROWS_COMPARED = 4
IMPORT_CODE = re.compile(r"""\{\s*["']ImportId["']""")
# A number, a date or a time: digits and marks, with at most a month's name and a zone.
VALUE = re.compile(r"[\W\d]*\d[\W\dTZe]*([A-Za-z]{3}[\W\d]+)?([A-Z]{2,4})?")


def without_extra_headers(table: Table) -> Table:
    start = table.select(np.arange(min(len(table), ROWS_COMPARED)))
    extra_rows = 0
    for row in range(min(MOST_EXTRA_ROWS, len(table) - 1)):
        if _holds_import_codes(start, row) or (row == extra_rows and _describes_columns(start, row)):
            extra_rows = row + 1
    if not extra_rows:
        return table
    table.note(words.extra_header_rows(extra_rows, first=table.where(0)))
    return table.select(np.arange(extra_rows, len(table)))


def _holds_import_codes(table: Table, row: int) -> bool:
    one_row = table.select(np.array([row]))
    cells = (one_row.column_at(at).text_at(0) for at, name in enumerate(table.header) if name)
    return IMPORT_CODE.match(next(filter(None, cells), "")) is not None


def _describes_columns(table: Table, row: int) -> bool:
    """Whether this row is mostly filled, with words that its columns have nowhere else, some above values.

    A decision would share its participant or its arm with another, and have its time as a number or a date.
    """
    if len(table) - MOST_EXTRA_ROWS < FEWEST_ROWS_COMPARED:
        return False
    named = [position for position, name in enumerate(table.header) if name.strip()]
    described = 0
    heads_values = False
    for position in named:
        column = table.column_at(position)
        if column.absent[row]:
            continue
        cell = column.text_at(row)
        later = [text for text in column.cells[MOST_EXTRA_ROWS:].to_pylist() if text]
        if VALUE.fullmatch(cell) or cell in later:
            return False
        described += 1
        heads_values |= sum(VALUE.fullmatch(text) is not None for text in later) > len(later) / 2
    return heads_values and described > len(named) / 2
