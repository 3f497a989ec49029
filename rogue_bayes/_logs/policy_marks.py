"""What the further columns of a policy's saved log say befell its trial, as notes for whoever analyses it."""

import re

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.columns.values import flags
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import (
    AMENDED_ON,
    AMENDMENT,
    OUTCOME_CORRECTED,
    RECORDED,
    about_corrected,
    about_recorded,
)
from rogue_bayes._wording import trial as words

AMENDMENT_NUMBER = re.compile(r"[0-9]{1,3}(\.0)?")  # another program may have added the decimal


def notes_on_marks(table: Table, outcome: Floats) -> list[Finding]:
    """`outcome` has an entry for each of the table's rows."""
    notes: list[Finding] = []
    if table.has(RECORDED):
        notes += about_recorded(int((flags(table.column(RECORDED)) == 1).sum()))
    if table.has(AMENDMENT) and table.has(AMENDED_ON):
        notes += _amendments(table)
    if table.has(OUTCOME_CORRECTED):
        notes += about_corrected(outcome[table.column(OUTCOME_CORRECTED).among(["1", "1.0"])])
    return notes


def _amendments(table: Table) -> list[Finding]:
    """Each that some decision was made under. The file does not say what it changed."""
    column = table.column(AMENDMENT)
    dates = table.column(AMENDED_ON)
    by_text = [int(float(text)) if AMENDMENT_NUMBER.fullmatch(text) else 0 for text in column.texts]
    by_row = column.by_row(by_text)
    notes = []
    for number in sorted(set(by_text) - {0}):
        under_it = by_row == number
        made_on = dates.text_at(int(under_it.argmax()))
        notes.append(words.trial_amended(number, made_on, ["the policy's settings"], int(under_it.sum())))
    return notes
