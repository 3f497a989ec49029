"""Codes that stand for a missing value: those that the user gives, and those that a file's labels betray."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.table import Column, Table, name_key
from rogue_bayes._wording import logs as words

MISSING_CODES = (-99999, -9999, -999, -888, -777, -99, -88, -77, -9, 99, 999, 9999, 99999)
# Matched against a label without its case, spaces and punctuation.
MISSING_LABEL = re.compile(
    r"\d*(na|dk|dkna|dkrf|nan|null|unknown|unsure|notsure|skip|declined?|invalid|refusal|ka|nsp|nsnc|nvt)"
    r"|\d*(system|user|data|value)?missing(data|value|bydesign)?"
    r"|.*(do(es)?n[o]?tknow|refused|(not|in)applicable|doesn[o]?tapply|prefer(s|red)?not|rathernot"
    r"|no(answer|data)|notanswered|unanswered|not(asked|recorded|measured|collected|stated|ascertained|reported)"
    r"|declinedto|skipped|keineangabe|weissnicht|verweigert|fehlend|nesaitpas|manquant|nosabe|nocontesta"
    r"|weetniet|onbekend).*"
)
# In a column of numbers these too are no measurement, though they may name an arm or a category.
NO_NUMBER_LABEL = re.compile(r".*(missing|no[nt]?response|error|notworn|nonwear|notavailable).*|refuse|other")
CONVENTIONAL_CODE = re.compile(r"9+[5-9]|6{2,}|7{2,}|8{2,}")


def with_missing(table: Table, given: Sequence[str] | None, numbered: Iterable[str]) -> Table:
    """The table with the user's codes, each CODE or COLUMN=CODE. `numbered` has serial numbers."""
    if given is None:
        return table
    everywhere: list[str] = []
    own: dict[str, list[str]] = defaultdict(list)
    for entry in given:
        name, code = _column_and_code(table, entry)
        (own[name] if name else everywhere).append(code)
    by_column = {name: [*codes, *everywhere] for name, codes in own.items()}
    for column in [table.column(name) for name in numbered if everywhere and table.has(name)]:
        if serial := _in_series(column, everywhere):
            by_column[column.name] = own[column.name] + [code for code in everywhere if code not in serial]
            table.note(
                words.missing_codes_continue_the_ids(column.name, serial)
                if table.same_column(column.name, next(iter(numbered)))
                else words.missing_codes_continue_the_times(column.name, serial)
            )
    return replace(table, missing=everywhere if everywhere or not own else None, missing_by_column=by_column)


def _column_and_code(table: Table, entry: str) -> tuple[str | None, str]:
    name, _, code = entry.rpartition("=")
    if not name:
        return None, entry
    if table.has(name):
        return table.header[table.positions(name)[0]].strip(), code
    if any(Column("", table.cells(at), table).among([entry]).any() for at in range(len(table.header))):
        return None, entry  # a cell such as "9=Refused"
    raise InputError(
        f"The missing code {entry!r} is for column {name!r}, and the log has none. "
        f"{choices(name, filter(None, table.header))}"
    )


def _in_series(column: Column, codes: Sequence[str]) -> list[str]:
    """The codes that follow on from the column's other whole numbers, as decision 8 does from 7."""
    whole = {int(float(code)): code for code in codes if re.fullmatch(r"\d{1,9}(\.0)?", code)}
    if not whole:
        return []
    present = {int(float(text)) for text in column.distinct[1] if re.fullmatch(r"\d{1,9}(\.0)?", text)}
    ordinary = present - set(whole)
    for number in (*sorted(whole), *sorted(whole, reverse=True)):
        if number in present and {number - 1, number + 1} & ordinary:
            ordinary.add(number)
    return [code for number, code in whole.items() if number in ordinary]


def _option(column: Column, codes: Iterable[str]) -> str:
    return " ".join(f"--missing {shlex.quote(f'{column.name}={code}')}" for code in codes)


def labelled_as_missing(column: Column) -> list[str]:
    """The codes in use whose value label is "Don't know" or the like."""
    return [
        code for code, label in _labels_in_use(column).items() if MISSING_LABEL.fullmatch(name_key(label))
    ]


def refuse_labelled_missing(column: Column, codes: Sequence[str]) -> None:
    if codes and "NA" not in column.table.missing_by_column.get(column.name, ()):
        raise InputError(
            f"Column {column.name!r} has codes labelled like missing values: {_listed(column, codes)}. "
            f"The first is in {column.table.where(int(column.among(codes).argmax()))}. If they are missing, "
            f"give {_option(column, codes)} (in Python, missing={{{column.name!r}: {list(codes)}}}). If they "
            f"are real values, give {_option(column, ['NA'])}."
        )


def note_labelled_missing(column: Column) -> None:
    if codes := labelled_as_missing(column):
        column.table.note(
            words.labelled_codes_kept_as_categories(
                column.name, {code: column.declared.labels[code] for code in codes}
            )
        )


def check_labelled_numbers(column: Column, values: Floats) -> None:
    """A label on a measurement marks either a point of its scale, or a code that is no measurement."""
    labels = _labels_in_use(column)
    if not labels:
        return
    worded = labelled_as_missing(column) + [
        code for code in labels if NO_NUMBER_LABEL.fullmatch(name_key(labels[code]))
    ]
    if np.isin(values[~np.isnan(values)], (0, 1)).all():  # with 0 "Skipped" and 1 "Taken", both are outcomes
        worded = []
    rest = values[~column.among(labels) & ~np.isnan(values)]
    codes = [code for code in labels if code in worded or _stands_apart(code, column, rest)]
    refuse_labelled_missing(column, codes)
    column.table.note(words.labelled_codes_read_as_numbers(column.name, labels))


def _stands_apart(code: str, column: Column, unlabelled: Floats) -> bool:
    """Whether a labelled number is of the usual form for a code, and lies off the scale of the others."""
    if not re.fullmatch(r"-?\d+", code):
        return False
    number = int(code)
    labelled = [int(other) for other in column.declared.labels if re.fullmatch(r"-?\d+", other)]
    if number < 0:
        return number < -2 * (0 in labelled) and -number not in labelled and not (unlabelled < 0).any()
    if number in (7, 8, 9):  # after a short scale, whose top has a label of its own
        top = max((other for other in labelled if other < 7), default=0)
        return 1 < top <= 5 and not (unlabelled > top).any()
    scale = [other for other in labelled if not CONVENTIONAL_CODE.fullmatch(str(other))]
    return bool(CONVENTIONAL_CODE.fullmatch(code)) and number > max([unlabelled.max(initial=0), *scale]) + 1


def _labels_in_use(column: Column) -> dict[str, str]:
    labels = column.declared.labels
    if not labels:
        return {}
    codes, texts = column.distinct
    used = {texts[code] for code in np.unique(codes[~column.absent])}
    return {code: label for code, label in labels.items() if code in used}


def _listed(column: Column, codes: Sequence[str]) -> str:
    return ", ".join(f'{code} "{column.declared.labels[code]}"' for code in codes[:12]) + ", …" * (
        len(codes) > 12
    )
